//! The zero-loss rate from one host to another, with the generator on one core.

use std::time::Duration;

use anyhow::Result;
use optiq_traffic::{Limit, Search};

use super::TESTPMDS;
use super::veth_loop::RATE;
use crate::compare::{Case, Sample, Work};
use crate::interrupt;
use crate::rig::{Forwarder, Ports, Rig, Settings, network};
use crate::traffic::{Load, Pace, Pattern, Place, Tester};

/// 10 GbE's, for the shortest packets.
const CEILING: f64 = 14_880_952.0;

pub fn work() -> Work {
    let optiq = |driver| Forwarder::Optiq(Settings::for_rate(driver));
    let [testpmd, _] = TESTPMDS;
    let forwarders = [
        ("optiq af_xdp", optiq("af_xdp")),
        ("optiq af_packet", optiq("af_packet")),
        testpmd,
        ("bridge", Forwarder::Bridge),
    ];
    let case = |(name, forwarder)| Case::new(name, move |rig| measure(rig, &forwarder));
    Work {
        name: "lossless".into(),
        title: "the highest rate of 60 B from host to host at which none is lost".into(),
        cases: forwarders.map(case).into(),
        plotted: &[RATE],
        ..Work::default()
    }
}

fn measure(rig: &Rig, forwarder: &Forwarder) -> Result<Sample> {
    let network = network(2)?;
    let running = forwarder.start(rig, &network.switch, Ports::Hosts)?;
    let places = [0, 1].map(|host| Place::from(&network.hosts[host].device));
    let mut tester = Tester::open(&places, Pattern::Pair)?;
    tester.patience = Duration::from_millis(200);
    let search = Search {
        ceiling: CEILING,
        resolution: 0.05,
        trial: rig.time / 4,
        final_trial: rig.time,
    };
    let found = rig.profiled(running.pid(), || {
        search.run(|rate, time| {
            interrupt::check()?;
            tester.run(&Load::even(Pace::Packets(rate), 60, time))
        })
    })?;
    running.stop()?;
    let sample = Sample::default().with(RATE, found.packets_per_second / 1e6);
    Ok(sample.noting((found.limit != Limit::Loss).then(|| found.limit.meaning())))
}
