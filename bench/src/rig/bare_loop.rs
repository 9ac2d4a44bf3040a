//! The least that a forwarder which must hold packets can do, between two DPDK null ports.

use std::fs;
use std::process::Command;
use std::time::Duration;

use anyhow::{Context, Result};
use tempfile::TempDir;

use super::{Child, Cores, Rig, Unavailable, network, output_of};

const SOURCE: &str = include_str!("../../peers/hold.c");
const BUILD: &str = "cc -O2 hold.c -o hold $(pkg-config --cflags --libs libdpdk)";
/// It stops by itself after this.
const RUN_TIME: Duration = Duration::from_secs(2);

/// Builds and runs it, and returns its rate in Mpps. With `crosses`, another core sends.
pub fn bare_loop_rate(rig: &Rig, crosses: bool) -> Result<f64> {
    let folder = TempDir::new()?;
    fs::write(folder.path().join("hold.c"), SOURCE)?;
    let mut build = Command::new("sh");
    build.args(["-c", BUILD]).current_dir(&folder);
    output_of("cc", build).map_err(|error| Unavailable(format!("{error}; run scripts/bench")))?;

    let other = if crosses {
        rig.cores.second()?
    } else {
        rig.cores.traffic
    };
    let namespace = network(0)?.switch;
    let mut command = namespace.command(folder.path().join("hold"));
    command.arg(format!("--lcores=0@{},1@{other}", rig.cores.forwarder));
    command.args("--no-pci --no-huge -m 1024 --no-shconf --no-telemetry".split(' '));
    command.args(["--vdev=net_null0", "--vdev=net_null1", "--"]);
    command.arg(if crosses { "2" } else { "1" });
    command.env("RUNTIME_DIRECTORY", folder.path());
    let mut child = Cores::on(&rig.cores.allowed, || {
        Child::spawn("the bare loop", command)
    })?;
    let printed = rig.profiled(Some(child.pid()), || child.finish(RUN_TIME))?;
    let rate = printed.lines().last().and_then(|line| line.parse().ok());
    rate.context("the bare loop printed no rate")
}
