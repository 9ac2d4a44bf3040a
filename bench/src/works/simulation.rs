//! The cost of a simulated packet as ports are added.

use std::fs;
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::Result;
use tempfile::TempDir;

use super::in_memory::COST;
use crate::compare::{Bound, Case, Sample, Target, Work};
use crate::rig::{Child, Cores, Rig};

const PORTS: [u16; 3] = [8, 32, 128];
/// For each second of a round.
const PACKETS: f64 = 10e6;

pub fn work() -> Work {
    let name = |ports| format!("optiq {ports} ports");
    let case = |ports: u16| Case {
        place: Some(("optiq".into(), ports.into())),
        ..Case::new(&name(ports), move |rig| {
            let config = format!(
                "[fabric]\nports = {ports}\nline_rate = '10G'\nreconfiguration_delay = '1us'"
            );
            measure(rig, &config, "", PACKETS)
        })
    };
    Work {
        name: "simulate".into(),
        title: "8 to 128 simulated ports of 10 Gb/s, 1 µs dark, uniform IMIX at half load".into(),
        cases: PORTS.map(case).into(),
        targets: vec![Target::new(&name(128), COST, Bound::AtMost(2.0)).over(&[&name(8)])],
        plotted: &[COST],
        across: Some("ports"),
        ..Work::default()
    }
}

/// The whole command is timed, with the making of its workload.
pub fn measure(rig: &Rig, config: &str, options: &str, packets_a_second: f64) -> Result<Sample> {
    let folder = TempDir::new()?;
    let packets = (packets_a_second * rig.time.as_secs_f64()).ceil();
    let options = format!("--workload uniform --packets {packets} {options}");
    let time = time_simulation(rig, folder.path(), config, &options)?;
    Ok(Sample::default().with(COST, time.as_nanos() as f64 / packets))
}

/// Runs `optiq simulate` in a folder, on one core.
pub fn time_simulation(rig: &Rig, folder: &Path, config: &str, options: &str) -> Result<Duration> {
    fs::write(folder.join("switch.toml"), config)?;
    let mut command = Command::new(&rig.program);
    command.args(["simulate", "switch.toml"]);
    command.args(options.split_whitespace()).current_dir(folder);
    let start = Instant::now();
    let mut child = Cores::on(&[rig.cores.forwarder], || Child::spawn("optiq", command))?;
    rig.profiled(Some(child.pid()), || child.wait_exactly())?;
    Ok(start.elapsed())
}
