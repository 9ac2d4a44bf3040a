//! What control keeps of the packets in a network: descriptors, buffers and counts.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::sync::Arc;

use optiq_control::network::{Journey, Loss, Outcomes, PacketId};
use optiq_control::{Cells, Circuit, Model, Path, Slot, Slots};

use crate::descriptor::{Descriptor, PacketMemory, discard};
use crate::drops::DropReason;
use crate::observer::{Observer, Record};
use crate::output::{Delivery, Departure};
use crate::sizing::Sizing;
use crate::stats::{Counters, FabricCounters, RowCounters, VoqCounters};
use crate::voq::Buffers;

#[derive(Clone, Copy)]
pub(crate) struct Held {
    packet: Descriptor,
    /// The end of its last slot on the output line, once it has slots there.
    left: Slot,
    is_admitted: bool,
    is_marked: bool,
}

const VACANT: Held = Held {
    packet: Descriptor::NONE,
    left: Slot(0),
    is_admitted: false,
    is_marked: false,
};

pub(super) struct Journeys {
    /// By id.
    held: Vec<Held>,
    /// By input. It is empty if buffers are only a guard on memory.
    buffers: Vec<Buffers>,
    /// How many more packets that guard allows.
    spare: usize,
    /// When each buffer that is sure to be free will be.
    freed: BinaryHeap<Reverse<(Slot, Circuit)>>,
    flight: Slots,
    has_pairs: bool,
    rows: Vec<Arc<RowCounters>>,
    pub counters: Arc<FabricCounters>,
}

impl Journeys {
    pub fn new(model: &Model, sizing: &Sizing, Counters { rows, fabric, .. }: &Counters) -> Self {
        let counted = (0..model.ports).filter(|_| sizing.flight > Slots(0));
        Self {
            held: vec![VACANT; sizing.in_network + 1],
            buffers: counted.map(|_| Buffers::new(sizing, model.ports)).collect(),
            spare: sizing.buffers * model.ports,
            freed: BinaryHeap::with_capacity(sizing.in_network),
            flight: sizing.flight,
            has_pairs: rows.iter().all(|row| !row.voqs.is_empty()),
            rows: rows.clone(),
            counters: fabric.clone(),
        }
    }

    #[inline]
    pub fn with<'a, C>(&'a mut self, context: &'a mut C) -> InContext<'a, C> {
        InContext(self, context)
    }

    #[inline]
    pub fn begin(&mut self, id: PacketId, packet: &Descriptor) {
        if id.index() >= self.held.len() {
            self.held.resize(2 * id.index(), VACANT);
        }
        self.held[id.index()] = Held {
            packet: *packet,
            ..VACANT
        };
    }

    #[inline]
    pub fn delivery(&self, journey: Journey) -> Delivery {
        let Held { packet, left, .. } = &self.held[journey.id.index()];
        Delivery {
            departure: Departure::of_journey(packet, journey, *left),
            id: packet.id,
        }
    }

    /// A large network has none.
    #[inline]
    fn pair_counters(&self, ports: Circuit) -> Option<&VoqCounters> {
        (self.has_pairs).then(|| &self.rows[ports.input.index()].voqs[ports.output.index()])
    }

    /// Notes that a packet no longer waits, and that its buffer is free from a time.
    #[inline]
    fn end(&mut self, Journey { id, ports, .. }: Journey, free: Slot) {
        let held = &mut self.held[id.index()];
        if !std::mem::take(&mut held.is_admitted) {
            return;
        }
        let cells = u64::from(held.packet.cells);
        if let Some(pair) = self.pair_counters(ports) {
            pair.waiting.set(pair.waiting.get() - cells);
        }
        match self.buffers.is_empty() {
            true => self.spare += 1,
            false => self.freed.push(Reverse((free, ports))),
        }
    }

    #[cold]
    pub fn discard(
        &mut self,
        journey: Journey,
        reason: DropReason,
        context: &mut (impl Observer + PacketMemory),
    ) {
        self.end(journey, Slot(0));
        let (packet, Circuit { input, output }) =
            (&self.held[journey.id.index()].packet, journey.ports);
        let record = Record {
            hops: journey.hops,
            is_bulk: journey.is_bulk,
            ..packet.record(input, output)
        };
        discard(
            (record, packet.handle),
            reason,
            &self.rows[input.index()].dropped,
            context,
        );
    }
}

pub(super) struct InContext<'a, C>(&'a mut Journeys, &'a mut C);

impl<C: Observer + PacketMemory> Outcomes for InContext<'_, C> {
    #[inline]
    fn admit(&mut self, Journey { id, ports, .. }: Journey, now: Slot) -> bool {
        let journeys = &mut *self.0;
        while let Some(&Reverse((_, ports))) = journeys.freed.peek().filter(|it| it.0.0 <= now) {
            journeys.buffers[ports.input.index()].give_back(ports.output, 1);
            journeys.freed.pop();
        }
        match journeys.buffers.get_mut(ports.input.index()) {
            Some(buffers) if buffers.share_now(ports.output) > 0 => buffers.take(ports.output, 1),
            None if journeys.spare > 0 => journeys.spare -= 1,
            _ => return false,
        }
        let held = &mut journeys.held[id.index()];
        held.is_admitted = true;
        let cells = held.packet.cells.into();
        journeys
            .pair_counters(ports)
            .inspect(|pair| pair.waiting.add(cells));
        true
    }

    #[inline]
    fn carry(&mut self, uplink: usize, Cells(cells): Cells) {
        self.0.counters.cells[Path::Circuit as usize].add(cells);
        self.0.counters.uplinks[uplink].add(cells);
    }

    fn mark(&mut self, Journey { id, ports, .. }: Journey) {
        let held = &mut self.0.held[id.index()];
        if !std::mem::replace(&mut held.is_marked, true) && self.1.mark(held.packet.handle) {
            self.0.rows[ports.input.index()].ecn_marked.add(1);
        }
    }

    fn drop(&mut self, journey: Journey, loss: Loss) {
        let reason = match loss {
            Loss::NoBuffer => DropReason::NoBuffer,
            Loss::QueueFull => DropReason::VoqFull,
            Loss::NoRoute => DropReason::NoRoute,
            Loss::TooLong => DropReason::TooLong,
            Loss::HopLimit => DropReason::HopLimit,
        };
        self.0.discard(journey, reason, self.1);
    }

    #[inline]
    fn deliver(&mut self, journey: Journey, left: Slot) {
        let held = &mut self.0.held[journey.id.index()];
        held.left = left;
        let cells = held.packet.cells.into();
        (self.0.pair_counters(journey.ports)).inspect(|pair| pair.carried.add(cells));
        self.0.end(journey, left + self.0.flight);
    }
}
