//! What is known of the packets inside the switch, by their ids, which are handed out in order.
//!
//! Most leave in about that order, so a ring finds them without a miss in the cache. One that stays
//! long is set aside, or the ring would grow with all that overtake it.

use std::collections::VecDeque;

use foldhash::HashMap;

/// The ring may be this many times as long as what is inside, and longer by `SPARE`.
const SPARSENESS: usize = 4;
const SPARE: usize = 1024;

pub struct Inside<T> {
    first_id: u64,
    ring: VecDeque<Option<T>>,
    aside: HashMap<u64, T>,
    count: usize,
}

impl<T> Inside<T> {
    pub fn new() -> Self {
        Self {
            first_id: 0,
            ring: VecDeque::new(),
            aside: HashMap::default(),
            count: 0,
        }
    }

    /// Gives its id.
    #[inline]
    pub fn insert(&mut self, packet: T) -> u64 {
        while let Some(first) = self.ring.front()
            && (first.is_none() || self.ring.len() > SPARSENESS * self.count + SPARE)
        {
            if let Some(Some(first)) = self.ring.pop_front() {
                self.aside.insert(self.first_id, first);
            }
            self.first_id += 1;
        }
        self.ring.push_back(Some(packet));
        self.count += 1;
        self.first_id + self.ring.len() as u64 - 1
    }

    #[inline]
    pub fn get(&mut self, id: u64) -> Option<&mut T> {
        match id.checked_sub(self.first_id) {
            Some(place) => self.ring.get_mut(place as usize)?.as_mut(),
            None => self.aside.get_mut(&id),
        }
    }

    #[inline]
    pub fn remove(&mut self, id: u64) -> Option<T> {
        let packet = match id.checked_sub(self.first_id) {
            Some(place) => self.ring.get_mut(place as usize)?.take(),
            None => self.aside.remove(&id),
        }?;
        self.count -= 1;
        Some(packet)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_packet_that_stays_is_kept_and_does_not_make_the_ring_grow() {
        let mut inside = Inside::new();
        assert_eq!(inside.insert(0), 0);
        for id in 1..100_000 {
            assert_eq!((inside.insert(id), inside.remove(id)), (id, Some(id)));
        }
        assert!(inside.ring.capacity() <= 2 * SPARE);
        assert_eq!(inside.get(0), Some(&mut 0));
        assert_eq!([inside.remove(0), inside.remove(0)], [Some(0), None]);
    }
}
