//! The cost of a packet as ports are added: the live workers, between ports in memory.
//!
//! A switch on the wall clock spins whatever its load, so here the clock moves a fixed step for
//! each round of the worker, and the cost is the real time that the rounds take. Packets are in the
//! pool's buffers, as a kernel driver's are, and each input has a burst of the same length a round.

use std::cell::Cell;
use std::process;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};
use optiq_control::Model;
use optiq_model::Sizing;
use optiq_netns::Addresses;
use optiq_ports::{
    Allocator, Burst, Dropped, Left, Packet, Pool, Port, Receive, Recycler, Transmit,
};
use optiq_workers::{Clock, Layout, Worker, Workers};

use crate::compare::{Bound, Case, Sample, Target, Work};
use crate::interrupt;
use crate::rig::{Cores, Rig, Settings};
use crate::sys::{HEAD, Mac};
use crate::traffic::blank_packet;

pub const COST: &str = "ns a packet";
const PORTS: [u8; 6] = [2, 4, 8, 16, 32, 64];
/// Between the packets of all inputs together: 8 Mpps.
const GAP_NS: u64 = 125;
const BURST: u64 = 32;
/// 64 frames, so that the few inside at either end of a round do not count.
const STRETCH_NS: u64 = 64_000_000;

pub fn work() -> Work {
    let name = |ports| format!("{ports} ports");
    let case = |ports: u8| Case {
        place: Some(("optiq".into(), ports.into())),
        ..Case::new(&name(ports), move |rig| {
            Cores::on(&[rig.cores.forwarder], || measure(rig, ports))
        })
    };
    Work {
        name: "ports".into(),
        title: "2 to 64 ports in memory, all to all, 8 Mpps of 60 B in all, 1 ms frames".into(),
        cases: PORTS.map(case).into(),
        targets: vec![Target::new(&name(64), COST, Bound::AtMost(2.0)).over(&[&name(2)])],
        plotted: &[COST],
        across: Some("ports"),
        ..Work::default()
    }
}

#[derive(Default)]
struct SteppedClock(Cell<u64>);

impl Clock for SteppedClock {
    fn now_ns(&self) -> u64 {
        self.0.get()
    }
}

/// Sends to each of the other ports in turn.
struct Input {
    allocator: Allocator,
    header: [u8; HEAD],
    /// Each host's address.
    destinations: Arc<[Mac]>,
    own: usize,
    next: usize,
}

impl Receive for Input {
    fn receive(&mut self, burst: &mut Burst) -> Left {
        self.allocator.collect();
        for _ in 0..BURST {
            for _ in 0..2 {
                self.next = if self.next + 1 == self.destinations.len() {
                    0
                } else {
                    self.next + 1
                };
                if self.next != self.own {
                    break;
                }
            }
            let mut packet = Packet::copied(&mut self.allocator, [&self.header[..]]);
            if let Some(head) = packet.as_mut().and_then(Packet::head_mut) {
                head[..size_of::<Mac>()].copy_from_slice(&self.destinations[self.next]);
            }
            burst.packets.extend(packet);
        }
        Left::Nothing
    }
}

struct Output;

impl Transmit for Output {
    fn send(&mut self, burst: &mut Vec<Packet>, _: &mut Dropped, recycler: &mut Recycler) {
        burst.drain(..).for_each(|packet| recycler.free(packet));
    }
}

fn port(own: usize, addresses: &Arc<[Mac]>, pool: &Arc<Pool>) -> Port {
    Port {
        receive: Box::new(Input {
            allocator: pool.allocator(own),
            header: blank_packet(addresses[own], addresses[own], HEAD).head,
            destinations: addresses.clone(),
            own,
            next: own,
        }),
        transmit: Box::new(Output),
    }
}

/// Runs for at least so long, and says how long it took.
fn run(workers: &mut Workers, clock: &SteppedClock, time: Duration) -> Result<Duration> {
    let (start, step_ns) = (
        Instant::now(),
        GAP_NS * BURST * workers.counters.ports() as u64,
    );
    loop {
        for _ in 0..STRETCH_NS / step_ns {
            clock.0.set(clock.now_ns() + step_ns);
            for worker in &mut workers.all {
                worker.round(clock, true);
            }
        }
        interrupt::check()?;
        if start.elapsed() >= time {
            return Ok(start.elapsed());
        }
    }
}

fn measure(rig: &Rig, ports: u8) -> Result<Sample> {
    let settings = Settings::default_fabric("auto").fabric("100Gbps", "1ms", "1us");
    let config = settings.parsed_star(ports, rig)?;
    let (model, layout) = (Model::new(&config)?, Layout::new(&config, &[]));
    let clock = SteppedClock::default();
    let pool = Pool::new(&vec![
        Sizing::live(&config, &model).packets_held();
        ports.into()
    ])?;
    let addresses = (0..ports)
        .map(|host| Addresses::of_host(host).mac)
        .collect();
    let ends = (0..ports.into()).map(|index| port(index, &addresses, &pool));
    let mut workers = Workers::new(&config, &model, &layout, ends.collect(), false);
    workers.all.iter_mut().for_each(Worker::make_resident);

    run(&mut workers, &clock, rig.time / 10)?;
    let before = workers.counters.snapshot(clock.now_ns());
    let took = rig.profiled(Some(process::id()), || run(&mut workers, &clock, rig.time))?;
    let after = workers.counters.snapshot(clock.now_ns());

    let sent = after.sent - before.sent;
    let offered = (after.elapsed_ns - before.elapsed_ns) / GAP_NS;
    let dropped = after.dropped.total();
    ensure!(
        dropped == 0 && sent.abs_diff(offered) <= offered / 100,
        "it did not carry the load: of {offered} packets it sent {sent} and dropped {dropped}"
    );
    let frames = (after.frames - before.frames).max(1) as f64;
    let configurations = (after.configurations - before.configurations) as f64;
    Ok(Sample::default()
        .with(COST, took.as_nanos() as f64 / sent as f64)
        .with("configurations a frame", configurations / frames))
}
