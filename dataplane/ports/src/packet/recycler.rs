//! Sends buffers home in bulk.
#![allow(unsafe_code)]

use std::ptr;

use super::buffer::{Freed, Home, send_home};
use super::handle::Packet;

/// Partitions beyond this many share a bin, and go home in smaller lots.
const BINS: usize = 128;
const BIN_SLOTS: usize = 30;

/// Freed buffers with one home.
struct Bin {
    home: *const Home,
    len: usize,
    slots: [usize; BIN_SLOTS],
}

impl Bin {
    #[inline(never)]
    fn empty(&mut self) {
        if let slots @ [_, ..] = &self.slots[..std::mem::take(&mut self.len)] {
            // SAFETY: each was freed with this home, and is now out of the bin.
            unsafe { send_home(self.home, slots) };
        }
    }
}

/// Collects one thread's freed buffers by partition, so that many go home in one atomic step.
pub struct Recycler {
    bins: Box<[Bin; BINS]>,
    /// A bit for each bin that may hold some.
    in_use: u128,
}

// SAFETY: it is the sole owner of the buffers in it.
unsafe impl Send for Recycler {}

impl Default for Recycler {
    fn default() -> Self {
        const EMPTY: Bin = Bin {
            home: ptr::null(),
            len: 0,
            slots: [0; _],
        };
        Self {
            bins: Box::new([EMPTY; _]),
            in_use: 0,
        }
    }
}

impl Recycler {
    /// As dropping the packet, but its buffers may be free only after [`Self::flush`].
    #[inline(always)]
    pub fn free(&mut self, packet: Packet) {
        let Ok(buffer) = packet.into_buffer() else {
            return;
        };
        buffer.release(|Freed { home, slot }| {
            let number = home.addr() / size_of::<Home>() % BINS;
            let bin = &mut self.bins[number];
            if bin.home != home || bin.len == BIN_SLOTS {
                bin.empty();
                bin.home = home;
            }
            if bin.len == 0 {
                self.in_use |= 1 << number;
            }
            bin.slots[bin.len] = slot;
            bin.len += 1;
        });
    }

    #[inline]
    pub fn flush(&mut self) {
        while self.in_use != 0 {
            self.bins[self.in_use.trailing_zeros() as usize % BINS].empty();
            self.in_use &= self.in_use - 1;
        }
    }
}

impl Drop for Recycler {
    fn drop(&mut self) {
        self.flush();
    }
}
