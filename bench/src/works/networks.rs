//! Networks: real TCP through a rotor, and Opera simulated at the size of its paper.

use anyhow::Result;

use super::busy_lab::{FAITHFUL, PAYLOAD_SHARE};
use super::in_memory::COST;
use super::iperf::send;
use super::lateness::P99;
use super::simulation;
use super::tcp::GOODPUT;
use crate::compare::{Bound, Case, Sample, Target, Work};
use crate::rig::{Lab, Rig, User};
use crate::statistics::micros;

const OF_DIRECT_LIMIT: &str = "goodput / direct limit";
const NODES: u8 = 6;
/// Of slices of 200 µs, with the default dark time.
const LIT_SHARE: f64 = 0.9;
const OPERA: &str = include_str!("../../../config/examples/opera.toml");
const WORKLOAD: &str = "--load 0.1 --packet-size 1500";
/// For each second of a round.
const PACKETS: f64 = 2e6;

pub fn rotor() -> Work {
    let case = |routing| Case::new(routing, move |rig| one_flow(rig, routing));
    Work {
        name: "rotor".into(),
        title: "One TCP flow in a lab of 6 nodes on a rotor, with slices of 200 µs".into(),
        cases: ["direct", "vlb", "rotorlb"].map(case).into(),
        targets: vec![
            Target::new("rotorlb", OF_DIRECT_LIMIT, Bound::AtLeast(1.5)),
            Target::new("rotorlb", FAITHFUL, Bound::AtLeast(1.0)),
        ],
        plotted: &[GOODPUT],
        ..Work::default()
    }
}

fn one_flow(rig: &Rig, routing: &str) -> Result<Sample> {
    let options = format!("--topology rotor --slice 200us --routing {routing}");
    let lab = Lab::up(rig, User::Root, NODES, &options)?;
    let goodput = send(&lab, &[(0, 1)], rig.time, || Ok(()))?.bits_per_second;
    let summary = lab.summary()?;
    let direct_limit = summary.line_rate()? * PAYLOAD_SHARE * LIT_SHARE / f64::from(NODES - 1);
    Ok(Sample::default()
        .with(GOODPUT, goodput / 1e9)
        .with(OF_DIRECT_LIMIT, goodput / direct_limit)
        .with(P99, micros(summary.lateness_ns.p99))
        .with(FAITHFUL, u8::from(summary.faithful == Some(true)).into()))
}

pub fn opera() -> Work {
    let ideal = OPERA.replace("[fabric]", "[fabric]\nscheduler = 'ideal'");
    let case = |(name, config): (&str, String)| {
        Case::new(name, move |rig| {
            simulation::measure(rig, &config, WORKLOAD, PACKETS)
        })
    };
    Work {
        name: "opera".into(),
        title: "648 simulated hosts of 10 Gb/s, uniform full-size packets at 10% load".into(),
        cases: [("opera", OPERA.to_owned()), ("ideal", ideal)]
            .map(case)
            .into(),
        targets: vec![Target::new("opera", COST, Bound::AtMost(1000.0))],
        plotted: &[COST],
        ..Work::default()
    }
}
