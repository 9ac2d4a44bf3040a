//! The hosts' side of a simulated switch: packets go in, and come back out in the order of time.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use optiq_config::Config;
use optiq_control::{Demand, Model, PortId, Random, SchedulerFault, Slot, Timing};
use optiq_model::{FrameView, Observer, Record, Simulation, Snapshot, Verdict};

use crate::inside::Inside;
use crate::transport::Packet;

const AVERAGED_ACKS: u64 = 64;

/// A place in the table of connections, and which of its tenants is meant.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct ConnectionId {
    pub place: u32,
    pub generation: u32,
}

pub struct Carried {
    pub connection: ConnectionId,
    pub packet: Packet,
    pub is_marked: bool,
    pub is_dropped: bool,
}

/// Hears of each packet's fate, and passes all on to the user's observer.
struct Tap<'a> {
    observer: &'a mut dyn Observer,
    inside: Inside<Carried>,
    /// The time at which each leaves, or is known to be dropped, and its id.
    fates: BinaryHeap<Reverse<(u64, u64)>>,
    /// The switch takes every packet for ECN-capable, and so counts too many.
    marks: u64,
    ack_transit_ns: Option<u64>,
    jitter: Jitter,
}

/// Hosts take up to a full packet's time to act on an acknowledgement. With none, senders would lock
/// to one phase of a queue, and the same one would get the marks and the drops each time.
struct Jitter {
    random: Random,
    most_ns: usize,
    /// When each host acts on its latest. It takes them in order.
    latest_ns: Vec<u64>,
}

impl Jitter {
    fn delay(&mut self, host: PortId, departure_ns: u64) -> u64 {
        let latest_ns = &mut self.latest_ns[host.index()];
        *latest_ns = (departure_ns + self.random.below(self.most_ns) as u64).max(*latest_ns);
        *latest_ns
    }
}

impl Observer for Tap<'_> {
    fn packet(&mut self, record: &Record) {
        self.observer.packet(record);
        let Some(carried) = self.inside.get(record.id) else {
            return;
        };
        let mut due_ns = record.departure_ns;
        carried.is_dropped = record.dropped.is_some();
        if !carried.is_dropped && matches!(carried.packet, Packet::Ack(_)) {
            let transit_ns = record.departure_ns - record.received_ns;
            let mean_ns = self.ack_transit_ns.get_or_insert(transit_ns);
            *mean_ns = *mean_ns - *mean_ns / AVERAGED_ACKS + transit_ns / AVERAGED_ACKS;
            due_ns = self.jitter.delay(record.output, due_ns);
        }
        self.fates.push(Reverse((due_ns, record.id)));
    }

    fn marked(&mut self, id: u64) {
        if let Some(carried) = self.inside.get(id)
            && let Packet::Data {
                is_ecn_capable: true,
                ..
            } = carried.packet
        {
            self.marks += u64::from(!carried.is_marked);
            carried.is_marked = true;
        }
    }

    fn has_failed(&self) -> bool {
        self.observer.has_failed()
    }

    fn frame(&mut self, view: &FrameView) {
        self.observer.frame(view);
    }

    fn skip_frames(&mut self, count: u64, demand: &Demand) -> bool {
        self.observer.skip_frames(count, demand)
    }
}

/// Where a packet goes, and how.
#[derive(Clone, Copy)]
pub struct Route {
    pub from: PortId,
    pub to: PortId,
    pub is_bulk: bool,
}

pub struct Hosts<'a> {
    simulation: Simulation<Tap<'a>>,
    timing: Timing,
    /// When each input line has sent all that it was offered.
    line_ends: Vec<Slot>,
    /// How far the switch has run.
    now_ns: u64,
}

impl<'a> Hosts<'a> {
    pub fn new(config: &Config, model: &Model, observer: &'a mut dyn Observer) -> Self {
        let tap = Tap {
            observer,
            inside: Inside::new(),
            fates: BinaryHeap::new(),
            marks: 0,
            ack_transit_ns: None,
            jitter: Jitter {
                random: Random(0),
                most_ns: model.timing.nanos(Slot(0) + model.timing.full_packet) as usize,
                latest_ns: vec![0; model.ports],
            },
        };
        Self {
            simulation: Simulation::new(config, model, tap),
            timing: model.timing,
            line_ends: vec![Slot(0); model.ports],
            now_ns: 0,
        }
    }

    #[inline]
    pub fn send(&mut self, now_ns: u64, route: Route, bytes: u32, carried: Carried) {
        let id = self.simulation.observer().inside.insert(carried);
        self.now_ns = now_ns;
        let end = &mut self.line_ends[route.from.index()];
        *end = self.timing.slot_at_or_after(now_ns).max(*end) + self.timing.cells(bytes);
        let offer = match route.is_bulk {
            true => Simulation::offer_bulk,
            false => Simulation::offer,
        };
        offer(
            &mut self.simulation,
            id,
            now_ns,
            route.from,
            Verdict::Forward(route.to),
            bytes,
        );
    }

    /// The round trip that packets as small as acknowledgements have had of late, if any have crossed.
    pub fn handshake_ns(&mut self) -> Option<u64> {
        (self.simulation.observer().ack_transit_ns).map(|ns| 2 * ns)
    }

    /// The last whole nanosecond before a line that has been sent on falls idle.
    pub fn line_ends_ns(&self, host: PortId) -> u64 {
        self.timing.nanos(self.line_ends[host.index()]) - 1
    }

    /// Runs the switch until a packet's fate is due, but not past `limit_ns`. Gives the fate's time.
    #[inline]
    pub fn run_to_next_fate(&mut self, limit_ns: u64) -> Option<u64> {
        loop {
            let fate = self.simulation.observer().fates.peek();
            let due_ns = fate
                .map(|Reverse(fate)| fate.0)
                .filter(|&ns| ns <= limit_ns);
            match self.simulation.next_event_ns() {
                Some(event_ns) if event_ns <= due_ns.unwrap_or(limit_ns) => {
                    self.simulation.advance_to(event_ns);
                    self.now_ns = event_ns;
                }
                _ => return due_ns.map(|due_ns| due_ns.max(self.now_ns)),
            }
        }
    }

    #[inline]
    pub fn take_fate(&mut self) -> Option<Carried> {
        let tap = self.simulation.observer();
        let Reverse((_, id)) = tap.fates.pop()?;
        tap.inside.remove(id)
    }

    pub fn has_failed(&self) -> bool {
        self.simulation.has_failed()
    }

    pub fn finish(self) -> Result<Snapshot, SchedulerFault> {
        let (mut counts, tap) = self.simulation.finish()?;
        counts.ecn_marked = tap.marks;
        Ok(counts)
    }
}
