//! Receiving from all of a device's queues, in the order of the kernel's stamps.

use std::os::fd::{AsRawFd, RawFd};

use optiq_model::{BURST, DropReason};
use rustix::net::sockopt;

use super::queues::{Queue, Queues};
use crate::packet::Packet;
use crate::seam::{Burst, Left, Receive, Stamp};

pub struct Receiver {
    /// For each queue, its oldest packet if that has been read.
    next: Vec<Option<(Packet, Stamp)>>,
    queues: Queues,
    /// The queue that wins a tie, so that without stamps a busy one cannot starve the rest.
    first: usize,
    /// The packets come from hosts on this machine, which leave their checksums unfinished.
    is_virtual: bool,
    /// A queue has been out of buffers since drops were last reported.
    was_starved: bool,
    reported_drops: u64,
}

impl Receiver {
    pub fn new(queues: Queues, is_virtual: bool) -> Self {
        Self {
            next: queues.all().iter().map(|_| None).collect(),
            queues,
            first: 0,
            is_virtual,
            was_starved: false,
            reported_drops: 0,
        }
    }

    #[inline(never)]
    fn read(&mut self, burst: &mut Burst) -> Left {
        self.queues.prefetch();
        for (number, next) in self.next.iter_mut().enumerate() {
            *next = next.take().or_else(|| self.queues.pop(number));
        }
        self.first = (self.first + 1) % self.next.len();
        let left = loop {
            let in_turn = (self.first..self.next.len()).chain(0..self.first);
            let stamps = in_turn.filter_map(|number| Some((number, self.next[number].as_ref()?.1)));
            match stamps.min_by_key(|&(_, stamp)| stamp) {
                None => break Left::Nothing,
                Some(_) if burst.is_full() => break Left::MaybeMore,
                Some((number, _)) => {
                    let oldest = std::mem::replace(&mut self.next[number], self.queues.pop(number));
                    oldest
                        .into_iter()
                        .for_each(|(packet, stamp)| burst.push(packet, stamp));
                }
            }
        };
        self.queues.refill();
        self.was_starved |= self.queues.fewest_buffers() < BURST as u32;
        if self.is_virtual {
            burst
                .packets
                .iter_mut()
                .for_each(Packet::finish_if_unfinished);
        }
        left
    }
}

impl Receive for Receiver {
    fn receive(&mut self, burst: &mut Burst) -> Left {
        if self.queues.need_service() || self.next.iter().any(Option::is_some) {
            return self.read(burst);
        }
        Left::Nothing
    }

    fn take_drops(&mut self, report: &mut dyn FnMut(DropReason, u64)) {
        let dropped = |queue: &Queue| {
            let counts = sockopt::xdp_statistics(&queue.socket).ok()?;
            Some(counts.rx_dropped + counts.rx_ring_full.unwrap_or(0))
        };
        let Some(total) = self.queues.all().iter().map(dropped).sum::<Option<u64>>() else {
            return;
        };
        // The kernel has one counter for both causes.
        let reason = match std::mem::take(&mut self.was_starved) {
            true => DropReason::NoBuffer,
            false => DropReason::RxOverrun,
        };
        if total > self.reported_drops {
            report(reason, total - self.reported_drops);
            self.reported_drops = total;
        }
    }

    fn wakers(&mut self, descriptors: &mut Vec<RawFd>) -> bool {
        // A queue without buffers would never wake anyone.
        self.queues.refill();
        descriptors.extend(
            self.queues
                .all()
                .iter()
                .map(|queue| queue.socket.as_raw_fd()),
        );
        true
    }
}
