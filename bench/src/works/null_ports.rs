//! Two DPDK null ports, which make and take packets at almost no cost.

use anyhow::{Result, ensure};

use super::TESTPMDS;
use super::veth_loop::{RATE, WARM_UP, on_one_core_and_two};
use crate::compare::{Bound, Case, Sample, Target, Work};
use crate::interrupt::pause;
use crate::rig::{Forwarder, Placement, Ports, Rig, Settings, bare_loop_rate, network};

const BARE_LOOP: &str = "bare loop";

fn case(name: &str, forwarder: Forwarder) -> Case {
    Case::new(name, move |rig| measure(rig, &forwarder))
}

fn against_bare_loop(name: &str, title: &str, placement: Placement, times: f64) -> Work {
    let settings = Settings {
        placement,
        ..Settings::for_rate("net_null")
    };
    let peer = move |rig: &Rig| {
        let rate = bare_loop_rate(rig, placement == Placement::Crossing)?;
        Ok(Sample::default().with(RATE, rate))
    };
    Work {
        name: name.into(),
        title: format!("two DPDK null ports, 64 B, {title}"),
        cases: vec![
            case("optiq", Forwarder::Optiq(settings)),
            Case::new(BARE_LOOP, peer),
        ],
        targets: vec![Target::new("optiq", RATE, Bound::AtLeast(times)).over(&[BARE_LOOP])],
        plotted: &[RATE],
        ..Work::default()
    }
}

pub fn work() -> Work {
    let mut work = against_bare_loop("null", "on one core", Placement::OneCore, 0.8);
    (work.cases).extend(TESTPMDS.map(|(name, testpmd)| case(name, testpmd)));
    let testpmds = TESTPMDS.map(|(name, _)| name);
    (work.targets).push(Target::new("optiq", RATE, Bound::None).over(&testpmds));
    work
}

pub fn crossing() -> Work {
    let title = "with ingress on one core and egress on another";
    against_bare_loop("null-crossing", title, Placement::Crossing, 0.7)
}

pub fn second_core() -> Work {
    let title = "what a second core adds to two DPDK null ports";
    on_one_core_and_two("cores-null", title, "net_null", case)
}

fn measure(rig: &Rig, forwarder: &Forwarder) -> Result<Sample> {
    let mut running = forwarder.start(rig, &network(0)?.switch, Ports::Null)?;
    pause(WARM_UP)?;
    let (before, after) = rig.profiled(running.pid(), || {
        let before = running.sent()?;
        pause(rig.time)?;
        Ok((before, running.sent()?))
    })?;
    let dropped = running.stop()?.dropped as f64;
    ensure!(after.0 > before.0, "it sent nothing");
    let rate = (after.0 - before.0) as f64 / (after.1 - before.1);
    Ok(Sample::default()
        .with(RATE, rate / 1e6)
        .with("dropped %", 100.0 * dropped / (dropped + after.0 as f64)))
}
