//! The ring by which buffers go home: any thread pushes their numbers, and their allocator pops.
//!
//! It has a place for each buffer, so it is never full. Unlike a linked list it lets the allocator
//! see which buffers come next, and ask the cache for them.
#![allow(unsafe_code)]

use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release};
#[cfg(not(all(test, loom)))]
use std::sync::atomic::{AtomicU32, AtomicUsize};

#[cfg(all(test, loom))]
use loom::sync::atomic::{AtomicU32, AtomicUsize};

const VACANT: u32 = u32::MAX;

#[derive(Default)]
#[repr(align(128))]
struct Position(AtomicUsize);

pub(super) struct Returns {
    places: Box<[AtomicU32]>,
    /// How many places have been claimed.
    pushed: Position,
    /// The next place to pop.
    next: Position,
}

impl Returns {
    /// With all of so many buffers in it, the first of them last.
    pub fn full(buffers: usize) -> Self {
        Self {
            places: (0..buffers as u32).rev().map(AtomicU32::new).collect(),
            pushed: Position::default(),
            next: Position::default(),
        }
    }

    /// Claims places for all the numbers in one atomic step, and fills them.
    ///
    /// # Safety
    /// There is a number, and the ring is valid until the last of them is in it.
    #[inline]
    pub unsafe fn push(this: *const Self, numbers: impl ExactSizeIterator<Item = u32>) {
        // SAFETY: as promised by the caller.
        let (places, pushed) = unsafe { (&*(*this).places, &(*this).pushed.0) };
        // Some earlier push was of a buffer that was popped after these places were vacated.
        let mut place = pushed.fetch_add(numbers.len(), AcqRel) % places.len();
        for number in numbers {
            places[place].store(number, Release);
            place = if place + 1 == places.len() {
                0
            } else {
                place + 1
            };
        }
    }

    /// Appends the numbers that have come, for one thread at a time.
    #[inline]
    pub fn pop_all(&self, numbers: &mut Vec<u32>) {
        let mut next = self.next.0.load(Relaxed);
        while let Some(place) = self.places.get(next)
            && let number = place.load(Acquire)
            && number != VACANT
        {
            place.store(VACANT, Relaxed);
            numbers.push(number);
            next = if next + 1 == self.places.len() {
                0
            } else {
                next + 1
            };
        }
        self.next.0.store(next, Relaxed);
    }

    pub fn is_full(&self) -> bool {
        self.places
            .iter()
            .all(|place| place.load(Acquire) != VACANT)
    }
}
