//! The cost of a simulated packet as ports are added.

use std::fs;
use std::process::Command;
use std::time::Instant;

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
    fs::write(folder.path().join("switch.toml"), config)?;
    let packets = (packets_a_second * rig.time.as_secs_f64()).ceil();
    let mut command = Command::new(&rig.program);
    command.args([
        "simulate",
        "switch.toml",
        "--workload",
        "uniform",
        "--packets",
    ]);
    command.arg(packets.to_string()).current_dir(&folder);
    command.args(options.split_whitespace());
    let start = Instant::now();
    let mut child = Cores::on(&[rig.cores.forwarder], || Child::spawn("optiq", command))?;
    rig.profiled(Some(child.pid()), || child.wait_exactly())?;
    Ok(Sample::default().with(COST, start.elapsed().as_nanos() as f64 / packets))
}
