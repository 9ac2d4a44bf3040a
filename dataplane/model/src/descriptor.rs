//! What the model knows of a packet.

use optiq_control::{PortId, Slot};

use crate::classifier::Verdict;
use crate::drops::DropReason;
use crate::observer::{Observer, Record};
use crate::stats::DropCounters;

/// Stands for a packet's bytes. The model gives it back exactly once for each copy of the packet:
/// when that leaves, or through [`PacketMemory::free`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Handle(pub u64);

/// The owner of the bytes that handles stand for.
pub trait PacketMemory {
    /// Sets the packet's ECN field to "congestion experienced" if it can, and says whether it did.
    fn mark(&mut self, handle: Handle) -> bool;

    /// Whether it is an IP packet with this DSCP value.
    fn has_dscp(&mut self, handle: Handle, dscp: u8) -> bool;

    /// One copy of the packet was dropped.
    fn free(&mut self, handle: Handle);
}

/// A train of packets that come to an input at one time and go the same way, such as the segments
/// of a GSO packet. Their ids go up in steps of the port count.
#[derive(Clone, Copy, Debug)]
pub struct Train<'a> {
    /// Each one's handle and length. There are at most [`crate::BURST`].
    pub packets: &'a [(Handle, u32)],
    pub first_id: u64,
    pub received_ns: u64,
    pub verdict: Verdict<'a>,
}

impl Train<'_> {
    /// Takes up to so many packets off its front.
    #[inline(always)]
    pub(crate) fn split_off_first(&mut self, most: usize, ports: usize) -> Self {
        let (packets, rest) = self.packets.split_at(most.min(self.packets.len()));
        let first = Self { packets, ..*self };
        (self.packets, self.first_id) = (
            rest,
            self.first_id.wrapping_add((packets.len() * ports) as u64),
        );
        first
    }
}

/// A packet that has its slots on the input line.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Descriptor {
    pub handle: Handle,
    pub id: u64,
    pub received_ns: u64,
    pub arrival: Slot,
    pub bytes: u32,
    pub cells: u32,
}

impl Descriptor {
    pub const NONE: Self = Self {
        handle: Handle(0),
        id: 0,
        received_ns: 0,
        arrival: Slot(0),
        bytes: 0,
        cells: 0,
    };

    /// Its row in the packet log, up to its arrival.
    #[inline]
    pub fn record(&self, input: PortId, output: PortId) -> Record {
        Record {
            id: self.id,
            received_ns: self.received_ns,
            input,
            output,
            bytes: self.bytes,
            arrival: self.arrival,
            ..Record::default()
        }
    }
}

/// Counts, logs and frees one copy of a packet that is still inside the model.
#[cold]
pub(crate) fn discard(
    (record, handle): (Record, Handle),
    reason: DropReason,
    counters: &DropCounters,
    context: &mut (impl Observer + PacketMemory),
) {
    counters.add(reason, 1);
    context.packet(&Record {
        dropped: Some(reason),
        ..record
    });
    context.free(handle);
}
