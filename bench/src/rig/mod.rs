//! What the works are measured with: cores, processes, forwarders and the profiler.

mod bare_loop;
mod child;
mod cores;
mod forwarder;
mod lab;
mod optiq;
mod testpmd;

use std::path::PathBuf;
use std::process::Command;
use std::time::Duration;

use anyhow::{Result, ensure};
use optiq_netns::{Network, Plan};
use serde_json::Value;

pub use bare_loop::bare_loop_rate;
pub use child::{Child, output_of};
pub use cores::Cores;
pub use forwarder::Forwarder;
pub use lab::{Lab, User};
pub use optiq::{Optiq, Placement, Settings, Summary, default_program};
pub use optiq_netns::Ticks;
pub use testpmd::Tuning;

/// A case cannot run on this machine. It is skipped, with this reason.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Unavailable(pub String);

/// What a forwarder's ports lead to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ports {
    Hosts,
    EachOther,
    Null,
}

fn needs_root() -> Result<()> {
    let why = "it needs root; run scripts/bench";
    ensure!(optiq_netns::is_privileged(), Unavailable(why.into()));
    Ok(())
}

/// Hosts that send nothing of their own accord, around a namespace for the forwarder.
pub fn network(hosts: u8) -> Result<Network> {
    needs_root()?;
    Ok(Network::create(Plan {
        ipv6: false,
        ..Plan::new(hosts)
    })?)
}

/// What the user chose, for one round of one case.
#[derive(Clone, Debug)]
pub struct Rig {
    pub program: PathBuf,
    /// How long to measure.
    pub time: Duration,
    pub cores: Cores,
    /// Keys to set in each of the switch's configurations, by table.
    pub overrides: Value,
    pub profile: Option<Profile>,
}

#[derive(Clone, Debug)]
pub struct Profile {
    pub file: PathBuf,
    pub arguments: Vec<String>,
}

impl Rig {
    /// Runs `work`, with `perf record` on a process if the user asked for that. Without a process
    /// it records the forwarder's core.
    pub fn profiled<T>(&self, pid: Option<u32>, work: impl FnOnce() -> Result<T>) -> Result<T> {
        let Some(profile) = &self.profile else {
            return work();
        };
        let mut command = Command::new("perf");
        command.args(["record", "--output"]).arg(&profile.file);
        match pid {
            Some(pid) => command.arg(format!("--pid={pid}")),
            None => command.arg(format!("--cpu={}", self.cores.forwarder)),
        };
        // It answers on this channel once it records.
        command.args(["--delay=-1", "--control=fd:0,1"]);
        command.args(&profile.arguments);
        let mut perf = Cores::on(&[self.cores.traffic], || Child::spawn("perf", command))?;
        perf.say("enable")?;
        perf.wait_for("ack")?;
        let result = work();
        perf.interrupt()?;
        result
    }
}
