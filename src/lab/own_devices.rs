//! A lab's choices, for a switch on devices that another tool made, such as Mininet.

use std::path::Path;

use anyhow::{Context, Result};
use optiq_config::Config;
use optiq_control::Model;
use optiq_netlink::Netlink;
use serde_json::json;

use super::defaults::Machine;
use super::settings::{DEFAULT_MTU, load};
use crate::failure::bad_input;

/// The whole configuration of a switch with a port on each of `devices`, as TOML.
pub fn settings_for(file: Option<&Path>, devices: &[String]) -> Result<String> {
    let config = with_devices(file, devices)?;
    // The switch would find the same faults, but name the lines of our file and not the user's.
    Model::new(&config).map_err(bad_input)?;
    let mut netlink = Netlink::open()?;
    let mut mtus = Vec::new();
    for device in devices {
        let link = netlink.link(device)?;
        mtus.push(
            link.with_context(|| format!("there is no device {device}"))?
                .mtu,
        );
    }
    // The hosts are not ours to steer, nor to keep to cores.
    let machine = Machine {
        can_steer: false,
        ..Machine::inspect()
    };
    let mut patch = machine.defaults(&config, mtus.into_iter().max().unwrap_or(DEFAULT_MTU));
    if let Some(runtime) = patch.get_mut("runtime").and_then(|it| it.as_object_mut()) {
        runtime.remove("host_cores");
    }
    let settings = config.patched(&patch).map_err(bad_input)?.to_json();
    Config::json_to_toml(&settings).map_err(anyhow::Error::msg)
}

/// The user's file, in which a port with no device gets the one in its place.
fn with_devices(file: Option<&Path>, devices: &[String]) -> Result<Config> {
    let tables = devices.iter().map(|it| json!({"name": it, "device": it}));
    let tables = Config::json_to_toml(&json!({"port": Vec::from_iter(tables)}));
    let base = load(file, &format!("\n{}", tables.map_err(anyhow::Error::msg)?))?;
    let (count, list) = (base.ports.len(), devices.join(", "));
    if count != devices.len() {
        return Err(bad_input(format!(
            "the configuration has {count} ports, but the switch's devices are {list}; give a port \
             for each, or leave the ports out"
        )));
    }
    let (given, mut ports) = (base.to_json(), Vec::new());
    for (index, (port, in_place)) in base.ports.iter().zip(devices).enumerate() {
        let device = port.device.as_ref().unwrap_or(in_place);
        if !devices.contains(device) {
            let why = format!("the switch has only {list}; name one of those, or leave this out");
            return Err(bad_input(
                base.error_at(&format!("port.{index}.device"), why),
            ));
        }
        let mut table = given["port"][index].clone();
        table["name"] = port.name.as_str().into();
        table["device"] = device.as_str().into();
        ports.push(table);
    }
    let patch = json!({"fabric": {"ports": null}, "port": ports});
    base.patched(&patch).map_err(bad_input)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ports(text: &str) -> Result<Vec<String>> {
        let file = tempfile::NamedTempFile::new()?;
        std::fs::write(&file, text)?;
        let config = with_devices(Some(file.path()), &["x".into(), "y".into()])?;
        let describe = |port: optiq_config::Port| port.name + " " + &port.device.unwrap();
        Ok(config.ports.into_iter().map(describe).collect())
    }

    #[test]
    fn ports_get_the_devices_in_order() {
        assert_eq!(ports("[fabric]\nframe = '2ms'").unwrap(), ["x x", "y y"]);
        assert_eq!(ports("[fabric]\nports = 2").unwrap(), ["0 x", "1 y"]);
        assert_eq!(
            ports("[network]\nnodes = 2\ntopology = 'rotor'").unwrap(),
            ["0 x", "1 y"]
        );
        let own = "[[port]]\nname = 'a'\ndevice = 'y'\n[[port]]\nname = 'b'\ndevice = 'x'";
        assert_eq!(ports(own).unwrap(), ["a y", "b x"]);
    }

    #[test]
    fn other_ports_are_refused() {
        let error = |text| ports(text).unwrap_err().to_string();
        assert!(error("[fabric]\nports = 3").contains("has 3 ports"));
        let foreign = error("[[port]]\n[[port]]\ndevice = 'enp1s0'");
        assert!(
            foreign.contains("line 3") && foreign.contains("only x, y"),
            "{foreign}"
        );
    }
}
