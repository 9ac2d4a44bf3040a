//! Packets that circulate through a forwarder whose ports are the two ends of one veth pair.

use std::fs;
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use optiq_netns::{Device, Namespace, Wire, port_name};

use super::{TESTPMDS, against_testpmd};
use crate::compare::{Bound, Case, Sample, Target, Work};
use crate::interrupt::{self, pause};
use crate::rig::{Cores, Forwarder, Placement, Ports, Rig, Settings, Ticks, network};
use crate::sys::PacketSocket;
use crate::traffic::blank_packet;

pub const RATE: &str = "Mpps";
pub const WARM_UP: Duration = Duration::from_millis(200);
/// Half go each way.
const CIRCULATING: usize = 512;
const PATIENCE: Duration = Duration::from_secs(20);

fn case(name: &str, forwarder: Forwarder, len: usize) -> Case {
    Case::new(name, move |rig| measure(rig, &forwarder, len))
}

pub fn work(len: usize) -> Work {
    let optiq = |driver| Forwarder::Optiq(Settings::for_rate(driver));
    let mut cases = vec![case("optiq af_xdp", optiq("af_xdp"), len)];
    cases.extend(TESTPMDS.map(|(name, testpmd)| case(name, testpmd, len)));
    cases.push(case("optiq af_packet", optiq("af_packet"), len));
    cases.push(case("bridge", Forwarder::Bridge, len));
    Work {
        name: format!("loop-{len}"),
        title: format!("veth loop, {CIRCULATING} packets of {len} B"),
        cases,
        targets: vec![
            against_testpmd("optiq af_xdp", RATE, 1.0),
            Target::new("optiq af_xdp", RATE, Bound::None).over(&["bridge"]),
        ],
        plotted: &[RATE],
        ..Work::default()
    }
}

pub fn second_core() -> Work {
    let title = "what a second core adds to the veth loop of 60 B, on AF_XDP";
    on_one_core_and_two("cores-loop", title, "af_xdp", |name, it| case(name, it, 60))
}

pub fn on_one_core_and_two(
    name: &str,
    title: &str,
    driver: &'static str,
    case: fn(&str, Forwarder) -> Case,
) -> Work {
    let [one, two] = ["optiq 1 core", "optiq 2 cores"];
    let case = |name| {
        let settings = Settings {
            placement: if name == two {
                Placement::TwoCores
            } else {
                Placement::OneCore
            },
            ..Settings::for_rate(driver)
        };
        case(name, Forwarder::Optiq(settings))
    };
    Work {
        name: name.into(),
        title: title.into(),
        cases: [one, two].map(case).into(),
        targets: vec![Target::new(two, RATE, Bound::None).over(&[one])],
        plotted: &[RATE],
        ..Work::default()
    }
}

fn measure(rig: &Rig, forwarder: &Forwarder, len: usize) -> Result<Sample> {
    let namespace = network(0)?.switch;
    let ends = [0, 1].map(|index| namespace.device(&port_name(index)));
    ends[0].pair_with(&ends[1], Wire::default())?;
    ends.iter().try_for_each(|end| end.set_up(true))?;
    let running = forwarder.start(rig, &namespace, Ports::EachOther)?;
    // The kernel's share of the work stays on the core that starts it.
    Cores::on(&[rig.cores.forwarder], || inject(&ends, len))?;
    pause(WARM_UP)?;

    let (before, after) = rig.profiled(running.pid(), || {
        let before = Counters::read(&namespace)?;
        pause(rig.time)?;
        Ok((before, Counters::read(&namespace)?))
    })?;
    let end = await_another_lap(&namespace, &after)?;
    let lost = end.dropped.max(running.stop()?.dropped);

    let packets = after.received.iter().sum::<u64>() - before.received.iter().sum::<u64>();
    let seconds = (after.at - before.at).as_secs_f64();
    let busy = after.ticks.cores_busy_since(before.ticks);
    let is_crowded = busy > forwarder.cores() + 0.5;
    let note = "some packets were lost, so fewer circulated";
    Ok(Sample::default()
        .with(RATE, packets as f64 / seconds / 1e6)
        .with("cores busy", busy)
        .with("lost", lost as f64)
        .noting((lost > 0).then_some(note))
        .noting(is_crowded.then_some("another core was busy, with its packets or something else")))
}

fn inject(ends: &[Device; 2], len: usize) -> Result<()> {
    let stations = [[2, 0, 0, 0, 0, 1], [2, 0, 0, 0, 1, 1]];
    let start = Instant::now();
    for (side, end) in ends.iter().enumerate() {
        let index = end.link()?.index;
        let socket = end.namespace().run(|| PacketSocket::for_sending(index))?;
        let packets = [blank_packet(stations[side], stations[1 - side], len); CIRCULATING / 2];
        let mut left = &packets[..];
        while !left.is_empty() {
            interrupt::check()?;
            ensure!(start.elapsed() < PATIENCE, "the loop takes no packets");
            left = &left[socket.send(left)?..];
        }
    }
    Ok(())
}

/// Fails unless packets still go round, both ways.
fn await_another_lap(namespace: &Namespace, since: &Counters) -> Result<Counters> {
    loop {
        let now = Counters::read(namespace)?;
        if (0..2).all(|end| now.received[end] > since.received[end] + CIRCULATING as u64) {
            return Ok(now);
        }
        ensure!(
            since.at.elapsed() < PATIENCE,
            "the packets stopped circulating"
        );
        pause(Duration::from_millis(5))?;
    }
}

/// The kernel's, for the two ends.
struct Counters {
    received: [u64; 2],
    dropped: u64,
    at: Instant,
    ticks: Ticks,
}

impl Counters {
    fn read(namespace: &Namespace) -> Result<Self> {
        let read = || {
            Ok((
                fs::read_to_string("/proc/thread-self/net/dev")?,
                Instant::now(),
            ))
        };
        let (table, at) = namespace.run(read)?;
        let [Some(a), Some(b)] = [0, 1].map(|index| row(&table, &port_name(index))) else {
            bail!("the kernel shows no counters for the loop");
        };
        Ok(Self {
            received: [a.0, b.0],
            dropped: a.1 + b.1,
            at,
            ticks: Ticks::now(),
        })
    }
}

/// The packets that a device received, and those that it dropped either way.
fn row(table: &str, device: &str) -> Option<(u64, u64)> {
    let mut rows = table.lines().filter_map(|line| line.split_once(':'));
    let (_, figures) = rows.find(|(name, _)| name.trim() == device)?;
    let figure = |column| figures.split_whitespace().nth(column)?.parse::<u64>().ok();
    Some((figure(1)?, figure(3)? + figure(11)?))
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_row_gives_packets_received_and_drops() {
        let table = " face |bytes packets\n p10: 9 9 9 9 9 9 9 9 9 9 9 9 9 9 9 9\n  \
                     p1:6000 100 0 2 0 0 0 0 5400 90 0 3 0 0 0 0\n";
        assert_eq!(super::row(table, "p1"), Some((100, 5)));
        assert_eq!(super::row(table, "p0"), None);
    }
}
