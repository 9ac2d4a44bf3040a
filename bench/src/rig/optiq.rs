//! Configuring and running the switch, as a user would.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;
use std::{env, fs};

use anyhow::{Context, Result, bail};
use optiq_config::Config;
use optiq_config::units::parse_rate;
use optiq_netns::{Addresses, Namespace, port_name};
use serde::Deserialize;
use serde_json::{Value, json};
use tempfile::TempDir;

use super::{Child, Cores, Rig, Unavailable, output_of};
use crate::statistics::Percentiles;
use crate::traffic::mac_text;

/// The program that was built with this one, or else the one on the PATH.
pub fn default_program() -> PathBuf {
    let this = env::current_exe().unwrap_or_default();
    let mut nearby = (this.ancestors().skip(1).take(2)).map(|folder| folder.join("optiq"));
    nearby.find(|path| path.is_file()).unwrap_or("optiq".into())
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Placement {
    OneCore,
    /// The switch spreads its roles as it likes.
    TwoCores,
    /// All inputs and control on one core, and all outputs on another.
    Crossing,
}

/// A configuration, but for its ports.
#[derive(Clone, Debug)]
pub struct Settings {
    pub driver: &'static str,
    pub fabric: Value,
    pub placement: Placement,
}

impl Settings {
    pub fn default_fabric(driver: &'static str) -> Self {
        Self {
            driver,
            fabric: json!({}),
            placement: Placement::OneCore,
        }
    }

    /// A fabric so fast that the machine is the limit.
    pub fn for_rate(driver: &'static str) -> Self {
        Self::default_fabric(driver).fabric("100Gbps", "100us", "1us")
    }

    pub fn fabric(self, line_rate: &str, frame: &str, dark: &str) -> Self {
        let fabric = json!({"line_rate": line_rate, "frame": frame, "reconfiguration_delay": dark});
        Self { fabric, ..self }
    }

    fn port(&self, index: u8) -> Value {
        let name = port_name(index);
        let (driver, device) = match self.driver {
            "net_null" => ("dpdk", format!("net_null{index}")),
            "net_af_packet" => ("dpdk", format!("net_af_packet{index},iface={name}")),
            driver => (driver, name.clone()),
        };
        json!({"name": name, "driver": driver, "device": device})
    }

    /// Two ports, each of which sends all that it gets to the other, as testpmd's do.
    pub fn wire(&self, rig: &Rig) -> Result<Value> {
        let mut ports = [0, 1].map(|index| self.port(index));
        ports[0]["forward_to"] = port_name(1).into();
        ports[1]["forward_to"] = port_name(0).into();
        self.with(json!({"port": ports}), rig)
    }

    /// A port for each host, with a static entry for its MAC address.
    pub fn star(&self, hosts: u8, rig: &Rig) -> Result<Value> {
        let route =
            |host| json!({"mac": mac_text(Addresses::of_host(host).mac), "port": port_name(host)});
        let ports: Value = (0..hosts).map(|host| self.port(host)).collect();
        let routes: Value = (0..hosts).map(route).collect();
        self.with(json!({"port": ports, "route": routes}), rig)
    }

    fn with(&self, mut config: Value, rig: &Rig) -> Result<Value> {
        let mut cores = vec![rig.cores.forwarder];
        match self.placement {
            Placement::OneCore => {}
            Placement::TwoCores => cores.push(rig.cores.second()?),
            Placement::Crossing => {
                for port in config["port"].as_array_mut().into_iter().flatten() {
                    port["egress_core"] = rig.cores.second()?.into();
                }
            }
        }
        config["fabric"] = self.fabric.clone();
        config["runtime"] = json!({"cores": cores});
        if self.driver.starts_with("net_") {
            config["dpdk"] = json!({"eal_args": ["--no-huge", "--no-pci"]});
        }
        for (table, keys) in rig.overrides.as_object().into_iter().flatten() {
            for (key, value) in keys.as_object().into_iter().flatten() {
                config[table][key] = value.clone();
            }
        }
        Ok(config)
    }

    /// The configuration of [`Self::star`], for a switch inside this process.
    pub fn parsed_star(&self, hosts: u8, rig: &Rig) -> Result<Config> {
        let text = toml::to_string(&self.star(hosts, rig)?)?;
        Ok(Config::parse(&text, "switch.toml")?)
    }
}

/// The fields of the switch's summary that the works use.
#[derive(Debug, Deserialize)]
pub struct Summary {
    pub elapsed_ns: u64,
    pub sent: u64,
    dropped: BTreeMap<String, u64>,
    pub lateness_ns: Percentiles,
    /// Release 0.1 lacks these three.
    pub faithful: Option<bool>,
    pub line_wait_ns: Option<Wait>,
    pub transit_ns: Option<Wait>,
    settings: Value,
    pub model: Model,
    pub started_unix_ns: u64,
    pub log: Option<Log>,
}

#[derive(Debug, Deserialize)]
pub struct Wait {
    pub p50: u64,
    pub p99: u64,
    pub mean: u64,
}

#[derive(Debug, Deserialize)]
pub struct Model {
    pub frame_ns: u64,
}

#[derive(Debug, Deserialize)]
pub struct Log {
    pub missing_rows: u64,
}

impl Summary {
    pub fn dilation(&self) -> f64 {
        self.settings["fabric"]["dilation"].as_f64().unwrap_or(1.0)
    }

    /// In bits a second.
    pub fn line_rate(&self) -> Result<f64> {
        let text = self.settings["fabric"]["line_rate"]
            .as_str()
            .unwrap_or_default();
        Ok(parse_rate(text).map_err(anyhow::Error::msg)?.0 as f64)
    }

    /// Without those that were inside when it was stopped.
    pub fn dropped(&self) -> u64 {
        let before_the_end = self.dropped.iter().filter(|(why, _)| *why != "shutdown");
        before_the_end.map(|(_, count)| count).sum()
    }
}

pub struct Optiq {
    pub child: Child,
    program: PathBuf,
    namespace: Namespace,
    folder: TempDir,
}

impl Optiq {
    pub fn start(rig: &Rig, namespace: &Namespace, config: &Value, logs: bool) -> Result<Self> {
        let folder = TempDir::new()?;
        fs::write(folder.path().join("switch.toml"), toml::to_string(config)?)?;
        let mut command = namespace.command(&rig.program);
        command.args(["run", "switch.toml", "--summary", "summary.json"]);
        command.args(if logs { &["--log", "log.csv"][..] } else { &[] });
        command.current_dir(&folder);
        let mut child = Cores::on(&rig.cores.allowed, || Child::spawn("optiq", command))?;
        match child.wait_for("ready") {
            Err(error) if error.to_string().contains("no DPDK driver") => {
                let why = "this optiq was built without `--features dpdk`; run scripts/bench";
                bail!(Unavailable(why.into()))
            }
            started => started?,
        };
        Ok(Self {
            child,
            program: rig.program.clone(),
            namespace: namespace.clone(),
            folder,
        })
    }

    fn ask(&self, arguments: &[&str]) -> Result<String> {
        let mut command: Command = self.namespace.command(&self.program);
        command.args(arguments).current_dir(&self.folder);
        output_of("optiq", command)
    }

    pub fn stats(&self) -> Result<Summary> {
        let text = self.ask(&["stats", "--json", "--socket", "optiq.sock"])?;
        serde_json::from_str(&text).context("cannot read the switch's counters")
    }

    /// What `optiq check` says that it takes.
    pub fn predicted_bytes(&self) -> Result<u64> {
        let findings: Value =
            serde_json::from_str(&self.ask(&["check", "--json", "switch.toml"])?)?;
        (findings["memory_bytes"].as_u64()).context("`optiq check` predicts no memory")
    }

    pub fn stop(&mut self) -> Result<Summary> {
        self.child.interrupt()?;
        self.child.finish(Duration::ZERO)?;
        let text = fs::read(self.folder.path().join("summary.json"))?;
        serde_json::from_slice(&text).context("cannot read the switch's summary")
    }

    pub fn log(&self) -> PathBuf {
        self.folder.path().join("log.csv")
    }
}
