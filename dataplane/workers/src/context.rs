//! A thread's side of the model's calls: the log, and the packets behind the handles.
//!
//! This is the one place where a handle becomes a packet again. It rests on two things: only
//! `Ingress` puts handles into a live switch, one from `Packet::into_handle` for each copy, and the
//! model gives each back once.
#![allow(unsafe_code)]

use std::mem::ManuallyDrop;

use optiq_control::Demand;
use optiq_model::{
    Departure, FrameView, Handle, Observer, Output, PacketMemory, Record, dscp, mark_congestion,
};
use optiq_ports::{Packet, Recycler};

pub(crate) struct Context<O> {
    pub observer: O,
    pub recycler: Recycler,
    /// False after a panic, which may have come between a handle's return and the note of it.
    /// Packets are then leaked.
    trusts_handles: bool,
}

impl<O> Context<O> {
    pub fn new(observer: O, trusts_handles: bool) -> Self {
        Self {
            observer,
            recycler: Recycler::default(),
            trusts_handles,
        }
    }
}

impl<O: Observer> Observer for Context<O> {
    #[inline]
    fn wants_packets(&self) -> bool {
        self.observer.wants_packets()
    }

    #[inline]
    fn packet(&mut self, record: &Record) {
        self.observer.packet(record);
    }

    fn frame(&mut self, view: &FrameView) {
        self.observer.frame(view);
    }

    fn skip_frames(&mut self, count: u64, demand: &Demand) -> bool {
        self.observer.skip_frames(count, demand)
    }
}

impl<O> PacketMemory for Context<O> {
    /// The copies of a flooded packet share their bytes, and are left alone.
    fn mark(&mut self, handle: Handle) -> bool {
        // SAFETY: the model holds the handle and waits for us, and the packet is not dropped.
        let mut packet = ManuallyDrop::new(unsafe { Packet::from_handle(handle) });
        packet.head_mut().is_some_and(mark_congestion)
    }

    fn has_dscp(&mut self, handle: Handle, value: u8) -> bool {
        // SAFETY: the model holds the handle and waits for us, and the packet is not dropped.
        let packet = ManuallyDrop::new(unsafe { Packet::from_handle(handle) });
        dscp(packet.head()) == Some(value)
    }

    fn free(&mut self, handle: Handle) {
        if self.trusts_handles {
            // SAFETY: the model gives the handle back.
            self.recycler.free(unsafe { Packet::from_handle(handle) });
        }
    }
}

/// Appends the packets that are due, and as many of their departures to the start of `departures`.
#[inline(always)]
pub(crate) fn take_due(
    output: &mut Output,
    now_ns: u64,
    packets: &mut Vec<Packet>,
    departures: &mut [Departure],
) {
    let count = output.take_due(now_ns, departures);
    packets.extend(departures[..count].iter().map(|departure| {
        // SAFETY: the model gives the handle back.
        let packet = unsafe { Packet::from_handle(departure.handle) };
        packet.prefetch();
        packet
    }));
}
