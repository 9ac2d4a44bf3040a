//! Control in a network. It takes every packet from its arrival to its slots on the output line.

use std::sync::Arc;

use optiq_control::network::{NetworkFabric, NetworkRules, Planned};
use optiq_control::{Circuit, Model, PortId, SchedulerFault, Slot};

use super::journeys::Journeys;
use crate::descriptor::{Descriptor, PacketMemory};
use crate::drops::DropReason;
use crate::handover::LinkToInput;
use crate::observer::Observer;
use crate::output::Delivery;
use crate::sizing::Sizing;
use crate::stats::{FabricCounters, RowCounters};
use crate::sync::Producer;

pub(crate) struct Network {
    pub fabric: NetworkFabric,
    journeys: Journeys,
    /// By output.
    outlets: Vec<Producer<Delivery>>,
    /// Whether it has done anything in this frame.
    pub(super) has_moved: bool,
}

impl Network {
    pub fn new(
        rules: NetworkRules,
        (model, sizing): (&Model, &Sizing),
        outlets: Vec<Producer<Delivery>>,
        counters: (Vec<Arc<RowCounters>>, Arc<FabricCounters>),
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

    /// Takes an input's packets that arrive before `end`.
    #[inline]
    pub(super) fn take_arrivals(
        &mut self,
        (input, link): (PortId, &mut LinkToInput),
        end: Slot,
        memory: &mut impl PacketMemory,
    ) {
        while (link.arrivals.peek()).is_ok_and(|it| it.packet.arrival < end)
            && let Ok(arrival) = link.arrivals.pop()
        {
            let output = arrival.output;
            self.expect(&arrival.packet, Circuit { input, output }, memory);
        }
    }

    /// Does all that happens before `end`, and says whether that was anything.
    #[inline]
    pub fn run(&mut self, end: Slot, context: &mut (impl Observer + PacketMemory)) -> bool {
        let has_moved = self.fabric.run(end, &mut self.journeys.with(context));
        self.has_moved |= has_moved;
        has_moved
    }

    /// Hands an output as many of its packets as it has room for, and says whether there were any.
    #[inline]
    pub fn post(&mut self, output: PortId) -> bool {
        let (outlet, mut has_moved) = (&mut self.outlets[output.index()], false);
        self.fabric.take_delivered(output, |journey| {
            let is_taken = outlet.push(self.journeys.delivery(journey)).is_ok();
            has_moved |= is_taken;
            is_taken
        });
        has_moved
    }

    /// An output that is behind holds up nobody else: its packets wait here.
    #[inline]
    pub(super) fn post_all(&mut self) -> bool {
        let (mut from, mut has_moved) = (0, false);
        while let Some(output) = self.fabric.next_delivered(from) {
            has_moved |= self.post(output);
            from = output.index() + 1;
        }
        has_moved
    }

    pub(super) fn plan(
        &mut self,
        frame: u64,
        context: &mut (impl Observer + PacketMemory),
    ) -> Result<Option<Planned<'_>>, SchedulerFault> {
        self.fabric.plan(frame, &mut self.journeys.with(context))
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
