//! Sends buffers home in bulk.

use super::buffer::Freed;
use super::handle::Packet;

/// Partitions beyond this many share a place, and go home in shorter lists.
const PLACES: usize = 128;

/// Collects one thread's freed buffers by partition, so that each list goes home in one atomic step.
pub struct Recycler {
    lists: Box<[Option<Freed>; PLACES]>,
    /// A bit for each list that there is.
    occupied: u128,
}

impl Default for Recycler {
    fn default() -> Self {
        Self {
            lists: Box::new([const { None }; _]),
            occupied: 0,
        }
    }
}

impl Recycler {
    /// As dropping the packet, but its buffers are free only after [`Self::flush`].
    #[inline(always)]
    pub fn free(&mut self, packet: Packet) {
        let Some(freed) = packet
            .into_buffer()
            .ok()
            .and_then(|buffer| buffer.release())
        else {
            return;
        };
        let place = freed.partition() % PLACES;
        match &mut self.lists[place] {
            Some(list) => list.prepend(freed),
            vacant => {
                *vacant = Some(freed);
                self.occupied |= 1 << place;
            }
        }
    }

    #[inline]
    pub fn flush(&mut self) {
        while self.occupied != 0 {
            self.lists[self.occupied.trailing_zeros() as usize % PLACES] = None;
            self.occupied &= self.occupied - 1;
        }
    }
}
