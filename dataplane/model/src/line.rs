//! An input line: gives each packet its slots, and holds it until its frame is gathered.

use std::collections::VecDeque;

use optiq_control::{Cells, PortId, Slot, Timing};
use prefetch_index::prefetch_index;

use crate::classifier::Verdict;
use crate::descriptor::{Descriptor, PacketMemory, Train};
use crate::sizing::LineLimits;

/// How many entries ahead the cache is asked for.
const LOOK_AHEAD: usize = 8;

/// The outputs for which a packet has yet to leave a copy.
#[derive(Clone, Copy)]
pub(crate) enum Copies {
    /// The entries that follow have the same output, so many in all with this one.
    One(PortId, u8),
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

const VACANT: Entry = Entry {
    packet: Descriptor::NONE,
    copies: Copies::Listed(0),
};

pub(crate) struct Line {
    /// Those from `head` to `tail` wait, by arrival.
    entries: Vec<Entry>,
    head: usize,
    tail: usize,
    /// The end of the last packet's last slot.
    free: Slot,
    limits: LineLimits,
    /// Whether `entries` has all the room that it will get.
    is_reserved: bool,
    port: PortId,
    ports: usize,
    listed: VecDeque<PortId>,
}

impl Line {
    pub fn new(port: PortId, ports: usize, limits: LineLimits) -> Self {
        Self {
            entries: Vec::new(),
            head: 0,
            tail: 0,
            free: Slot(0),
            limits,
            is_reserved: false,
            port,
            ports,
            listed: VecDeque::new(),
        }
    }

    /// Takes room for so many packets now. No more may ever wait.
    pub fn reserve(&mut self, packets: usize) {
        self.entries.resize(packets.max(self.tail), VACANT);
        self.is_reserved = true;
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.tail - self.head
    }

    /// The arrival of the first packet that waits.
    #[inline]
    pub fn next_arrival(&self) -> Option<Slot> {
        (self.head < self.tail).then(|| self.entries[self.head].packet.arrival)
    }

    /// The earliest arrival that a packet could have which cannot start before `earliest`.
    #[inline]
    pub fn earliest_arrival(&self, earliest: Slot) -> Slot {
        self.free.max(earliest) + Cells(1)
    }

    /// How many of a train's first packets may come, if they could start at `earliest`.
    #[inline(always)]
    pub fn room(&self, train: &Train, earliest: Slot, timing: &Timing) -> usize {
        let room = self.room_for_packets(earliest, timing);
        let Some(longest_wait) = self.limits.drop_above else {
            return room;
        };
        let (mut start, mut count) = (self.free.max(earliest), 0);
        for &(_, bytes) in train.packets.iter().take(room) {
            if start.0 - earliest.0 > longest_wait.0 {
                break;
            }
            (start, count) = (start + timing.cells(bytes), count + 1);
        }
        count
    }

    #[inline(always)]
    fn room_for_packets(&self, earliest: Slot, timing: &Timing) -> usize {
        let limit = self.limits.packets;
        if self.len() < limit {
            return limit - self.len();
        }
        // Only packets of frames yet to come count, so that the answer does not depend on any stall.
        let frame_end = timing.frame_start(timing.frame_from(earliest) + 1);
        let last = &self.entries[self.tail - limit..self.tail];
        last.partition_point(|entry| entry.packet.arrival <= frame_end)
    }

    /// Gives packets their slots from `earliest` on, and returns their entries for the caller to
    /// keep or not. There must be [`Self::room`] for them.
    #[inline(always)]
    pub fn take_slots(&mut self, train: &Train, earliest: Slot, timing: &Timing) -> &mut [Entry] {
        let count = train.packets.len();
        if self.tail + count > self.entries.len() {
            self.make_room(count);
        }
        prefetch_index(&self.entries, self.tail + LOOK_AHEAD);
        let entries = &mut self.entries[self.tail..][..count];
        let (mut arrival, mut id) = (self.free.max(earliest), train.first_id);
        for (entry, &(handle, bytes)) in entries.iter_mut().zip(train.packets) {
            let cells = timing.cells(bytes);
            arrival = arrival + cells;
            entry.packet = Descriptor {
                handle,
                id,
                received_ns: train.received_ns,
                arrival,
                bytes,
                cells: cells.0 as u32,
            };
            id = id.wrapping_add(self.ports as u64);
        }
        self.free = arrival;
        entries
    }

    /// Keeps the entries that [`Self::take_slots`] has just returned, with where they go.
    #[inline(always)]
    pub fn keep(&mut self, count: usize, verdict: Verdict) {
        let entries = &mut self.entries[self.tail..][..count];
        match verdict {
            Verdict::Forward(output) => {
                for (index, entry) in entries.iter_mut().enumerate() {
                    entry.copies = Copies::One(output, (count - index) as u8);
                }
            }
            Verdict::Flood => {
                let first = PortId((self.port.0 == 0).into());
                entries
                    .iter_mut()
                    .for_each(|entry| entry.copies = Copies::FloodFrom(first));
            }
            Verdict::Multicast(outputs) => entries.iter_mut().for_each(|entry| {
                self.listed.extend(outputs);
                entry.copies = Copies::Listed(outputs.len() as u16);
            }),
            Verdict::Drop(_) => return,
        }
        self.tail += count;
    }

    /// Marks those of the last `count` packets that wait too long after `earliest`, and counts them.
    #[inline(always)]
    pub fn mark_last(&self, count: usize, earliest: Slot, memory: &mut impl PacketMemory) -> u64 {
        let Some(threshold) = self.limits.mark_above else {
            return 0;
        };
        let packets = self.entries[self.tail - count..self.tail].iter();
        let marked = packets.filter(|Entry { packet, .. }| {
            let wait = packet.arrival.0 - u64::from(packet.cells) - earliest.0;
            wait > threshold.0 && memory.mark(packet.handle)
        });
        marked.count() as u64
    }

    #[cold]
    fn make_room(&mut self, count: usize) {
        self.entries.copy_within(self.head..self.tail, 0);
        (self.head, self.tail) = (0, self.len());
        // With half as much again to spare, entries are seldom moved.
        let wanted = (self.tail + count) * 3 / 2 + LOOK_AHEAD;
        if !self.is_reserved && self.entries.len() < wanted {
            self.entries.resize(wanted, VACANT);
        }
    }

    /// Those that arrive by `until`.
    #[inline]
    pub fn arriving(&self, until: Slot) -> &[Entry] {
        let waiting = &self.entries[self.head..self.tail];
        match waiting.last() {
            Some(last) if last.packet.arrival <= until => waiting,
            _ => {
                &waiting[..waiting
                    .iter()
                    .take_while(|entry| entry.packet.arrival <= until)
                    .count()]
            }
        }
    }

    /// Offers `take` the copies of the packets that arrive by `until`, in runs for one output. It
    /// says how many of a run it took, and is offered no more once it leaves one. Returns whether it
    /// took any.
    #[inline(always)]
    pub fn pass_on(
        &mut self,
        until: Slot,
        mut take: impl FnMut(&[Entry], PortId) -> usize,
    ) -> bool {
        let (end, mut has_taken) = (self.head + self.arriving(until).len(), false);
        while let entries @ [first, ..] = &self.entries[self.head..end] {
            let copies = first.copies;
            let (output, count) = match copies {
                Copies::One(output, run) => (output, entries.len().min(run.into())),
                Copies::FloodFrom(output) => (output, 1),
                Copies::Listed(_) => (self.listed[0], 1),
            };
            let taken = take(&entries[..count], output);
            has_taken |= taken > 0;
            match copies {
                Copies::One(..) => self.head += taken,
                _ if taken > 0 => self.pass_copy(),
                _ => {}
            }
            if taken < count {
                break;
            }
        }
        if self.head == self.tail {
            (self.head, self.tail) = (0, 0);
        }
        has_taken
    }

    /// Gives `take` every copy of the packets that arrive by `until`.
    #[inline]
    pub fn pass_each(&mut self, until: Slot, mut take: impl FnMut(&Descriptor, PortId)) {
        self.pass_on(until, |entries, output| {
            entries.iter().for_each(|entry| take(&entry.packet, output));
            entries.len()
        });
    }

    /// Notes that the first packet has left one of its copies.
    fn pass_copy(&mut self) {
        let copies = &mut self.entries[self.head].copies;
        let left = match *copies {
            Copies::One(..) => None,
            Copies::FloodFrom(PortId(done)) => {
                let next = done + 1 + u16::from(done + 1 == self.port.0);
                (usize::from(next) < self.ports).then_some(Copies::FloodFrom(PortId(next)))
            }
            Copies::Listed(count) => {
                self.listed.pop_front();
                (count > 1).then_some(Copies::Listed(count - 1))
            }
        };
        match left {
            Some(left) => *copies = left,
            None => self.head += 1,
        }
    }
}
