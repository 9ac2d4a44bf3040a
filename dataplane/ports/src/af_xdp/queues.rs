//! A port's receive queues, and the buffers that are lent to them.
#![allow(unsafe_code)]

use std::os::fd::OwnedFd;
use std::sync::{Arc, Mutex};

use optiq_model::BURST;
use rustix::net::{RecvFlags, recv};

use super::ring::{Descriptor, Ring};
use super::stamp;
use crate::packet::{Allocator, Chain, Packet};
use crate::seam::Stamp;

pub struct Queue {
    pub socket: OwnedFd,
    ring: Ring<Descriptor>,
    fill: Ring<u64>,
    /// The buffers that are in either ring or between them, which is never more than one holds.
    lent: u32,
    /// A packet whose last part is yet to come.
    partial: Option<(Chain, Stamp)>,
}

impl Queue {
    /// Whether a zero-copy driver has run out of buffers, and does not know that it has more.
    #[inline]
    fn is_driver_waiting(&self) -> bool {
        self.fill.needs_wakeup() && self.fill.consumed() != self.fill.position()
    }
}

/// Keeps an allocator from taking back its buffers. The sending socket holds one, because a
/// zero-copy driver goes on receiving until that is closed too.
#[derive(Clone, Default)]
pub struct Loan(Arc<Mutex<Option<Allocator>>>);

pub struct Queues {
    queues: Vec<Queue>,
    /// `None` only once the queues are closed.
    allocator: Option<Allocator>,
    loan: Loan,
}

impl Queues {
    pub fn new(allocator: Allocator) -> Self {
        Self {
            queues: Vec::new(),
            allocator: Some(allocator),
            loan: Loan::default(),
        }
    }

    pub fn loan(&self) -> Loan {
        self.loan.clone()
    }

    /// # Safety
    /// The fill ring is this socket's, or that of one which is closed before its [`Loan`] is dropped.
    pub unsafe fn add(&mut self, socket: OwnedFd, ring: Ring<Descriptor>, fill: Ring<u64>) {
        self.queues.push(Queue {
            socket,
            ring,
            fill,
            lent: 0,
            partial: None,
        });
        self.refill();
    }

    pub fn all(&self) -> &[Queue] {
        &self.queues
    }

    /// Whether a packet waits, or a queue is short of buffers.
    #[inline]
    pub fn need_service(&self) -> bool {
        (self.queues.iter()).any(|queue| {
            queue.ring.waiting() > 0 || queue.lent < queue.fill.size() || queue.is_driver_waiting()
        })
    }

    /// The fewest buffers that any queue has.
    #[inline]
    pub fn fewest_buffers(&self) -> u32 {
        self.queues
            .iter()
            .map(|queue| queue.lent)
            .min()
            .unwrap_or(0)
    }

    /// Asks the cache for the packets that a burst may take.
    #[inline]
    pub fn prefetch(&self) {
        for (queue, allocator) in self.queues.iter().zip(self.allocator.iter().cycle()) {
            (queue.ring.peek().take(BURST)).for_each(|part| allocator.prefetch(part.address));
        }
    }

    /// The oldest packet of a queue.
    #[inline]
    pub fn pop(&mut self, number: usize) -> Option<(Packet, Stamp)> {
        let (queue, allocator) = (&mut self.queues[number], self.allocator.as_mut()?);
        loop {
            let part = queue.ring.pop()?;
            queue.lent -= 1;
            // SAFETY: the kernel has handed this buffer back.
            let redeemed = unsafe { allocator.redeem(part.address, part.len) };
            let mut buffer = redeemed.expect("the kernel returns only buffers that it was lent");
            let (chain, stamp) = match queue.partial.take() {
                None => {
                    let stamp = stamp::take(&mut buffer);
                    (Chain::new(buffer), stamp)
                }
                Some((mut chain, stamp)) => {
                    chain.append(buffer);
                    (chain, stamp)
                }
            };
            if part.options & libc::XDP_PKT_CONTD == 0 {
                return Some((Packet::from_chain(chain), stamp));
            }
            queue.partial = Some((chain, stamp));
        }
    }

    /// Gives the kernel back the room of what was read, and as many buffers as there are.
    #[inline]
    pub fn refill(&mut self) {
        let Some(allocator) = &mut self.allocator else {
            return;
        };
        allocator.collect();
        for queue in self
            .queues
            .iter_mut()
            .filter(|queue| queue.lent < queue.fill.size())
        {
            queue.ring.release();
            // SAFETY: the allocator outlives the queues and every `Loan`, and so their sockets. The
            // address is of a buffer that is now the kernel's, and `lent` says that there is room.
            unsafe {
                while queue.lent < queue.fill.size()
                    && let Some(address) = allocator.lend()
                {
                    queue.fill.push(address);
                    queue.lent += 1;
                }
            }
            queue.fill.publish();
        }
        for queue in self.queues.iter().filter(|queue| queue.is_driver_waiting()) {
            // It fails while the link is down, and the driver then has no use for buffers.
            let _ = recv(&queue.socket, &mut [0; 0], RecvFlags::DONTWAIT);
        }
    }
}

impl Drop for Queues {
    fn drop(&mut self) {
        self.queues.clear();
        let mut parked = self.loan.0.lock().unwrap_or_else(|it| it.into_inner());
        *parked = self.allocator.take();
    }
}
