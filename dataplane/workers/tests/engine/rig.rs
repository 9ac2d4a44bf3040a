//! The live workers, between ports in memory, on a clock that the test moves.

use std::collections::VecDeque;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex};

use optiq_config::Config;
use optiq_control::Model;
use optiq_model::{DropReason, Record, Snapshot};
use optiq_ports::{
    Allocator, Burst, Dropped, Left, Packet, Pool, Port, Receive, Recycler, Stamp, Transmit,
};
use optiq_workers::{Clock, Layout, Worker, Workers};

use crate::traffic::settings;

const BUFFERS: usize = 1 << 14;
/// The ports take packets of this length or more for segments, which they could join.
pub const SEGMENT_BYTES: u32 = 500;

/// Like a real clock, it has moved on each time that it is read.
#[derive(Clone, Default)]
pub struct TestClock(Arc<AtomicU64>);

impl TestClock {
    pub fn pass(&self, ns: u64) {
        self.0.fetch_add(ns, Relaxed);
    }
}

impl Clock for TestClock {
    fn now_ns(&self) -> u64 {
        self.0.fetch_add(7, Relaxed)
    }
}

#[derive(Clone, Copy, Default)]
pub enum Health {
    #[default]
    Well,
    /// Takes one packet a call.
    Slow,
    Blocked,
    Down,
    Panics,
}

#[derive(Default)]
pub struct Cable {
    incoming: VecDeque<(Packet, Stamp)>,
    /// With the time at which each was taken.
    pub outgoing: Vec<(u64, Packet)>,
    /// Whether packets have the time at which they were offered, as from a kernel.
    pub has_stamps: bool,
    pub health: Health,
}

#[derive(Clone)]
struct End(Arc<Mutex<Cable>>, TestClock);

impl Receive for End {
    fn receive(&mut self, burst: &mut Burst) -> Left {
        let mut cable = self.0.lock().unwrap();
        while !burst.is_full()
            && let Some((packet, stamp)) = cable.incoming.pop_front()
        {
            burst.packets.push(packet);
            burst.stamps.extend(cable.has_stamps.then_some(stamp));
        }
        if cable.incoming.is_empty() {
            Left::Nothing
        } else {
            Left::MaybeMore
        }
    }
}

impl Transmit for End {
    fn send(&mut self, burst: &mut Vec<Packet>, dropped: &mut Dropped, _: &mut Recycler) {
        let mut cable = self.0.lock().unwrap();
        let count = match cable.health {
            Health::Well => burst.len(),
            Health::Slow => 1,
            Health::Blocked => 0,
            Health::Down => {
                return dropped.extend(
                    burst
                        .drain(..)
                        .enumerate()
                        .map(|(place, _)| (place, DropReason::LinkDown)),
                );
            }
            Health::Panics => {
                drop(cable);
                panic!("the port broke");
            }
        };
        cable
            .outgoing
            .extend(burst.drain(..count).map(|packet| (self.1.now_ns(), packet)));
    }

    fn joins(&self, packet: &Packet) -> bool {
        packet.wire_len() >= SEGMENT_BYTES
    }
}

/// A packet for a port, or with `None` for all, that says which one it is.
pub fn packet(input: usize, output: Option<usize>, number: u64, len: usize) -> Vec<u8> {
    let to = output.map_or([0xff; 6], |output| [2, 0, 0, 0, 0, output as u8]);
    let mut bytes = [
        &to[..],
        &[2, 0, 0, 0, 1, input as u8, 0x88, 0xb5],
        &number.to_le_bytes(),
    ]
    .concat();
    bytes.resize(len, number as u8);
    bytes
}

pub struct Rig {
    pub config: Config,
    pub model: Model,
    pub layout: Layout,
    pub clock: TestClock,
    pub cables: Vec<Arc<Mutex<Cable>>>,
    pub pool: Arc<Pool>,
    allocator: Mutex<Allocator>,
}

impl Rig {
    pub fn new(ports: usize, fabric: &str, cores: &[usize]) -> (Self, Workers) {
        let routes: String = (0..ports)
            .map(|port| format!("[[route]]\nmac = '02:00:00:00:00:{port:02x}'\nport = '{port}'\n"))
            .collect();
        let (config, model) = settings(ports, &format!("{fabric}\n{routes}"));
        let config = config
            .patched(&serde_json::json!({"runtime": {"cores": cores}}))
            .unwrap();
        let pool = Pool::new(&[BUFFERS]).unwrap();
        let rig = Self {
            allocator: pool.allocator(0).into(),
            pool,
            layout: Layout::new(&config, &[]),
            config,
            model,
            clock: TestClock::default(),
            cables: (0..ports).map(|_| Arc::default()).collect(),
        };
        let port = |cable: &Arc<_>| {
            let end = End(Arc::clone(cable), rig.clock.clone());
            Port {
                receive: Box::new(end.clone()),
                transmit: Box::new(end),
            }
        };
        let mut workers = Workers::new(
            &rig.config,
            &rig.model,
            &rig.layout,
            rig.cables.iter().map(port).collect(),
            true,
        );
        workers.all.iter_mut().for_each(Worker::make_resident);
        (rig, workers)
    }

    pub fn cable(&self, port: usize) -> std::sync::MutexGuard<'_, Cable> {
        self.cables[port].lock().unwrap()
    }

    pub fn offer(&self, input: usize, bytes: &[u8]) {
        self.offer_stamped(input, bytes, self.clock.now_ns());
    }

    pub fn offer_stamped(&self, input: usize, bytes: &[u8], stamp_ns: u64) {
        let packet = Packet::copied(&mut self.allocator.lock().unwrap(), [bytes]).unwrap();
        (self.cable(input).incoming).push_back((packet, stamp_ns.try_into().ok()));
    }

    /// So that the cables allocate nothing.
    pub fn reserve(&self, packets: usize) {
        for port in 0..self.cables.len() {
            self.cable(port).incoming.reserve(packets);
            self.cable(port).outgoing.reserve(packets);
        }
    }

    /// Runs all workers in turn for a time, with a step of 5 µs.
    pub fn run(&self, workers: &mut Workers, ns: u64) {
        for _ in 0..ns / 5000 {
            self.clock.pass(5000);
            for worker in &mut workers.all {
                worker.round(&self.clock, true);
            }
        }
    }

    /// Stops the switch, and returns its counters and its log by id.
    pub fn finish(&self, mut workers: Workers) -> (Snapshot, Vec<Record>) {
        let mut log = workers.close();
        workers.log.unwrap().read(usize::MAX, &mut log);
        log.sort_by_key(|record| (record.id, record.output));
        (workers.counters.snapshot(self.clock.now_ns()), log)
    }
}
