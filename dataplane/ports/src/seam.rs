//! What a port driver is to the workers. The two halves of a port may run on different threads.

use std::num::NonZeroU64;
use std::os::fd::RawFd;

use optiq_model::{BURST, DropReason};

use crate::packet::{Packet, Recycler};

/// When the kernel got a packet, in nanoseconds on `CLOCK_MONOTONIC`.
pub type Stamp = Option<NonZeroU64>;

/// Packets from a port, each as a wire would carry it, in the order of receipt.
#[derive(Debug)]
pub struct Burst {
    pub packets: Vec<Packet>,
    /// One for each packet, or empty if the driver has none.
    pub stamps: Vec<Stamp>,
}

impl Default for Burst {
    fn default() -> Self {
        Self {
            packets: Vec::with_capacity(BURST),
            stamps: Vec::with_capacity(BURST),
        }
    }
}

impl Burst {
    #[inline]
    pub fn push(&mut self, packet: Packet, stamp: Stamp) {
        self.packets.push(packet);
        self.stamps.push(stamp);
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.packets.len() >= BURST
    }
}

/// What a port has left after it was read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Left {
    /// All that it had when the call began has been handed over.
    Nothing,
    MaybeMore,
}

/// The receiving half of a port. No method blocks or allocates in steady state.
pub trait Receive: Send {
    /// Puts up to [`BURST`] packets into a burst that is empty.
    fn receive(&mut self, burst: &mut Burst) -> Left;

    /// Reports the packets lost since the last call without ever being handed over.
    ///
    /// Called a few times a second and at the end, so it may make a system call.
    fn take_drops(&mut self, _report: &mut dyn FnMut(DropReason, u64)) {}

    /// Appends the descriptors that become readable when a packet comes. `false` means that the
    /// port can only be polled, so that its thread must not sleep.
    fn wakers(&mut self, _descriptors: &mut Vec<RawFd>) -> bool {
        false
    }
}

/// The places in a burst of the packets that a port took and did not send, with the reasons.
pub type Dropped = Vec<(usize, DropReason)>;

/// The sending half of a port. No method blocks or allocates in steady state.
pub trait Transmit: Send {
    /// Takes packets from the front of `burst`, in order, and leaves those it has no room for now.
    /// It appends to `dropped` by rising place.
    fn send(&mut self, burst: &mut Vec<Packet>, dropped: &mut Dropped, recycler: &mut Recycler);

    /// Whether it could send this packet as one with those that follow, and so gains by waiting.
    fn joins(&self, _packet: &Packet) -> bool {
        false
    }

    /// Frees the buffers that the device has finished with, and says whether it still holds some.
    ///
    /// Called after a send until it returns `false`, and a few times a second in any case.
    fn reap(&mut self, _recycler: &mut Recycler) -> bool {
        false
    }
}

/// Both halves of an open port.
pub struct Port {
    pub receive: Box<dyn Receive>,
    pub transmit: Box<dyn Transmit>,
}
