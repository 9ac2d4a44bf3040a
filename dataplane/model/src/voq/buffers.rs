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

pub(super) struct Buffers {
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

    /// Whether the VOQ may have another for a packet that arrives then.
    #[inline(always)]
    pub fn has_one_for(&mut self, output: PortId, arrival: Slot) -> bool {
        let is_within_share = |it: &Self| it.held[output.index()] < SHARE_OF_FREE * it.free;
        is_within_share(self) || {
            self.release(arrival);
            is_within_share(self)
        }
    }

    #[inline(always)]
    pub fn take(&mut self, output: PortId) {
        self.free -= 1;
        self.held[output.index()] += 1;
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
            self.free += landed.packets;
            self.held[landed.output.index()] -= landed.packets;
        }
    }
}
