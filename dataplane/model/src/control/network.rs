//! Control in a network. It takes every packet from its arrival to its slots on the output line.

use optiq_control::network::{NetworkFabric, NetworkRules, Planned};
use optiq_control::{Cells, Circuit, Model, PortId, SchedulerFault, Slot};

use super::journeys::Journeys;
use super::show::show_plan;
use crate::descriptor::{Descriptor, PacketMemory};
use crate::drops::DropReason;
use crate::handover::{Arrival, LinkToInput};
use crate::observer::Observer;
use crate::output::Delivery;
use crate::sizing::Sizing;
use crate::stats::Counters;
use crate::sync::Producer;

pub(crate) struct Network {
    pub fabric: NetworkFabric,
    journeys: Journeys,
    /// By output.
    outlets: Vec<Producer<Delivery>>,
    /// Whether it has done anything in this frame.
    has_moved: bool,
}

impl Network {
    pub fn new(
        rules: NetworkRules,
        (model, sizing): (&Model, &Sizing),
        outlets: Vec<Producer<Delivery>>,
        counters: &Counters,
    ) -> Self {
        Self {
            fabric: NetworkFabric::new(rules, model.timing, sizing.in_network),
            journeys: Journeys::new(model, sizing, counters),
            outlets,
            has_moved: false,
        }
    }

    /// Takes a packet whose arrival the network has not been run to.
    #[inline]
    pub fn expect(&mut self, packet: &Descriptor, ports: Circuit, memory: &mut impl PacketMemory) {
        let bulk_dscp = self.fabric.shape().bulk_dscp;
        let is_bulk = bulk_dscp.is_some_and(|dscp| memory.has_dscp(packet.handle, dscp));
        let id = (self.fabric).expect(ports, packet.cells, is_bulk, packet.arrival);
        self.journeys.begin(id, packet);
    }

    /// Takes the inputs' packets that arrive before `end`.
    #[inline]
    pub(super) fn take_arrivals(
        &mut self,
        links: &mut [LinkToInput],
        end: Slot,
        memory: &mut impl PacketMemory,
    ) {
        for (link, input) in links.iter_mut().zip((0..).map(PortId)) {
            while (link.arrivals.peek()).is_ok_and(|it| it.packet.arrival < end)
                && let Ok(Arrival { packet, output }) = link.arrivals.pop()
            {
                self.expect(&packet, Circuit { input, output }, memory);
            }
        }
    }

    /// Does all that happens before `end`, and says whether that was anything.
    #[inline]
    pub fn run(&mut self, end: Slot, context: &mut (impl Observer + PacketMemory)) -> bool {
        let has_moved = self.fabric.run(end, &mut self.journeys.with(context));
        self.has_moved |= has_moved;
        has_moved
    }

    /// Hands the outputs the packets that they have room for, and says whether there were any. One
    /// that is behind holds up nobody else: its packets wait here.
    #[inline]
    fn post(&mut self) -> bool {
        let mut has_moved = false;
        self.fabric.take_delivered(|journey| {
            let outlet = &mut self.outlets[journey.ports.output.index()];
            let is_taken = outlet.push(self.journeys.delivery(journey)).is_ok();
            has_moved |= is_taken;
            is_taken
        });
        has_moved
    }

    /// For a simulation, once the outputs have emptied their rings: gives `take` all that is delivered.
    #[inline]
    pub fn take_delivered(&mut self, mut take: impl FnMut(PortId, Delivery)) {
        self.fabric.take_delivered(|journey| {
            take(journey.ports.output, self.journeys.delivery(journey));
            true
        });
    }

    /// Runs as far as all inputs have reported, or through the end of a frame that all have closed.
    #[inline(never)]
    pub(super) fn step(
        &mut self,
        inputs: &mut [LinkToInput],
        frame_end: Option<Slot>,
        context: &mut (impl Observer + PacketMemory),
    ) -> bool {
        let reported = || inputs.iter().map(|input| input.watermark.get()).min();
        // A packet that arrives as the frame ends belongs to it.
        let end = (frame_end.map(|end| end + Cells(1)).or_else(reported)).unwrap_or_default();
        self.take_arrivals(inputs, end, context);
        self.run(end, context) | self.post()
    }

    /// Schedules the frame's batch, if there are batches, and says whether any packet is on its way.
    pub(super) fn end_frame(
        &mut self,
        frame: u64,
        delay: Cells,
        context: &mut (impl Observer + PacketMemory),
    ) -> Result<bool, SchedulerFault> {
        let was_busy = std::mem::take(&mut self.has_moved) || self.fabric.next_event().is_some();
        if !self.fabric.is_batched() {
            self.journeys.counters.busy_frames.add(was_busy.into());
        } else if let Some(Planned { demand, plan }) = self
            .fabric
            .plan(frame + 1, &mut self.journeys.with(context))?
        {
            let counters = &self.journeys.counters;
            show_plan(frame + 1, (demand, &plan), delay, counters, context);
        }
        Ok(self.fabric.next_event().is_some() || self.fabric.awaits_plan())
    }

    pub(super) fn change(
        &mut self,
        rules: &mut NetworkRules,
        context: &mut (impl Observer + PacketMemory),
    ) {
        self.fabric.change(rules, &mut self.journeys.with(context));
    }

    /// Drops all its packets, once the switch has stopped.
    pub fn abandon(mut self, context: &mut (impl Observer + PacketMemory)) {
        for journey in self.fabric.abandon() {
            self.journeys
                .discard(journey, DropReason::Shutdown, context);
        }
    }
}
