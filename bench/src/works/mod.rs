//! The works: what is measured, on which cases, and against which targets.

mod busy_lab;
mod flows;
mod footprint;
mod in_memory;
mod iperf;
mod lateness;
mod networks;
mod null_ports;
mod outside;
mod simulation;
mod tcp;
mod veth_loop;
mod zero_loss;

use crate::compare::{Bound, Target, Work};
use crate::rig::{Forwarder, Tuning};

pub fn all() -> Vec<Work> {
    vec![
        busy_lab::work(),
        busy_lab::ping(),
        busy_lab::loads(),
        veth_loop::work(60),
        veth_loop::work(1514),
        tcp::fast_fabric(),
        null_ports::work(),
        null_ports::crossing(),
        lateness::work(),
        outside::work(),
        in_memory::work(),
        simulation::work(),
        networks::rotor(),
        networks::opera(),
        flows::work(),
        footprint::memory(),
        footprint::idle(),
        tcp::default_fabric(),
        veth_loop::second_core(),
        null_ports::second_core(),
        lateness::frames(),
        zero_loss::work(),
    ]
}

/// A target counts against the faster of these.
const TESTPMDS: [(&str, Forwarder); 2] = [
    ("testpmd", Forwarder::Testpmd(Tuning::Defaults)),
    ("testpmd tuned", Forwarder::Testpmd(Tuning::Tuned)),
];

fn against_testpmd(case: &str, figure: &'static str, times: f64) -> Target {
    Target::new(case, figure, Bound::AtLeast(times)).over(&TESTPMDS.map(|(name, _)| name))
}
