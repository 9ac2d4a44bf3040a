//! Sending on an AF_XDP socket.
#![allow(unsafe_code)]

use std::collections::VecDeque;
use std::ops::Range;

use optiq_model::{BURST, DropReason};
use rustix::io::Errno;
use rustix::net::SendFlags;

use super::plan::Mode;
use super::ring::Descriptor;
use super::socket::Sending;
use crate::halves::Sink;
use crate::offload::SHORTEST_ON_A_WIRE;
use crate::packet::{Allocator, Packet, Recycler};
use crate::seam::Dropped;
use crate::sys::{self, Number};

/// The descriptors that one call sends in copy mode, unless the kernel lets us raise it.
const DEFAULT_BUDGET: u32 = 32;
const WANTED_BUDGET: u32 = 2 * BURST as u32;

static PADDING: [u8; SHORTEST_ON_A_WIRE as usize] = [0; _];

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    /// The kernel has read the whole ring.
    Flowing,
    /// The device was busy, and some descriptors are still in the ring.
    Stalled,
    /// The device was down or gone. What is in the ring was counted as dropped and must never go.
    Broken,
}

pub struct Sender {
    /// It closes before the packets that the kernel may still read are freed.
    sending: Sending,
    mode: Mode,
    /// A zero-copy packet passes by the part of the driver that pads it.
    shortest: u32,
    budget: u32,
    state: State,
    /// Packets that are not completed, each with the ring position after its last part.
    in_flight: VecDeque<(Packet, u32)>,
    /// The same positions for the packets of one call to the kernel, after their places.
    batch: Vec<(usize, u32)>,
    /// For copies of packets that cannot be sent as they are.
    spare: Allocator,
}

#[inline]
fn has_reached(position: u32, mark: u32) -> bool {
    position.wrapping_sub(mark) as i32 >= 0
}

impl Sender {
    pub fn new(sending: Sending, mode: Mode, spare: Allocator) -> Self {
        let raised =
            sys::set_number(&sending.socket, Number::XdpSendBudget, WANTED_BUDGET as i32).is_ok();
        Self {
            shortest: if mode.is_zero_copy {
                SHORTEST_ON_A_WIRE
            } else {
                0
            },
            budget: if raised || mode.is_zero_copy {
                WANTED_BUDGET
            } else {
                DEFAULT_BUDGET
            },
            in_flight: VecDeque::with_capacity(sending.ring.size() as usize),
            sending,
            mode,
            state: State::Flowing,
            batch: Vec::with_capacity(BURST),
            spare,
        }
    }

    /// Moves packets into the ring, no more than one call sends, so that its result is about them
    /// alone. `places` are those of the packets that it may take, and it says how many it took.
    #[inline]
    fn stage(
        &mut self,
        burst: &mut Vec<Packet>,
        places: Range<usize>,
        dropped: &mut Dropped,
    ) -> usize {
        let Sending {
            ring, completions, ..
        } = &mut self.sending;
        let in_flight = ring.position().wrapping_sub(completions.position());
        let mut room = self.budget.min(ring.size() - in_flight) as usize;
        // For each packet that is taken, its number of parts. 0 drops it.
        let (mut parts, mut taken) = ([0; BURST], 0);
        for packet in &mut burst[..places.len()] {
            packet.finish_checksum();
            let mut count = packet.part_count();
            let padding = self.shortest.saturating_sub(packet.wire_len()) as usize;
            let is_pooled = self.spare.pool().address_of(packet.head()).is_some();
            // A copy fills its buffers, so it may have fewer.
            if !is_pooled || padding > 0 || count > self.mode.most_parts {
                let padded = packet.parts().chain([&PADDING[..padding]]);
                let Some(copy) = Packet::copied(&mut self.spare, padded) else {
                    break;
                };
                *packet = copy;
                count = packet.part_count();
            }
            if count <= self.mode.most_parts {
                let Some(rest) = room.checked_sub(count) else {
                    break;
                };
                (room, parts[taken]) = (rest, count);
            }
            taken += 1;
        }
        for ((packet, mut parts), place) in burst.drain(..taken).zip(parts).zip(places) {
            if parts == 0 {
                dropped.push((place, DropReason::TooBig));
                continue;
            }
            let is_whole = parts == 1;
            let mut push = |part: &[u8]| {
                parts -= 1;
                let descriptor = Descriptor {
                    address: self.spare.pool().address_of(part).expect("it is pooled"),
                    len: part.len() as u32,
                    options: if parts > 0 { libc::XDP_PKT_CONTD } else { 0 },
                };
                // SAFETY: the packet stays in `in_flight` until the kernel is done with it.
                unsafe { ring.push(descriptor) };
            };
            push(packet.head());
            if !is_whole {
                packet.parts().skip(1).for_each(push);
            }
            self.in_flight.push_back((packet, ring.position()));
            self.batch.push((place, ring.position()));
        }
        taken
    }

    /// Has the kernel send what is in the ring, and reports those of the batch that it drops.
    #[inline]
    fn flush(&mut self, mut report: impl FnMut(usize, DropReason)) {
        let Sending {
            socket,
            ring,
            completions,
            ..
        } = &self.sending;
        let mut unsettled = &self.batch[..];
        self.state = loop {
            if self.mode.is_zero_copy && !ring.needs_wakeup() {
                break State::Flowing;
            }
            match rustix::net::send(socket, &[], SendFlags::DONTWAIT) {
                Ok(_) => break State::Flowing,
                // The call only wakes the driver, which reads the ring whenever it can.
                Err(_) if self.mode.is_zero_copy => break State::Flowing,
                Err(errno @ (Errno::BUSY | Errno::NETDOWN | Errno::NXIO)) => {
                    // Old kernels are slow to say how far they have read, but complete at once.
                    let completed = completions.position().wrapping_add(completions.waiting());
                    let is_read =
                        |end| has_reached(ring.consumed(), end) || has_reached(completed, end);
                    let read = unsettled.partition_point(|&(_, end)| is_read(end));
                    if errno != Errno::BUSY {
                        for &(place, _) in &unsettled[read..] {
                            report(place, DropReason::LinkDown);
                        }
                        break State::Broken;
                    }
                    // The device dropped the last packet that was read.
                    if let Some([(place, _), rest @ ..]) = unsettled.get(read.saturating_sub(1)..) {
                        report(*place, DropReason::TxFailed);
                        unsettled = rest;
                    }
                }
                Err(_) => break State::Stalled,
            }
        };
        self.batch.clear();
    }

    /// Goes by the count of completions, not their addresses: a zero-copy driver completes in
    /// order, and otherwise the kernel has copied at least as many as it has completed.
    #[inline]
    fn free_completed(&mut self, recycler: &mut Recycler) {
        let completions = &mut self.sending.completions;
        completions.skip_all();
        completions.release();
        let is_done = |(_, end): &mut (Packet, u32)| {
            has_reached(completions.position(), *end) || self.state == State::Broken
        };
        while let Some((packet, _)) = self.in_flight.pop_front_if(is_done) {
            recycler.free(packet);
        }
    }
}

impl Sink for Sender {
    fn send(
        &mut self,
        burst: &mut Vec<Packet>,
        count: usize,
        dropped: &mut Dropped,
        recycler: &mut Recycler,
    ) {
        if self.state == State::Stalled {
            self.reap(recycler);
        } else if !self.in_flight.is_empty() {
            self.free_completed(recycler);
        }
        let mut taken = 0;
        while taken < count && self.state == State::Flowing {
            taken += self.stage(burst, taken..count, dropped);
            if self.batch.is_empty() {
                break;
            }
            self.sending.ring.publish();
            self.flush(|place, reason| dropped.push((place, reason)));
            self.free_completed(recycler);
        }
        if self.state == State::Broken {
            dropped.extend((taken..count).map(|place| (place, DropReason::LinkDown)));
            burst.drain(..count - taken);
        }
    }

    fn reap(&mut self, recycler: &mut Recycler) -> bool {
        if self.in_flight.is_empty() {
            return false;
        }
        let ring = &self.sending.ring;
        let is_unread = self.mode.is_zero_copy && ring.consumed() != ring.position();
        if is_unread || self.state == State::Stalled {
            self.flush(|_, _| {});
        }
        self.free_completed(recycler);
        !self.in_flight.is_empty()
    }

    fn is_broken(&self) -> bool {
        self.state == State::Broken
    }
}
