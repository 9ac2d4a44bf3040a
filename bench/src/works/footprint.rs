//! The switch's memory, and its processor time while it is idle.

use std::collections::BTreeMap;
use std::fs;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use optiq_netns::Network;

use super::lateness::DRIVERS;
use super::veth_loop::WARM_UP;
use crate::compare::{Bound, Case, Sample, Target, Work};
use crate::interrupt::pause;
use crate::rig::{Child, Cores, Optiq, Rig, Settings, network};
use crate::sys::processor_time;
use crate::traffic::{Load, Pace, Pattern, Place, Tester};

const PEAK: &str = "peak MB";
const SHARE_OF_PREDICTED: &str = "peak / predicted";
const BUSY: &str = "% of a core";
const DEMO: &str = "optiq demo";
const LONGEST_DEMO: Duration = Duration::from_secs(120);

pub fn memory() -> Work {
    let mut work = Work {
        name: "memory".into(),
        title: "peak resident memory under traffic, against `optiq check`".into(),
        plotted: &[PEAK, SHARE_OF_PREDICTED],
        ..Work::default()
    };
    for (name, hosts, settings) in [
        ("optiq 4 af_xdp", 4, Settings::default_fabric("af_xdp")),
        (
            "optiq 16 af_packet",
            16,
            Settings::default_fabric("af_packet"),
        ),
        ("optiq 2 af_xdp 100G", 2, Settings::for_rate("af_xdp")),
        ("optiq 2 dpdk", 2, Settings::default_fabric("net_af_packet")),
    ] {
        let measure = move |rig: &Rig| memory_of_switch(rig, hosts, &settings);
        work.cases.push(Case::new(name, measure));
        let within = Bound::Between(0.9, 1.1);
        work.targets
            .push(Target::new(name, SHARE_OF_PREDICTED, within));
    }
    work.cases.push(Case::new(DEMO, memory_of_demo));
    work.targets
        .push(Target::new(DEMO, PEAK, Bound::Under(256.0)));
    work
}

pub fn idle() -> Work {
    let mut work = Work {
        name: "idle".into(),
        title: "processor time of an idle switch of 4 ports that may sleep".into(),
        plotted: &[BUSY],
        ..Work::default()
    };
    for driver in DRIVERS {
        let name = format!("optiq {driver}");
        work.cases
            .push(Case::new(&name, move |rig| idle_time(rig, driver)));
        work.targets
            .push(Target::new(&name, BUSY, Bound::Under(2.0)));
    }
    work
}

/// A switch through which all its hosts have sent to each other for a time.
fn used(rig: &Rig, hosts: u8, settings: &Settings, time: Duration) -> Result<(Network, Optiq)> {
    let network = network(hosts)?;
    let optiq = Optiq::start(rig, &network.switch, &settings.star(hosts, rig)?, false)?;
    let places = network.hosts.iter().map(|host| Place::from(&host.device));
    let tester = Tester::open(&places.collect::<Vec<_>>(), Pattern::AllToAll)?;
    let outcome = tester.run(&Load::even(
        Pace::Packets(1e5 / f64::from(hosts)),
        1514,
        time,
    ))?;
    ensure!(outcome.receipt.received > 0, "no packet came through");
    Ok((network, optiq))
}

/// The figure after a label of `/proc/PID/status`.
fn status(pid: u32, label: &str) -> Option<u64> {
    let status = fs::read_to_string(format!("/proc/{pid}/status")).ok()?;
    let rest = status.lines().find_map(|line| line.strip_prefix(label))?;
    rest.split_whitespace().next()?.parse().ok()
}

fn peak_bytes(pid: u32) -> Option<u64> {
    status(pid, "VmHWM:").map(|kib| kib << 10)
}

fn memory_of_switch(rig: &Rig, hosts: u8, settings: &Settings) -> Result<Sample> {
    let (_network, mut optiq) = used(rig, hosts, settings, rig.time)?;
    let peak = peak_bytes(optiq.child.pid()).context("the switch has ended")? as f64;
    let predicted = optiq.predicted_bytes()? as f64;
    optiq.stop()?;
    Ok(Sample::default()
        .with(PEAK, peak / 1e6)
        .with("predicted MB", predicted / 1e6)
        .with(SHARE_OF_PREDICTED, peak / predicted))
}

/// The sum of the peaks of the demo and of the switch that it starts.
fn memory_of_demo(rig: &Rig) -> Result<Sample> {
    let mut command = Command::new(&rig.program);
    command.arg("demo");
    let mut demo = Cores::on(&rig.cores.allowed, || Child::spawn("optiq demo", command))?;
    let (mut peaks, start) = (BTreeMap::new(), Instant::now());
    while !demo.has_ended()? && start.elapsed() < LONGEST_DEMO {
        let names = fs::read_dir("/proc")?.flatten().map(|it| it.file_name());
        for pid in names.filter_map(|name| name.to_str()?.parse::<u32>().ok()) {
            if pid == demo.pid() || status(pid, "PPid:") == Some(demo.pid().into()) {
                peaks.extend(peak_bytes(pid).map(|bytes| (pid, bytes)));
            }
        }
        pause(Duration::from_millis(50))?;
    }
    demo.finish(Duration::ZERO)?;
    ensure!(peaks.len() > 1, "the demo's switch was never seen");
    Ok(Sample::default().with(PEAK, peaks.values().sum::<u64>() as f64 / 1e6))
}

fn idle_time(rig: &Rig, driver: &'static str) -> Result<Sample> {
    let (_network, mut optiq) = used(rig, 4, &Settings::default_fabric(driver), WARM_UP)?;
    let pid = optiq.child.pid();
    pause(WARM_UP)?;
    let share = rig.profiled(Some(pid), || {
        let (before, start) = (processor_time(pid)?, Instant::now());
        pause(rig.time)?;
        Ok((processor_time(pid)? - before).div_duration_f64(start.elapsed()))
    })?;
    optiq.stop()?;
    Ok(Sample::default().with(BUSY, 100.0 * share))
}
