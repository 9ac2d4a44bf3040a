//! Control under a fixed schedule. A VOQ's length at each arrival depends on all inputs, so control
//! admits the packets itself, in time order.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use optiq_control::{
    Cells, Circuit, Cycle, Demand, FixedFabric, Model, PortId, Schedule, Slot, Timing,
};

use super::outbox::Outbox;
use crate::descriptor::PacketMemory;
use crate::handover::LinkToInput;
use crate::line::{Copies, Entry};
use crate::observer::{FrameRecord, FrameView, Observer, SHOWN_STEPS};

pub(crate) struct Fixed {
    pub fabric: FixedFabric,
    timing: Timing,
    /// How far the fabric has run.
    time: Slot,
    /// Each input's next arrival.
    merge: BinaryHeap<Reverse<(Slot, PortId)>>,
    /// A frame's steps, for observers.
    steps: Schedule,
}

/// What a call of [`Fixed::run`] came to.
pub(crate) struct Stepped {
    pub has_moved: bool,
    /// It did not have to stop for an output that is behind.
    pub is_complete: bool,
}

impl Fixed {
    pub fn new(model: &Model, cycle: &Cycle) -> Self {
        Self {
            fabric: FixedFabric::new(model, cycle),
            timing: model.timing,
            time: Slot(0),
            merge: BinaryHeap::with_capacity(model.ports),
            steps: FrameRecord::with_room(model.ports).schedule,
        }
    }

    /// Takes over at the start of a frame, with these cells in the VOQs.
    pub fn take_over(&mut self, frame: u64, waiting: &Demand) {
        self.fabric
            .advance(self.timing.frame_start(frame), &mut |_| {});
        for entry in waiting.entries() {
            self.fabric.arrive(entry.circuit, entry.cells);
        }
    }

    pub fn begin_frame(&mut self, frame: u64) {
        self.time = self.timing.frame_start(frame);
    }

    /// Runs the fabric as far as all inputs have reported.
    #[inline]
    pub fn run(
        &mut self,
        inputs: &mut [LinkToInput],
        outbox: &mut Outbox,
        context: &mut (impl Observer + PacketMemory),
    ) -> Stepped {
        let watermarks = inputs.iter().map(|input| input.watermark.get());
        let until = watermarks.min().unwrap_or_default().max(self.time);
        let next_by = |link: &LinkToInput, limit| {
            let arrival = *link.arrivals.peek().ok()?;
            (arrival.packet.arrival <= limit).then_some(arrival)
        };
        let place = |link: &LinkToInput, input| {
            Some(Reverse((next_by(link, until)?.packet.arrival, input)))
        };
        self.merge.clear();
        (self.merge).extend(
            (inputs.iter().zip(0..)).filter_map(|(link, input)| place(link, PortId(input))),
        );

        let mut has_moved = false;
        while let Some(Reverse((_, input))) = self.merge.pop() {
            // An input keeps the turn until another has an earlier packet.
            let limit = self.merge.peek().map_or(until, |Reverse((slot, _))| *slot);
            let link = &mut inputs[input.index()];
            while let Some(arrival) = next_by(link, limit) {
                let (packet, output) = (&arrival.packet, arrival.output);
                self.time = packet.arrival;
                (self.fabric).advance_output(output, self.time, &mut |grant| outbox.post(&grant));
                let entry = (!outbox.is_blocked()).then_some(Entry {
                    packet: *packet,
                    copies: Copies::One(output, 1),
                });
                match outbox.row(input).admit(entry.as_slice(), output, context) {
                    (0, _) => {
                        return Stepped {
                            has_moved,
                            is_complete: false,
                        };
                    }
                    (_, Cells(0)) => {}
                    (_, cells) => self.fabric.arrive(Circuit { input, output }, cells),
                }
                has_moved |= link.arrivals.pop().is_ok();
            }
            self.merge.extend(place(link, input));
        }
        if self.fabric.has_work() {
            has_moved |= until > self.time;
            self.fabric.advance(until, &mut |grant| outbox.post(&grant));
        }
        self.time = until;
        Stepped {
            has_moved,
            is_complete: !outbox.is_blocked(),
        }
    }

    /// When it next has a packet to admit, or may have one across. `on_lines` is the first arrival
    /// that the inputs have not pushed.
    pub fn next_event(
        &self,
        inputs: &[LinkToInput],
        on_lines: Option<Slot>,
        outbox: &Outbox,
    ) -> Option<Slot> {
        let pushed = (inputs.iter()).filter_map(|it| Some(it.arrivals.peek().ok()?.packet.arrival));
        let crossing = self.fabric.next_crossing(|it| outbox.rest_of_first(it));
        let first = pushed.chain(on_lines).chain(crossing).min()?;
        Some(first.max(self.time + Cells(1)))
    }

    pub fn show(&mut self, frame: u64, waiting: &Demand, observer: &mut impl Observer) {
        (self.fabric.cycle()).frame_schedule(frame, &self.timing, SHOWN_STEPS, &mut self.steps);
        observer.frame(&FrameView {
            frame,
            demand: waiting,
            schedule: &self.steps,
            delay: Cells(0),
            overloaded: false,
        });
    }
}
