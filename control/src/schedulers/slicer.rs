//! Pads a matrix to equal line sums and takes perfect matchings off it.

use std::cmp::Reverse;

use super::MAX_CIRCUITS;
use super::square::{Square, refill};
use crate::Cells;
use crate::bits::members;

const UNMATCHED: usize = usize::MAX;

/// A perfect matching that was taken off, and how much of each of its entries.
#[derive(Clone, Copy, Debug)]
pub(super) struct Slice {
    pub hold: u64,
    /// Where its matching starts in `matchings`.
    start: usize,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Slicer {
    /// In the order in which they were taken, until they are sorted.
    pub slices: Vec<Slice>,
    /// Whether a slice was left because there were too many.
    pub stopped_at_limit: bool,
    /// Each slice's column for each row.
    matchings: Vec<u16>,
    size: usize,
    /// The demand and its padding. All rows and columns have the same sum.
    padded: Vec<u64>,
    /// What each row, and then each column, lacks of that sum.
    lacking: Vec<u64>,
    threshold: u64,
    /// For each row, a bit for each column whose padded entry reaches the threshold.
    usable: Vec<u64>,
    /// The matching, which is repaired from one slice to the next.
    column_of: Vec<usize>,
    row_of: Vec<usize>,
    /// Bits for the columns that are unmatched, and for those that a search has reached.
    vacant: Vec<u64>,
    reached: Vec<u64>,
    reached_from: Vec<usize>,
    queue: Vec<usize>,
}

impl Slicer {
    pub fn for_ports(ports: usize) -> Self {
        let words = ports.div_ceil(64);
        Self {
            slices: Vec::with_capacity(ports * ports),
            stopped_at_limit: false,
            matchings: Vec::with_capacity(ports.pow(3).min(MAX_CIRCUITS)),
            size: 0,
            padded: Vec::with_capacity(ports * ports),
            lacking: Vec::with_capacity(2 * ports),
            threshold: 0,
            usable: Vec::with_capacity(ports * words),
            column_of: Vec::with_capacity(ports),
            row_of: Vec::with_capacity(ports),
            vacant: Vec::with_capacity(words),
            reached: Vec::with_capacity(words),
            reached_from: Vec::with_capacity(ports),
            queue: Vec::with_capacity(ports),
        }
    }

    /// Starts on a matrix, and pads the `favoured` places before all others.
    pub fn load(&mut self, demand: &Square, favoured: impl Iterator<Item = usize>) {
        let size = demand.size;
        (self.size, self.stopped_at_limit) = (size, false);
        self.slices.clear();
        self.matchings.clear();
        self.padded.clone_from(&demand.cells);
        self.pad(favoured);
        self.unmatch();
        refill(&mut self.reached_from, size, 0);
    }

    /// The thresholds that halve from the largest padded entry down to `least`.
    pub fn thresholds(&self, least: u64) -> impl Iterator<Item = u64> + use<> {
        let largest = self.padded.iter().copied().max().unwrap_or(0);
        let count = (largest / least).checked_ilog2().map_or(0, |top| top + 1);
        (0..count).rev().map(move |power| least << power)
    }

    fn unmatch(&mut self) {
        refill(&mut self.column_of, self.size, UNMATCHED);
        refill(&mut self.row_of, self.size, UNMATCHED);
        refill(&mut self.vacant, self.size.div_ceil(64), u64::MAX);
    }

    /// Pads the positive entries first, because each new entry costs a configuration.
    fn pad(&mut self, favoured: impl Iterator<Item = usize>) {
        let size = self.size;
        refill(&mut self.lacking, 2 * size, 0);
        for (row, cells) in self.padded.chunks(size.max(1)).enumerate() {
            for (column, &cells) in cells.iter().enumerate() {
                self.lacking[row] += cells;
                self.lacking[size + column] += cells;
            }
        }
        let line_sum = self.lacking.iter().copied().max().unwrap_or(0);
        for sum in &mut self.lacking {
            *sum = line_sum - *sum;
        }
        for place in favoured {
            self.pad_entry(place / size, place % size);
        }
        for least in [1, 0] {
            for row in 0..size {
                for column in 0..size {
                    if self.padded[row * size + column] >= least {
                        self.pad_entry(row, column);
                    }
                }
            }
        }
    }

    fn pad_entry(&mut self, row: usize, column: usize) {
        let padding = self.lacking[row].min(self.lacking[self.size + column]);
        self.padded[row * self.size + column] += padding;
        self.lacking[row] -= padding;
        self.lacking[self.size + column] -= padding;
    }

    /// From now on matches only entries of at least `threshold`, which is positive and never rises.
    pub fn lower_threshold(&mut self, threshold: u64) {
        self.threshold = threshold;
        self.usable.clear();
        for row in self.padded.chunks(self.size.max(1)) {
            self.usable.extend(row.chunks(64).map(|cells| {
                let bits = cells.iter().rev().map(|&c| u64::from(c >= threshold));
                bits.fold(0, |word, bit| word << 1 | bit)
            }));
        }
    }

    /// Takes off a perfect matching at its smallest entry, and returns that.
    pub fn slice(&mut self) -> Option<u64> {
        let hold = self.find()?;
        let start = self.matchings.len();
        if start + self.size > MAX_CIRCUITS {
            self.stopped_at_limit = true;
            return None;
        }
        self.slices.push(Slice { hold, start });
        let columns = self.column_of.iter().map(|&column| column as u16);
        self.matchings.extend(columns);
        self.take(hold);
        Some(hold)
    }

    /// As `slice`, but each row starts from its largest vacant entry, and not from what the last
    /// slice has worn down. That takes longer, and gives longer holds.
    pub fn slice_afresh(&mut self) -> Option<u64> {
        self.unmatch();
        let (size, words) = (self.size, self.vacant.len());
        for row in 0..size {
            let usable = self.usable[row * words..][..words].iter().zip(&self.vacant);
            let columns = members(usable.map(|(usable, vacant)| usable & vacant));
            if let Some(column) = columns.max_by_key(|column| self.padded[row * size + column]) {
                self.vacant[column / 64] &= !(1 << (column % 64));
                (self.column_of[row], self.row_of[column]) = (column, row);
            }
        }
        self.slice()
    }

    pub fn sort_longest_first(&mut self) {
        self.slices
            .sort_unstable_by_key(|slice| (Reverse(slice.hold), slice.start));
    }

    /// The length of the slices as a schedule, if each unit of a hold is `quantum` cells.
    pub fn length(&self, quantum: u64, delay: Cells) -> Cells {
        let times = self.slices.iter().map(|slice| slice.hold * quantum);
        Cells(times.fold(0, |sum: u64, hold| {
            sum.saturating_add(hold).saturating_add(delay.0)
        }))
    }

    /// Each row's column in a slice.
    pub fn matching(&self, slice: &Slice) -> impl Iterator<Item = usize> + Clone {
        let columns = &self.matchings[slice.start..][..self.size];
        columns.iter().map(|&column| usize::from(column))
    }

    /// Finds a perfect matching, and returns its smallest entry.
    fn find(&mut self) -> Option<u64> {
        let size = self.size;
        for row in 0..size {
            if self.column_of[row] == UNMATCHED {
                self.augment(row)?;
            }
        }
        let matched = self.column_of.iter().enumerate();
        matched
            .map(|(row, column)| self.padded[row * size + column])
            .min()
    }

    /// Takes `amount` off the matching just found.
    fn take(&mut self, amount: u64) {
        let (size, words) = (self.size, self.vacant.len());
        for row in 0..size {
            let column = self.column_of[row];
            let cells = &mut self.padded[row * size + column];
            *cells -= amount;
            if *cells < self.threshold {
                self.usable[row * words + column / 64] &= !(1 << (column % 64));
                self.vacant[column / 64] |= 1 << (column % 64);
                (self.column_of[row], self.row_of[column]) = (UNMATCHED, UNMATCHED);
            }
        }
    }

    /// Matches one more row, along a shortest alternating path.
    fn augment(&mut self, start: usize) -> Option<()> {
        let (mut row, mut column) = self.search(start)?;
        self.vacant[column / 64] &= !(1 << (column % 64));
        loop {
            self.row_of[column] = row;
            column = std::mem::replace(&mut self.column_of[row], column);
            if column == UNMATCHED {
                return Some(());
            }
            row = self.reached_from[column];
        }
    }

    /// The last row and the vacant column of such a path.
    fn search(&mut self, start: usize) -> Option<(usize, usize)> {
        let words = self.vacant.len();
        refill(&mut self.reached, words, 0);
        refill(&mut self.queue, 1, start);
        let mut next = 0;
        while let Some(&row) = self.queue.get(next) {
            next += 1;
            for (word, &usable) in self.usable[row * words..][..words].iter().enumerate() {
                let column = |bits: u64| word * 64 + bits.trailing_zeros() as usize;
                if usable & self.vacant[word] != 0 {
                    return Some((row, column(usable & self.vacant[word])));
                }
                let mut fresh = usable & !self.reached[word];
                self.reached[word] |= fresh;
                while fresh != 0 {
                    self.reached_from[column(fresh)] = row;
                    self.queue.push(self.row_of[column(fresh)]);
                    fresh &= fresh - 1;
                }
            }
        }
        None
    }
}
