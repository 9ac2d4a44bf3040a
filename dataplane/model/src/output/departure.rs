//! What an output knows of a packet that has its slots.

use optiq_control::network::Journey;
use optiq_control::{Path, PortId, Slot, Timing};

use crate::descriptor::{Descriptor, Handle};
use crate::voq::Place;

/// A packet that is due. It is valid until [`super::Output::release`].
#[derive(Clone, Copy, Debug, Default)]
pub struct Departure {
    pub handle: Handle,
    pub(super) received_ns: u64,
    pub(super) arrival: Slot,
    /// The end of its last slot on the output line.
    pub(super) left: Slot,
    pub(super) place: Place,
    pub(super) bytes: u32,
    pub(super) input: PortId,
    pub(super) path: Path,
    pub(super) hops: u8,
    pub(super) is_bulk: bool,
    pub(super) is_reordered: bool,
}

impl Departure {
    #[inline]
    pub(crate) fn of_journey(packet: &Descriptor, journey: Journey, left: Slot) -> Self {
        Self {
            handle: packet.handle,
            received_ns: packet.received_ns,
            arrival: packet.arrival,
            left,
            bytes: packet.bytes,
            input: journey.ports.input,
            hops: journey.hops,
            is_bulk: journey.is_bulk,
            ..Self::default()
        }
    }

    #[inline(always)]
    pub(super) fn time_ns(&self, timing: &Timing) -> u64 {
        timing.nanos(self.left) + timing.propagation_by(self.path)
    }
}
