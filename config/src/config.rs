//! A checked configuration, and its export.

use std::fmt::Display;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};

use crate::document::Node;
use crate::error::{ConfigError, Result};
use crate::given::Files;
use crate::settings::{
    Dpdk, Driver, Fabric, MAX_LIVE_PORTS, Network, PacketSwitch, Port, Route, Runtime,
};

#[derive(Clone, Debug)]
pub struct Config {
    pub fabric: Fabric,
    pub network: Option<Network>,
    pub packet_switch: Option<PacketSwitch>,
    pub runtime: Runtime,
    /// With `ports = N` these are named by their numbers and have no devices.
    pub ports: Vec<Port>,
    pub routes: Vec<Route>,
    pub eal_args: Vec<String>,
    /// The MTU of the DPDK ports that have no kernel interface to take it from.
    pub dpdk_mtu: Option<u32>,
    pub(crate) source: Source,
}

#[derive(Clone, Debug)]
pub(crate) struct Source {
    pub path: PathBuf,
    pub document: Node,
    pub files: Files,
}

impl Config {
    /// Every setting under its key in the file, defaults included. It depends on no other file.
    pub fn to_json(&self) -> Value {
        let names = &port_names(&self.ports);
        let listed = self.ports.iter().filter(|_| self.lists_ports());
        let dpdk = Dpdk {
            eal_args: self.eal_args.clone(),
            mtu: self.dpdk_mtu,
        };
        let mut settings = json!({
            "fabric": self.fabric.export(names),
            "network": self.network.as_ref().map(|network| network.export(names)),
            "packet_switch": self.packet_switch.map(|switch| switch.export(names)),
            "runtime": self.runtime.export(names),
            "port": listed.map(|port| port.export(names)).collect::<Value>(),
            "route": self.routes.iter().map(|route| route.export(names)).collect::<Value>(),
            "dpdk": dpdk.export(names),
        });
        let has_count = !self.lists_ports() && self.network.is_none();
        if let (Value::Object(fabric), true) = (&mut settings["fabric"], has_count) {
            fabric.shift_insert(0, "ports".to_owned(), self.ports.len().into());
        }
        prune(&mut settings);
        settings
    }

    /// Turns the result of [`Config::to_json`] into the text of a configuration file.
    pub fn json_to_toml(settings: &Value) -> Result<String, String> {
        toml::to_string(settings).map_err(|error| error.to_string())
    }

    /// Whether there are `[[port]]` tables, and not only a count.
    fn lists_ports(&self) -> bool {
        self.source.document.find("port").is_some()
    }

    /// An error about the key at a path such as `fabric.frame` or `port.2.device`.
    pub fn error_at(&self, key: &str, message: impl Display) -> ConfigError {
        let find = |path| self.source.document.find(path);
        let node = find(key).or_else(|| find(key.rsplit_once('.')?.0));
        let name = key.rsplit('.').next().unwrap_or(key);
        let error = ConfigError::at(node.and_then(|n| n.line), format!("{name}: {message}"));
        match node {
            Some(Node { line: None, .. }) => error,
            _ => error.within(&self.source.path.display().to_string()),
        }
    }

    /// Finds a file that the configuration names: a relative path starts in its folder.
    pub fn resolve(&self, path: &str) -> PathBuf {
        self.source.resolve(path)
    }

    /// Refuses what only a simulation can do.
    pub fn check_live(&self) -> Result<()> {
        if !self.lists_ports() {
            return Err(self.error_at(
                "fabric.ports",
                "a port count is for `optiq simulate`; to run live, give a [[port]] table with a \
                 `device` for each port",
            ));
        }
        if self.ports.len() > MAX_LIVE_PORTS {
            return Err(self.error_at(
                &format!("port.{MAX_LIVE_PORTS}.name"),
                format!(
                    "{} ports are more than the limit of {MAX_LIVE_PORTS} live ports; use fewer, \
                     or `optiq simulate`",
                    self.ports.len()
                ),
            ));
        }
        for (index, port) in self.ports.iter().enumerate() {
            let error = |key, why: &str| Err(self.error_at(&format!("port.{index}.{key}"), why));
            if port.driver == Driver::Pcap {
                return error(
                    "driver",
                    "captures run in virtual time; use `optiq simulate`",
                );
            }
            if port.device.is_none() {
                return error(
                    "device",
                    "a live port needs one; add a line like device = \"p0\"",
                );
            }
            if self.ports[..index].iter().any(|p| p.device == port.device) {
                return error(
                    "device",
                    "an earlier port has it too; give each port its own",
                );
            }
        }
        Ok(())
    }
}

impl Source {
    pub fn resolve(&self, path: &str) -> PathBuf {
        self.path.parent().unwrap_or(Path::new("")).join(path)
    }
}

pub(crate) fn port_names(ports: &[Port]) -> Vec<&str> {
    ports.iter().map(|port| &port.name[..]).collect()
}

/// Removes what is unset, since TOML has no null.
fn prune(value: &mut Value) {
    match value {
        Value::Array(items) => items.iter_mut().for_each(prune),
        Value::Object(fields) => fields.retain(|_, value| {
            prune(value);
            !(value.is_null() || *value == json!([]) || *value == json!({}))
        }),
        _ => {}
    }
}
