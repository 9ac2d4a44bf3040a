//! Events by their tick. A heap alone would take most of a simulation's time.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::Tick;

/// So many ticks ahead have a list each.
const NEAR: usize = 1 << 14;
const WORD: usize = u64::BITS as usize;
const END: u32 = u32::MAX;

pub(super) struct Calendar<T> {
    /// No event is before this.
    now: u64,
    first: u64,
    /// The first entry of each near tick, by its low bits.
    lists: Box<[u32; NEAR]>,
    /// A bit for each list that has entries.
    in_use: [u64; NEAR / WORD],
    lists_in_use: usize,
    entries: Vec<(T, u32)>,
    vacant: u32,
    far: BinaryHeap<Reverse<(u64, T)>>,
}

impl<T: Copy + Ord> Calendar<T> {
    /// It allocates nothing until it holds more than `room` events.
    pub fn with_room(room: usize) -> Self {
        Self {
            now: 0,
            first: u64::MAX,
            lists: Box::new([END; NEAR]),
            in_use: [0; _],
            lists_in_use: 0,
            entries: Vec::with_capacity(room),
            vacant: END,
            far: BinaryHeap::with_capacity(room),
        }
    }

    #[inline]
    pub fn first(&self) -> Option<Tick> {
        (self.first != u64::MAX).then_some(Tick(self.first))
    }

    #[inline]
    pub fn add(&mut self, Tick(tick): Tick, event: T) {
        debug_assert!(tick >= self.now);
        self.first = self.first.min(tick);
        if tick - self.now >= NEAR as u64 {
            return self.far.push(Reverse((tick, event)));
        }
        let list = tick as usize % NEAR;
        let entry = (event, self.lists[list]);
        self.lists_in_use += usize::from(entry.1 == END);
        self.in_use[list / WORD] |= 1 << (list % WORD);
        self.lists[list] = match self.entries.get_mut(self.vacant as usize) {
            Some(vacant) => std::mem::replace(&mut self.vacant, std::mem::replace(vacant, entry).1),
            None => {
                self.entries.push(entry);
                self.entries.len() as u32 - 1
            }
        };
    }

    /// Moves on to a tick that is not after the first event, and gives `take` its events in any order.
    #[inline]
    pub fn take(&mut self, Tick(tick): Tick, mut take: impl FnMut(T)) {
        self.now = tick;
        if tick < self.first {
            return;
        }
        let list = tick as usize % NEAR;
        let mut index = std::mem::replace(&mut self.lists[list], END);
        self.lists_in_use -= usize::from(index != END);
        self.in_use[list / WORD] &= !(1 << (list % WORD));
        while let Some((event, next)) = self.entries.get_mut(index as usize) {
            take(*event);
            index = std::mem::replace(next, std::mem::replace(&mut self.vacant, index));
        }
        while let Some(&Reverse((_, event))) = self.far.peek().filter(|it| it.0.0 == tick) {
            take(event);
            self.far.pop();
        }
        let far = self.far.peek().map_or(u64::MAX, |it| it.0.0);
        self.first = self.first_near().min(far);
    }

    #[inline]
    fn first_near(&self) -> u64 {
        if self.lists_in_use == 0 {
            return u64::MAX;
        }
        let mut tick = self.now;
        loop {
            let list = tick as usize % NEAR;
            match self.in_use[list / WORD] >> (list % WORD) {
                0 => tick += (WORD - list % WORD) as u64,
                rest => return tick + u64::from(rest.trailing_zeros()),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;
    use crate::Random;

    #[test]
    fn events_come_at_their_ticks_however_far_ahead_they_were_added() {
        let (mut calendar, mut expected) = (Calendar::with_room(0), BTreeSet::new());
        let (mut random, mut now) = (Random(1), 0);
        for event in 0..20_000 {
            let ahead = [3, NEAR - 1, NEAR + 2, 3 * NEAR][random.below(4)];
            let tick = now + (ahead - random.below(ahead.min(70))) as u64;
            calendar.add(Tick(tick), event);
            expected.insert((tick, event));
            while random.below(2) == 0
                && let Some(&(first, _)) = expected.first()
            {
                assert_eq!(calendar.first(), Some(Tick(first)));
                now = first.min(now + random.below(4 * NEAR) as u64);
                calendar.take(Tick(now), |event| assert!(expected.remove(&(now, event))));
                assert!(expected.first().is_none_or(|it| it.0 > now));
            }
        }
    }
}
