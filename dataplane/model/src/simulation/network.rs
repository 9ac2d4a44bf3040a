//! A simulated network, of which only the inputs and outputs that have packets are stepped.

use optiq_control::{Cells, Circuit, PortId};

use super::Simulation;
use crate::observer::Observer;
use crate::parts::Parts;
use crate::sizing::BURST;

impl<O: Observer> Simulation<O> {
    /// Hands the network all that arrives in the open frame, and says whether that frame has a batch.
    pub(super) fn fill_network(&mut self) -> bool {
        let packets = |parts: &Parts| parts.control.network.as_ref().map(|it| it.fabric.packets());
        let before = packets(&self.parts);
        self.parts.control.take_all_arrivals(&mut self.context);
        (0..self.parts.inputs.len() as u16).for_each(|port| self.enter_network(PortId(port)));
        let has_new = packets(&self.parts) > before;
        let fabric = self.parts.control.network.as_ref().map(|it| &it.fabric);
        fabric.is_some_and(|it| it.awaits_plan() || (has_new && it.is_batched()))
    }

    /// Hands the network an input's packets of the open frame, with no ring between the two.
    #[inline]
    pub(super) fn enter_network(&mut self, input: PortId) {
        let context = &mut self.context;
        if let Some(network) = &mut self.parts.control.network {
            self.parts.inputs[input.index()].pass_on(|packet, output| {
                network.expect(packet, Circuit { input, output }, context)
            });
        }
    }

    /// Runs it to the present, and steps only the outputs that it has packets for.
    #[inline]
    pub(super) fn run_network(&mut self) {
        let Some(network) = &mut self.parts.control.network else {
            return;
        };
        self.offers = 0;
        let end = self.timing.slot_at_or_after(self.now_ns) + Cells(1);
        network.run(end, &mut self.context);
        self.send_delivered();
    }

    #[inline]
    pub(super) fn send_delivered(&mut self) {
        let Some(network) = &mut self.parts.control.network else {
            return;
        };
        network.take_delivered(|port, delivery| self.delivered.push((port, delivery)));
        // In two short loops, whose reads of many outputs can miss the cache side by side.
        for burst in self.delivered.chunks(BURST) {
            for (&(port, delivery), departure) in burst.iter().zip(&mut self.departures) {
                *departure = self.parts.outputs[port.index()].take_at_once(delivery);
            }
            for ((port, _), departure) in burst.iter().zip(self.departures.chunks(1)) {
                let output = &self.parts.outputs[port.index()];
                output.count_sent(departure, |due_ns| due_ns, &self.meters, &mut self.context);
            }
        }
        self.delivered.clear();
    }
}
