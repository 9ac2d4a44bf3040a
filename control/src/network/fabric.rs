//! A network's packets on their way, from their arrival to their slots on the output line.
//!
//! The caller reports arrivals ahead of their time and moves time on. How it divides time into steps
//! changes nothing.

use optiq_config::MAX_PORTS;

use super::batches::Planned;
use super::calendar::Calendar;
use super::rules::NetworkRules;
use super::uplinks::{Action, Uplinks};
use crate::nodes::queue::{Loss, Packet, PacketId, Packets, Queue};
use crate::nodes::shape::NetworkShape;
use crate::{Cells, Circuit, PortId, SchedulerFault, Slot, Tick, Timing};

/// A packet's order is one more than its input, and below that its number on the input.
const NUMBER_BITS: u32 = u64::BITS - (MAX_PORTS.ilog2() + 1);

/// What is known of a packet that leaves the network, or is dropped in it.
#[derive(Clone, Copy, Debug)]
pub struct Journey {
    pub id: PacketId,
    /// Its input and output.
    pub ports: Circuit,
    pub hops: u8,
    pub is_bulk: bool,
}

/// Hears what becomes of packets. An id may be given out again once its packet is dropped or taken.
pub trait Outcomes {
    /// Whether a packet that arrives now has a buffer.
    fn admit(&mut self, journey: Journey, now: Slot) -> bool;

    /// Cells go on an uplink, which is numbered `node × uplinks + uplink`.
    fn carry(&mut self, uplink: usize, cells: Cells);

    /// A packet joins a queue that is over the ECN threshold.
    fn mark(&mut self, journey: Journey);

    fn drop(&mut self, journey: Journey, loss: Loss);

    /// A packet has its slots on its output line, which end at `left`.
    fn deliver(&mut self, journey: Journey, left: Slot);
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Event {
    AtNode(PacketId),
    Recall(u16),
}

#[derive(Clone, Copy, Default)]
struct OutputLine {
    /// The end of the last packet's last slot.
    free: Slot,
    /// The packets that have their slots, and have not been taken.
    delivered: Queue,
}

pub struct NetworkFabric {
    rules: NetworkRules,
    timing: Timing,
    /// All that happens before this has been done.
    now: Slot,
    packets: Packets,
    calendar: Calendar<Event>,
    uplinks: Uplinks,
    /// The packets that are at a node at this tick, with their order.
    due: Vec<(u64, PacketId)>,
    /// For each input, the order of its last packet.
    orders: Box<[u64]>,
    outputs: Box<[OutputLine]>,
    /// The outputs that have packets to be taken.
    delivering: Vec<PortId>,
}

impl Packets {
    #[inline]
    fn journey(&self, id: PacketId) -> Journey {
        let Packet { input, output, .. } = self[id];
        Journey {
            id,
            ports: Circuit { input, output },
            hops: self[id].hops,
            is_bulk: self[id].is_bulk,
        }
    }
}

impl NetworkFabric {
    /// It allocates nothing until it holds more than `room` packets.
    pub fn new(rules: NetworkRules, timing: Timing, room: usize) -> Self {
        let NetworkShape { nodes, uplinks, .. } = rules.shape;
        let ports = nodes * rules.shape.hosts_per_node;
        Self {
            rules,
            timing,
            now: Slot(0),
            packets: Packets::with_room(room),
            calendar: Calendar::with_room(room + nodes * uplinks),
            uplinks: Uplinks::new(nodes, uplinks),
            due: Vec::with_capacity(room),
            orders: (1..=ports as u64).map(|it| it << NUMBER_BITS).collect(),
            outputs: vec![OutputLine::default(); ports].into(),
            delivering: Vec::with_capacity(ports),
        }
    }

    /// The most memory that it needs for each packet.
    pub const PACKET_BYTES: usize = size_of::<Packet>() + size_of::<(u64, Event)>();

    #[inline]
    pub fn shape(&self) -> &NetworkShape {
        &self.rules.shape
    }

    /// With those that are delivered and have not been taken.
    #[inline]
    pub fn packets(&self) -> usize {
        self.packets.count()
    }

    /// Adds a packet that is at its input's node at `arrival`, to which time has not been run yet.
    /// An input's packets must come in their order.
    #[inline]
    pub fn expect(&mut self, ports: Circuit, cells: u32, is_bulk: bool, arrival: Slot) -> PacketId {
        let (Circuit { input, output }, shape) = (ports, &self.rules.shape);
        self.orders[input.index()] += 1;
        let id = self.packets.add(Packet {
            order: self.orders[input.index()],
            cells,
            node: shape.node_of(input) as u16,
            destination: shape.node_of(output) as u16,
            input,
            output,
            is_bulk,
            ..Packet::default()
        });
        (self.calendar).add(self.timing.tick_at_or_after(arrival), Event::AtNode(id));
        id
    }

    #[inline]
    fn next_tick(&self) -> Option<Tick> {
        match (self.calendar.first(), self.uplinks.next_change()) {
            (Some(event), Some(change)) => Some(event.min(change)),
            (event, change) => event.or(change),
        }
    }

    /// Nothing happens before this slot boundary, unless a packet arrives or a batch is planned.
    #[inline]
    pub fn next_event(&self) -> Option<Slot> {
        (self.next_tick()).map(|tick| self.timing.slot_at_or_before_tick(tick))
    }

    /// Whether a batch scheduler plans its circuits.
    pub fn is_batched(&self) -> bool {
        self.rules.batches.is_some()
    }

    /// Whether packets wait for the next frame's plan.
    pub fn awaits_plan(&self) -> bool {
        (self.rules.batches.as_ref()).is_some_and(|batches| batches.has_packets())
    }

    /// Does all that happens before `end`, and says whether that was anything.
    #[inline]
    pub fn run(&mut self, end: Slot, outcomes: &mut impl Outcomes) -> bool {
        self.now = self.now.max(end);
        let (end, mut has_moved) = (self.timing.tick_at_or_after(end), false);
        while let Some(tick) = self.next_tick().filter(|&tick| tick < end) {
            self.run_tick(tick, outcomes);
            has_moved = true;
        }
        has_moved
    }

    fn run_tick(&mut self, now: Tick, outcomes: &mut impl Outcomes) {
        let (mut due, packets) = (std::mem::take(&mut self.due), &self.packets);
        (self.uplinks).begin(now, &mut self.rules, packets, |id| {
            due.push((packets[id].order, id))
        });
        self.calendar.take(now, |event| match event {
            Event::AtNode(id) => due.push((packets[id].order, id)),
            Event::Recall(node) => self.uplinks.recall(node.into()),
        });
        due.sort_unstable_by_key(|&(order, _)| order);
        let slot = self.timing.slot_at_or_before_tick(now);
        for (_, id) in due.drain(..) {
            let (node, destination) = self.packets[id].ends();
            let has_buffer = std::mem::replace(&mut self.packets[id].has_arrived, true)
                || outcomes.admit(self.packets.journey(id), slot);
            let waiting = match node == destination {
                _ if !has_buffer => Err(Loss::NoBuffer),
                true => self.deliver(id, slot, outcomes),
                false => self.enqueue(id, now, self.rules.limits.drop_above),
            };
            self.report(id, waiting, outcomes);
        }
        self.due = due;

        let (shape, timing) = (self.rules.shape, &self.timing);
        let act = |action, packets: &Packets| match action {
            Action::Send(id, uplink) => {
                let cells = packets[id].cells();
                outcomes.carry(uplink, cells);
                (self.calendar).add(shape.ready_at_peer(now, cells, timing), Event::AtNode(id));
            }
            Action::Recall(node, tick) => self.calendar.add(tick, Event::Recall(node as u16)),
        };
        (self.uplinks).choose(now, &mut self.rules, &mut self.packets, act);
    }

    /// Gives the cells that it found waiting.
    #[inline]
    fn enqueue(&mut self, id: PacketId, now: Tick, limit: Cells) -> Result<Cells, Loss> {
        let (packet, shape) = (&mut self.packets[id], self.rules.shape);
        let class = self.rules.class_of(packet);
        let (queue, waiting) = self.rules.route(packet, class, now, &self.uplinks.slice)?;
        if packet.hops >= shape.hop_limit {
            return Err(Loss::HopLimit);
        } else if waiting + packet.cells() > limit {
            return Err(Loss::QueueFull);
        } else if let Some(class) = class {
            self.uplinks.add(packet.node.into(), class);
        }
        queue.push(id, &mut self.packets);
        Ok(waiting)
    }

    /// Gives the cells that it found waiting.
    #[inline]
    fn deliver(
        &mut self,
        id: PacketId,
        now: Slot,
        outcomes: &mut impl Outcomes,
    ) -> Result<Cells, Loss> {
        let (output, cells) = (self.packets[id].output.index(), self.packets[id].cells());
        let line = &mut self.outputs[output];
        let waiting = Cells(line.free.0.saturating_sub(now.0));
        if waiting + cells > self.rules.limits.drop_above {
            return Err(Loss::QueueFull);
        }
        line.free = now + waiting + cells;
        if line.delivered.head().is_none() {
            self.delivering.push(self.packets[id].output);
        }
        line.delivered.push(id, &mut self.packets);
        outcomes.deliver(self.packets.journey(id), line.free);
        Ok(waiting)
    }

    #[inline]
    fn report(&mut self, id: PacketId, waiting: Result<Cells, Loss>, outcomes: &mut impl Outcomes) {
        match (waiting, self.rules.limits.mark_above) {
            (Ok(waiting), Some(threshold)) if waiting > threshold => {
                outcomes.mark(self.packets.journey(id))
            }
            (Ok(_), _) => {}
            (Err(loss), _) => {
                outcomes.drop(self.packets.journey(id), loss);
                self.packets.remove(id);
            }
        }
    }

    /// Gives `take` each output's packets in their order, for as long as it takes them.
    #[inline]
    pub fn take_delivered(&mut self, mut take: impl FnMut(Journey) -> bool) {
        self.delivering.retain(|output| {
            let queue = &mut self.outputs[output.index()].delivered;
            while let Some(id) = queue.head().filter(|&id| take(self.packets.journey(id))) {
                queue.pop(&self.packets);
                self.packets.remove(id);
            }
            queue.head().is_some()
        });
    }

    /// With a batch scheduler, plans all that waits for `frame`. Time must have been run to its start.
    pub fn plan(
        &mut self,
        frame: u64,
        outcomes: &mut impl Outcomes,
    ) -> Result<Option<Planned<'_>>, SchedulerFault> {
        let Some(batches) = &mut self.rules.batches else {
            return Ok(None);
        };
        batches.plan(
            frame,
            &mut self.packets,
            |uplink, cells| outcomes.carry(uplink, cells),
            |id, slot| (self.calendar).add(self.timing.tick_at_or_after(slot), Event::AtNode(id)),
        )
    }

    /// Swaps the rules, and routes the packets that wait again. None is dropped for a limit.
    pub fn change(&mut self, rules: &mut NetworkRules, outcomes: &mut impl Outcomes) {
        std::mem::swap(&mut self.rules, rules);
        let now = self.timing.tick_at_or_after(self.now);
        let timetables = [rules.timetable(), self.rules.timetable()];
        self.uplinks.change(now, timetables, self.rules.dark);
        for queue in rules.queues() {
            while let Some(id) = queue.pop(&self.packets) {
                let queued = self.enqueue(id, now, Cells(u64::MAX));
                self.report(id, queued.map(|_| Cells(0)), outcomes);
            }
        }
    }

    /// Every packet that it has, once the switch has stopped.
    pub fn abandon(&self) -> impl Iterator<Item = Journey> {
        self.packets.ids().map(|id| self.packets.journey(id))
    }
}
