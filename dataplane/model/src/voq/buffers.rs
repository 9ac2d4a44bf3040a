//! An input's packet buffers, counted in modelled time so that no stall changes a drop.

use std::collections::VecDeque;

use optiq_control::{PortId, Slot, Slots};

use crate::sizing::{SHARE_OF_FREE, Sizing};

/// The packets of one VOQ that crossed in one frame.
#[derive(Clone, Copy, Default)]
struct InFlight {
    until: Slot,
    output: PortId,
    packets: u32,
}

pub(crate) struct Buffers {
    free: u32,
    /// For each output.
    held: Box<[u32]>,
    /// By time.
    in_flight: VecDeque<InFlight>,
    flight: Slots,
}

impl Buffers {
    pub fn new(sizing: &Sizing, ports: usize) -> Self {
        Self {
            free: sizing.buffers as u32,
            held: vec![0; ports].into(),
            in_flight: sizing.queue(sizing.flights),
            flight: sizing.flight,
        }
    }

    pub fn bytes(sizing: &Sizing) -> usize {
        sizing.flights * size_of::<InFlight>()
    }

    /// How many packets the VOQ is sure to have buffers for, from one that arrives then.
    #[inline(always)]
    pub fn share(&mut self, output: PortId, arrival: Slot) -> usize {
        if self.share_now(output) == 0 {
            self.release(arrival);
        }
        self.share_now(output)
    }

    #[inline(always)]
    pub fn share_now(&self, output: PortId) -> usize {
        // Each that it takes is one more held and one fewer free.
        let margin = (SHARE_OF_FREE * self.free).saturating_sub(self.held[output.index()]);
        margin.div_ceil(SHARE_OF_FREE + 1) as usize
    }

    #[inline]
    pub fn give_back(&mut self, output: PortId, count: u32) {
        self.free += count;
        self.held[output.index()] -= count;
    }

    #[inline(always)]
    pub fn take(&mut self, output: PortId, count: u32) {
        self.free -= count;
        self.held[output.index()] += count;
    }

    /// Notes that packets cross in the frame that starts at `frame_start`.
    #[inline]
    pub fn cross(&mut self, output: PortId, packets: u32, frame_start: Slot) {
        self.in_flight.push_back(InFlight {
            until: frame_start + self.flight,
            output,
            packets,
        });
    }

    #[inline(never)]
    pub fn release(&mut self, now: Slot) {
        while let Some(landed) = self.in_flight.pop_front_if(|it| it.until <= now) {
            self.give_back(landed.output, landed.packets);
        }
    }
}
