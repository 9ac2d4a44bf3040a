//! Greedy matchings, for demand that is too large for maximum-weight ones.

use std::cmp::Reverse;

use crate::schedulers::square::{Square, refill};

const UNMATCHED: usize = usize::MAX;

#[derive(Clone, Debug, Default)]
pub(super) struct Heaviest {
    /// For each row, its columns by falling entry.
    ranked: Vec<u16>,
    /// The rows, in the order in which they choose.
    rows: Vec<usize>,
    /// For each row, the rank of the last entry that it took.
    ranks: Vec<usize>,
    taken: Vec<bool>,
}

impl Heaviest {
    pub fn for_ports(ports: usize) -> Self {
        Self {
            ranked: Vec::with_capacity(ports * ports),
            rows: Vec::with_capacity(ports),
            ranks: Vec::with_capacity(ports),
            taken: Vec::with_capacity(ports),
        }
    }

    pub fn load(&mut self, demand: &Square) {
        let size = demand.size;
        self.ranked.clear();
        for cells in demand.cells.chunks(size) {
            let start = self.ranked.len();
            self.ranked.extend(0..size as u16);
            self.ranked[start..].sort_unstable_by_key(|&c| (Reverse(cells[usize::from(c)]), c));
        }
        self.rows.clear();
        self.rows.extend(0..size);
        refill(&mut self.ranks, size, 0);
    }

    /// Each row takes its largest entry in a vacant column, the rows with the largest first. Since
    /// the last call, only that call's matching may have been served.
    pub fn choose(&mut self, demand: &Square, column_of: &mut Vec<usize>) {
        let size = demand.size;
        let cells = |row: usize, column: u16| demand.cells[row * size + usize::from(column)];
        for (row, ranked) in self.ranked.chunks_mut(size).enumerate() {
            let ranked = &mut ranked[self.ranks[row]..];
            let left = cells(row, ranked[0]);
            let larger = ranked[1..].partition_point(|&column| cells(row, column) > left);
            ranked[..=larger].rotate_left(1);
        }
        self.rows
            .sort_unstable_by_key(|&row| (Reverse(cells(row, self.ranked[row * size])), row));
        refill(&mut self.taken, size, false);
        refill(column_of, size, UNMATCHED);
        for &row in &self.rows {
            let ranked = self.ranked[row * size..][..size].iter();
            let waiting = ranked.take_while(|&&column| cells(row, column) > 0);
            let mut columns = waiting.map(|&column| usize::from(column)).enumerate();
            if let Some(vacant) = columns.find(|&(_, column)| !self.taken[column]) {
                (self.ranks[row], column_of[row]) = vacant;
                self.taken[column_of[row]] = true;
            }
        }
        // The other rows have nothing for any column that is left.
        let idle = column_of.iter_mut().filter(|column| **column == UNMATCHED);
        for (column, vacant) in idle.zip((0..size).filter(|&column| !self.taken[column])) {
            *column = vacant;
        }
    }
}
