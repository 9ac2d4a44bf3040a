//! One TCP flow between two hosts, by iperf3.

use std::time::Duration;

use anyhow::{Context, Result};
use optiq_netns::{HOST_DEVICE, Host};
use serde_json::Value;

use super::lateness::P99;
use super::{TESTPMDS, against_testpmd};
use crate::compare::{Bound, Case, Sample, Target, Work};
use crate::rig::{Child, Forwarder, Ports, Rig, Settings, network, output_of};
use crate::statistics::micros;

pub const GOODPUT: &str = "Gb/s";

#[derive(Clone, Copy, PartialEq, Eq)]
enum Offloads {
    Default,
    Off,
}

fn case(name: &str, forwarder: Forwarder, offloads: Offloads) -> Case {
    Case::new(name, move |rig| measure(rig, &forwarder, offloads))
}

fn optiq(settings: Settings) -> Case {
    let name = format!("optiq {}", settings.driver);
    case(&name, Forwarder::Optiq(settings), Offloads::Default)
}

pub fn fast_fabric() -> Work {
    let mut cases = vec![optiq(Settings::for_rate("af_packet"))];
    // It would forward the hosts' unfinished checksums as they are.
    cases.extend(TESTPMDS.map(|(name, testpmd)| case(name, testpmd, Offloads::Off)));
    cases.extend([
        optiq(Settings::for_rate("af_xdp")),
        case("bridge", Forwarder::Bridge, Offloads::Default),
        case("bridge no offloads", Forwarder::Bridge, Offloads::Off),
    ]);
    Work {
        name: "tcp".into(),
        title: "one TCP flow; testpmd's hosts have their offloads off".into(),
        cases,
        targets: vec![
            against_testpmd("optiq af_packet", GOODPUT, 6.0),
            Target::new("optiq af_packet", GOODPUT, Bound::None).over(&["bridge"]),
        ],
        plotted: &[GOODPUT],
        ..Work::default()
    }
}

pub fn default_fabric() -> Work {
    let drivers = ["af_xdp", "af_packet", "net_af_packet"];
    Work {
        name: "gigabit".into(),
        title: "one TCP flow on the default fabric of 1 Gb/s, for each driver".into(),
        cases: drivers.map(Settings::default_fabric).map(optiq).into(),
        plotted: &[GOODPUT, P99],
        ..Work::default()
    }
}

fn iperf3(host: &Host, arguments: &str) -> Result<Child> {
    let mut command = host.namespace.command("iperf3");
    command.args(arguments.split(' '));
    Child::spawn("iperf3", command)
}

fn measure(rig: &Rig, forwarder: &Forwarder, offloads: Offloads) -> Result<Sample> {
    let network = network(2)?;
    for host in network.hosts.iter().filter(|_| offloads == Offloads::Off) {
        let mut command = host.namespace.command("ethtool");
        command.args(["--offload", HOST_DEVICE, "tx", "off"]);
        output_of("ethtool", command)?;
    }
    let running = forwarder.start(rig, &network.switch, Ports::Hosts)?;
    let (client, server) = (&network.hosts[0], &network.hosts[1]);
    let mut listening = iperf3(server, "--server --one-off --forceflush --interval 0")?;
    listening.wait_for("listening")?;

    // iperf3 takes whole seconds.
    let (seconds, address) = (rig.time.as_secs_f64().ceil() as u64, server.addresses.ipv4);
    let arguments = format!("--client {address} --time {seconds} --json --connect-timeout 20000");
    let report = rig.profiled(running.pid(), || {
        iperf3(client, &arguments)?.finish(Duration::from_secs(seconds))
    })?;
    let stopped = running.stop()?;

    let report: Value = serde_json::from_str(&report).context("cannot read iperf3's report")?;
    let figure = |side: &str, name: &str| {
        let figure = report["end"][side][name].as_f64();
        figure.with_context(|| format!("iperf3 reports no {name}: {}", report["error"]))
    };
    let sample = Sample::default()
        .with(GOODPUT, figure("sum_received", "bits_per_second")? / 1e9)
        .with("retransmits", figure("sum_sent", "retransmits")?);
    Ok(match stopped.summary {
        Some(summary) => sample.with(P99, micros(summary.lateness_ns.p99)),
        None => sample,
    })
}
