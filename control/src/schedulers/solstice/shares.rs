//! Cuts demand down to what a room can carry, with max-min fair shares of each line.

use crate::schedulers::square::{Square, refill};

#[derive(Clone, Debug, Default)]
pub(super) struct Shares {
    /// The positive entries by rising size, each with its place in the matrix.
    rising: Vec<(u64, usize)>,
    /// For each place, whether its share may still grow.
    open: Vec<bool>,
    /// For each row and then each column, the room that it has left and its open entries.
    lines: Vec<(u64, u64)>,
}

impl Shares {
    pub fn for_ports(ports: usize) -> Self {
        Self {
            rising: Vec::with_capacity(ports * ports),
            open: Vec::with_capacity(ports * ports),
            lines: Vec::with_capacity(2 * ports),
        }
    }

    /// Lowers entries until no line adds up to more than `room`.
    pub fn cap(&mut self, demand: &mut Square, room: u64) {
        let size = demand.size;
        refill(&mut self.open, size * size, false);
        refill(&mut self.lines, 2 * size, (room, 0));
        self.rising.clear();
        for (place, &cells) in demand.cells.iter().enumerate().filter(|(_, c)| **c > 0) {
            self.rising.push((cells, place));
            self.open[place] = true;
            self.lines[place / size].1 += 1;
            self.lines[size + place % size].1 += 1;
        }
        self.rising.sort_unstable();
        let mut next = 0;
        while let Some((share, line)) = self.tightest_line() {
            let within = self.rising[next..].partition_point(|&(cells, _)| cells <= share);
            for index in next..next + within {
                self.close(demand, self.rising[index].1, share);
            }
            next += within;
            if within == 0 {
                for other in 0..size {
                    let place = match line.checked_sub(size) {
                        None => line * size + other,
                        Some(column) => other * size + column,
                    };
                    self.close(demand, place, share);
                }
            }
        }
    }

    /// The places of the last call's entries, by their size before it.
    pub fn largest_first(&self) -> impl Iterator<Item = usize> {
        self.rising.iter().rev().map(|&(_, place)| place)
    }

    /// The least that a line can give each of its open entries, and that line.
    fn tightest_line(&self) -> Option<(u64, usize)> {
        let lines = self.lines.iter().enumerate();
        lines
            .filter_map(|(line, &(room, open))| Some((room.checked_div(open)?, line)))
            .min()
    }

    fn close(&mut self, demand: &mut Square, place: usize, share: u64) {
        if std::mem::take(&mut self.open[place]) {
            let cells = demand.cells[place].min(share);
            demand.cells[place] = cells;
            for line in [place / demand.size, demand.size + place % demand.size] {
                let (room, open) = self.lines[line];
                self.lines[line] = (room - cells, open - 1);
            }
        }
    }
}
