//! The configuration of a lab's switch: the user's file, if any, with the options laid over it.

use std::fs::File;
use std::path::{Path, PathBuf};

use anyhow::Result;
use optiq_config::{Config, Driver, text};
use optiq_netns::{host_name, port_name};
use serde_json::{Value, json};

use super::defaults::Machine;
use crate::failure::bad_input;

pub const DEFAULT_MTU: u32 = 1500;
const DEFAULT_HOSTS: u8 = 4;
const MAX_CONFIG_BYTES: u64 = 4 << 20;

/// What the user asked for.
#[derive(Default)]
pub struct Settings {
    pub hosts: Option<u8>,
    pub mtu: u32,
    pub file: Option<PathBuf>,
    /// Given to the ports in turn. If empty, the ports keep their own.
    pub drivers: Vec<Driver>,
    /// A JSON merge patch for the configuration.
    pub changes: Value,
}

/// `[[port]]` tables for so many hosts.
pub fn port_tables(hosts: u8) -> String {
    let table = |index| {
        let (name, device) = (host_name(index), port_name(index));
        format!("\n[[port]]\nname = '{name}'\ndevice = '{device}'\n")
    };
    (0..hosts).map(table).collect()
}

/// The user's file, with these `[[port]]` tables if it has no ports.
pub fn load(file: Option<&Path>, tables: &str) -> Result<Config> {
    let mut source = match file {
        Some(path) => File::open(path)
            .and_then(|file| text::read_all(file, MAX_CONFIG_BYTES))
            .map_err(|error| {
                bad_input(format!(
                    "cannot read {}: {error}; check --config",
                    path.display()
                ))
            })?,
        None => String::new(),
    };
    let lacks_ports = source.parse::<toml::Table>().is_ok_and(|table| {
        let count = |name, key| table.get(name).and_then(|table| table.get(key));
        let count = count("fabric", "ports").or(count("network", "nodes"));
        count.is_none() && !table.contains_key("port")
    });
    if lacks_ports {
        source += tables;
    }
    Config::parse(&source, file.unwrap_or(Path::new(""))).map_err(bad_input)
}

impl Settings {
    pub fn hosts_without_switch(&self) -> u8 {
        self.hosts.unwrap_or(DEFAULT_HOSTS)
    }

    /// The number of hosts, and the switch's configuration without the lab's defaults.
    pub fn resolve(&self) -> Result<(u8, Config)> {
        let base = load(
            self.file.as_deref(),
            &port_tables(self.hosts_without_switch()),
        )?;
        let patch = json!({"fabric": {"ports": null}, "port": self.ports(&base)});
        let mut config = base.patched(&patch).map_err(bad_input)?;
        if self.changes.is_object() {
            config = config.patched(&self.changes).map_err(bad_input)?;
        }
        config.check_live().map_err(bad_input)?;

        let hosts = self.hosts.unwrap_or(config.ports.len() as u8);
        for (index, port) in config.ports.iter().enumerate() {
            let is_wired = (0..hosts).any(|host| port.device == Some(port_name(host)));
            // DPDK names its devices in its own way, such as `net_af_packet0,iface=p0`.
            if !is_wired && port.driver != Driver::Dpdk {
                let why = format!(
                    "a lab of {hosts} hosts has only the devices p0 to {}; name one of those, or \
                     give more --hosts",
                    port_name(hosts - 1)
                );
                return Err(bad_input(
                    base.error_at(&format!("port.{index}.device"), why),
                ));
            }
        }
        Ok((hosts, config))
    }

    /// What [`Self::resolve`] gave, with the lab's defaults.
    pub fn complete(&self, config: &Config, machine: &Machine) -> Result<Config> {
        let mut hosts = config.runtime.host_cores.iter();
        if let Some(core) = hosts.find(|core| !machine.cores.contains(core)) {
            let why = format!(
                "core {core} is not ours to use; choose from {:?}",
                machine.cores
            );
            return Err(bad_input(config.error_at("runtime.host_cores", why)));
        }
        (config.patched(&machine.defaults(config, self.mtu))).map_err(bad_input)
    }

    /// The ports of `base`, each with a device and its driver.
    fn ports(&self, base: &Config) -> Vec<Value> {
        let tables = &base.to_json()["port"];
        let mut drivers = self.drivers.iter().cycle();
        let complete = |(index, port): (usize, &optiq_config::Port)| {
            let mut table = tables[index].clone();
            table["name"] = port.name.as_str().into();
            if port.device.is_none() {
                table["device"] = port_name(index as u8).into();
            }
            if let Some(driver) = drivers.next() {
                table["driver"] = driver.name().into();
            }
            table
        };
        base.ports.iter().enumerate().map(complete).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn resolve(text: &str, settings: Settings) -> Result<(u8, Config)> {
        let file = tempfile::NamedTempFile::new()?;
        std::fs::write(&file, text)?;
        let file = Some(file.path().to_owned());
        Settings { file, ..settings }.resolve()
    }

    #[test]
    fn options_win_over_the_file_and_drivers_repeat() {
        let settings = Settings {
            hosts: Some(3),
            drivers: vec![Driver::AfXdp, Driver::AfPacket],
            changes: json!({"fabric": {"cell_size": 256}}),
            ..Settings::default()
        };
        let (hosts, config) = resolve("[fabric]\ncell_size = 128\nspeedup = 3", settings).unwrap();
        assert_eq!(
            (
                hosts,
                config.fabric.cell_size,
                config.fabric.speedup.numerator
            ),
            (3, 256, 3)
        );
        let drivers: Vec<_> = config.ports.iter().map(|port| port.driver).collect();
        assert_eq!(drivers, [Driver::AfXdp, Driver::AfPacket, Driver::AfXdp]);
    }

    #[test]
    fn a_simulations_configuration_gets_a_host_for_each_port() {
        let (hosts, config) = resolve("[fabric]\nports = 6", Settings::default()).unwrap();
        assert_eq!((hosts, config.ports[5].device.as_deref()), (6, Some("p5")));
    }

    #[test]
    fn a_device_that_the_lab_lacks_is_refused_with_its_line() {
        let text = "[[port]]\nname = 'a'\ndevice = 'p0'\n[[port]]\nname = 'b'\ndevice = 'enp1s0'";
        let error = resolve(text, Settings::default()).unwrap_err().to_string();
        assert!(
            error.contains("line 6") && error.contains("p0 to p1"),
            "{error}"
        );
    }
}
