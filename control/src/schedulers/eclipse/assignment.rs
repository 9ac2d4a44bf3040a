//! Maximum-weight matching, by the Hungarian method with shortest augmenting paths.

use crate::schedulers::square::{Square, refill};

const UNMATCHED: usize = usize::MAX;

#[derive(Clone, Debug, Default)]
pub(super) struct Assignment {
    /// Each row's column in the last matching.
    pub column_of: Vec<usize>,
    row_of: Vec<usize>,
    /// The dual solution: a row's and a column's price add up to at least their entry.
    row_prices: Vec<i64>,
    column_prices: Vec<i64>,
    distances: Vec<i64>,
    reached_from: Vec<usize>,
    /// The columns, with those whose distance is final at the end.
    columns: Vec<usize>,
}

impl Assignment {
    pub fn for_ports(ports: usize) -> Self {
        Self {
            column_of: Vec::with_capacity(ports),
            row_of: Vec::with_capacity(ports),
            row_prices: Vec::with_capacity(ports),
            column_prices: Vec::with_capacity(ports),
            distances: Vec::with_capacity(ports),
            reached_from: Vec::with_capacity(ports),
            columns: Vec::with_capacity(ports),
        }
    }

    /// The most that one matching serves in `hold`. Adds the entries it looked at to `work`.
    pub fn solve(&mut self, demand: &Square, hold: u64, work: &mut u64) -> u64 {
        let size = demand.size;
        refill(&mut self.column_of, size, UNMATCHED);
        refill(&mut self.row_of, size, UNMATCHED);
        refill(&mut self.row_prices, size, 0);
        refill(&mut self.column_prices, size, 0);
        refill(&mut self.reached_from, size, 0);
        for row in 0..size {
            *work += (size * self.add_row(demand, hold, row)) as u64;
        }
        let matched = self.column_of.iter().enumerate();
        matched
            .map(|(row, column)| demand.cells[row * size + column].min(hold))
            .sum()
    }

    /// Returns how many rows it scanned.
    fn add_row(&mut self, demand: &Square, hold: u64, start: usize) -> usize {
        let size = demand.size;
        refill(&mut self.distances, size, i64::MAX);
        self.columns.clear();
        self.columns.extend(0..size);
        let (mut row, mut distance, mut open) = (start, 0, size);
        let mut column = loop {
            let cells = &demand.cells[row * size..][..size];
            let base = distance + self.row_prices[row];
            // Among equally near columns a vacant one is best, since it ends the search.
            let mut nearest = (i64::MAX, 0);
            for (place, &column) in self.columns[..open].iter().enumerate() {
                let through = base + self.column_prices[column] - cells[column].min(hold) as i64;
                if through < self.distances[column] {
                    self.distances[column] = through;
                    self.reached_from[column] = row;
                }
                let rank = 2 * self.distances[column] + i64::from(self.row_of[column] != UNMATCHED);
                if rank < nearest.0 {
                    nearest = (rank, place);
                }
            }
            open -= 1;
            self.columns.swap(nearest.1, open);
            let column = self.columns[open];
            (row, distance) = (self.row_of[column], self.distances[column]);
            if row == UNMATCHED {
                break column;
            }
        };
        self.row_prices[start] -= distance;
        for &passed in &self.columns[open + 1..] {
            let gain = distance - self.distances[passed];
            self.column_prices[passed] += gain;
            self.row_prices[self.row_of[passed]] -= gain;
        }
        while column != UNMATCHED {
            let row = self.reached_from[column];
            self.row_of[column] = row;
            column = std::mem::replace(&mut self.column_of[row], column);
        }
        size - open
    }
}
