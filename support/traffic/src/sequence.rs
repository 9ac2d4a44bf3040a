//! Loss, reordering and duplicates in one flow.

use std::collections::BTreeMap;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Arrival {
    InOrder,
    /// It came after one with a higher number, which is RFC 4737's sense of the word.
    Reordered,
    Duplicate,
}

#[derive(Default)]
pub struct Sequence {
    next: u64,
    /// The numbers below `next` that have not come, as the start and end of each run.
    gaps: BTreeMap<u64, u64>,
    /// The count of packets, once the sender has told it.
    pub total: Option<u64>,
}

impl Sequence {
    pub fn arrive(&mut self, number: u32) -> Arrival {
        let number = u64::from(number);
        if number >= self.next {
            self.add_gap(self.next, number);
            self.next = number + 1;
            return Arrival::InOrder;
        }
        match self.gaps.range(..=number).next_back() {
            Some((&start, &end)) if number < end => {
                self.gaps.remove(&start);
                self.add_gap(start, number);
                self.add_gap(number + 1, end);
                Arrival::Reordered
            }
            _ => Arrival::Duplicate,
        }
    }

    fn add_gap(&mut self, start: u64, end: u64) {
        if start < end {
            self.gaps.insert(start, end);
        }
    }

    pub fn has_come(&self, number: u32) -> bool {
        let number = u64::from(number);
        let gap = self.gaps.range(..=number).next_back();
        number < self.next && gap.is_none_or(|(_, &end)| end <= number)
    }

    pub fn missing(&self) -> u64 {
        let tail = self.total.unwrap_or(0).saturating_sub(self.next);
        tail + self
            .gaps
            .iter()
            .map(|(start, end)| end - start)
            .sum::<u64>()
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn it_agrees_with_a_set_of_all_that_came() {
        for seed in 0..200 {
            let mut random = fastrand::Rng::with_seed(seed);
            let (mut sequence, mut seen) = (Sequence::default(), BTreeSet::new());
            for step in 0..60 {
                let number = step + random.u32(..12);
                let is_highest = seen.last().is_none_or(|&highest| number > highest);
                let expected = match seen.insert(number) {
                    false => Arrival::Duplicate,
                    true if is_highest => Arrival::InOrder,
                    true => Arrival::Reordered,
                };
                assert_eq!(sequence.arrive(number), expected);
                let known = u64::from(*seen.last().unwrap()) + 1;
                assert_eq!(sequence.missing(), known - seen.len() as u64);
            }
            assert!((0..100).all(|number| sequence.has_come(number) == seen.contains(&number)));
            sequence.total = Some(100);
            assert_eq!(sequence.missing(), 100 - seen.len() as u64);
        }
    }
}
