//! An input line: gives each packet its slots, and holds it until its frame is gathered.

use std::collections::VecDeque;

use optiq_control::{Cells, PortId, Slot, Timing};

use crate::descriptor::Descriptor;
use crate::sizing::resident_queue;

/// The outputs for which a packet has yet to leave a copy.
#[derive(Clone, Copy)]
pub(crate) enum Copies {
    One(PortId),
    /// This output and all above it, but for the line's own port.
    FloodFrom(PortId),
    /// So many from the front of the line's list.
    Listed(u16),
}

/// A packet is one entry, however many outputs it has.
#[derive(Clone, Copy)]
pub(crate) struct Entry {
    pub packet: Descriptor,
    pub copies: Copies,
}

pub(crate) struct Line {
    port: PortId,
    ports: usize,
    timing: Timing,
    /// The end of the last packet's last slot.
    free: Slot,
    /// By arrival.
    queue: VecDeque<Entry>,
    listed: VecDeque<PortId>,
    /// The most packets that may wait for frames yet to come.
    limit: usize,
}

impl Line {
    pub fn new(port: PortId, ports: usize, timing: Timing, limit: usize) -> Self {
        Self {
            port,
            ports,
            timing,
            free: Slot(0),
            queue: VecDeque::new(),
            listed: VecDeque::new(),
            limit,
        }
    }

    /// Gives a line that is still empty room for so many packets.
    pub fn reserve(&mut self, packets: usize) {
        self.queue = resident_queue(packets);
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.queue.len()
    }

    /// The arrival of the first packet that waits.
    #[inline]
    pub fn next_arrival(&self) -> Option<Slot> {
        self.queue.front().map(|entry| entry.packet.arrival)
    }

    /// The earliest arrival that a packet could have which cannot start before `earliest`.
    #[inline]
    pub fn earliest_arrival(&self, earliest: Slot) -> Slot {
        self.free.max(earliest) + Cells(1)
    }

    /// The arrival of a packet that could start at `earliest`, unless the line's queue is full.
    #[inline(always)]
    pub fn take_slots(&mut self, earliest: Slot, cells: Cells) -> Option<Slot> {
        if self.queue.len() >= self.limit && self.is_full(earliest) {
            return None;
        }
        self.free = self.free.max(earliest) + cells;
        Some(self.free)
    }

    /// Only packets of frames yet to come count, so that the answer does not depend on any stall.
    #[inline(never)]
    fn is_full(&self, now: Slot) -> bool {
        let frame_end = self.timing.frame_start(self.timing.frame_from(now) + 1);
        self.queue[self.queue.len() - self.limit].packet.arrival > frame_end
    }

    #[inline(always)]
    pub fn push(&mut self, packet: Descriptor, copies: Copies) {
        self.queue.push_back(Entry { packet, copies });
    }

    pub fn flood(&self) -> Copies {
        Copies::FloodFrom(PortId((self.port.0 == 0).into()))
    }

    /// For the packet that is pushed next.
    pub fn list(&mut self, outputs: &[PortId]) -> Copies {
        self.listed.extend(outputs);
        Copies::Listed(outputs.len() as u16)
    }

    /// Offers `take` each copy of each packet that arrives by `until`, until it refuses one.
    #[inline(always)]
    pub fn pass_on(&mut self, until: Slot, mut take: impl FnMut(&Descriptor, PortId) -> bool) {
        let mut passed = 0;
        'packets: for Entry { packet, copies } in &mut self.queue {
            if packet.arrival > until {
                break;
            }
            loop {
                let output = match *copies {
                    Copies::One(output) | Copies::FloodFrom(output) => output,
                    Copies::Listed(_) => self.listed[0],
                };
                if !take(packet, output) {
                    break 'packets;
                }
                *copies = match *copies {
                    Copies::One(_) => break,
                    Copies::FloodFrom(PortId(done)) => {
                        let next = done + 1 + u16::from(done + 1 == self.port.0);
                        if usize::from(next) == self.ports {
                            break;
                        }
                        Copies::FloodFrom(PortId(next))
                    }
                    Copies::Listed(count) => {
                        self.listed.pop_front();
                        if count == 1 {
                            break;
                        }
                        Copies::Listed(count - 1)
                    }
                };
            }
            passed += 1;
        }
        self.queue.drain(..passed);
    }
}
