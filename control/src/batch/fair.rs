//! Max-min fair shares: of an output line among its VOQs, and of a frame among its holds.

use super::window::Window;
use crate::{Cells, Configuration, Entry, Schedule};

/// The highest cap under which `rising` amounts add up to at most `budget`: the cap, how many
/// amounts are at or below it, and what is left of the budget. `None` if no cap is needed.
fn water_level(
    rising: impl ExactSizeIterator<Item = Cells>,
    budget: Cells,
) -> Option<(Cells, usize, usize)> {
    let (count, mut left) = (rising.len(), budget.0);
    for (index, amount) in rising.enumerate() {
        let sharers = (count - index) as u64;
        if amount.0 > left / sharers {
            return Some((Cells(left / sharers), index, (left % sharers) as usize));
        }
        left -= amount.0;
    }
    None
}

pub(super) struct OutputShares {
    totals: Vec<Cells>,
    /// The indices of the entries whose outputs are asked for too much.
    contenders: Vec<usize>,
    /// For each output, the input that is next in turn for a cell that cannot be shared evenly.
    turns: Vec<usize>,
    marked_turns: Vec<usize>,
}

impl OutputShares {
    pub fn new(ports: usize) -> Self {
        Self {
            totals: vec![Cells(0); ports],
            contenders: Vec::with_capacity(ports * ports),
            turns: vec![0; ports],
            marked_turns: vec![0; ports],
        }
    }

    pub fn mark(&mut self) {
        self.marked_turns.copy_from_slice(&self.turns);
    }

    /// Goes back to the last [`Self::mark`], so that a plan that is only tried costs nobody a turn.
    pub fn rewind(&mut self) {
        self.turns.copy_from_slice(&self.marked_turns);
    }

    pub fn heaviest_output(&mut self, entries: &[Entry]) -> Cells {
        self.totals.fill(Cells(0));
        for entry in entries {
            self.totals[entry.circuit.output.index()] += entry.cells;
        }
        self.totals.iter().copied().max().unwrap_or_default()
    }

    /// Caps the entries so that each output gets at most its `room`, and removes those left empty.
    pub fn cap(&mut self, entries: &mut Vec<Entry>, room: &[Cells]) {
        self.heaviest_output(entries);
        let ports = self.turns.len();
        self.contenders.clear();
        self.contenders.extend((0..entries.len()).filter(|&index| {
            let output = entries[index].circuit.output.index();
            self.totals[output] > room[output]
        }));
        self.contenders
            .sort_unstable_by_key(|&index| (entries[index].circuit.output, entries[index].cells));

        let mut rest = &mut self.contenders[..];
        while let Some(&first) = rest.first() {
            let output = entries[first].circuit.output;
            let count = rest.partition_point(|&index| entries[index].circuit.output == output);
            let column;
            (column, rest) = rest.split_at_mut(count);
            let amounts = column.iter().map(|&index| entries[index].cells);
            let Some((level, satisfied, spare)) = water_level(amounts, room[output.index()]) else {
                continue;
            };
            let turn = &mut self.turns[output.index()];
            let capped = &mut column[satisfied..];
            capped.sort_unstable_by_key(|&index| {
                (entries[index].circuit.input.index() + ports - *turn) % ports
            });
            *turn = entries[capped[spare]].circuit.input.index();
            for (place, &index) in capped.iter().enumerate() {
                entries[index].cells = level + Cells((place < spare).into());
            }
        }
        entries.retain(|entry| entry.cells > Cells(0));
    }
}

pub(super) struct HoldLevel {
    holds: Vec<Cells>,
    rising: Vec<Cells>,
}

impl HoldLevel {
    pub fn new(configurations: usize) -> Self {
        Self {
            holds: Vec::with_capacity(configurations),
            rising: Vec::with_capacity(configurations),
        }
    }

    /// The configurations, with their holds capped at the one level that fills the window. Their
    /// dark times must fit.
    pub fn fit<'a>(
        &'a mut self,
        schedule: &'a Schedule,
        window: Window,
        frame: u64,
    ) -> impl DoubleEndedIterator<Item = Configuration<'a>> {
        self.cap(schedule, window, frame);
        (schedule.configurations().zip(&self.holds))
            .map(|(Configuration { circuits, .. }, &hold)| Configuration { hold, circuits })
    }

    fn cap(&mut self, schedule: &Schedule, Window { delay, room }: Window, frame: u64) {
        self.holds.clear();
        self.holds.extend(
            schedule
                .configurations()
                .map(|configuration| configuration.hold),
        );
        self.rising.clone_from(&self.holds);
        self.rising.sort_unstable();
        let budget = room - Cells(delay.0 * self.holds.len() as u64);
        let Some((level, satisfied, spare)) = water_level(self.rising.iter().copied(), budget)
        else {
            return;
        };
        // The cells that cannot be shared evenly go to other configurations each frame.
        let capped = self.holds.len() - satisfied;
        let first = (frame % capped as u64) as usize;
        for (place, hold) in self
            .holds
            .iter_mut()
            .filter(|hold| **hold > level)
            .enumerate()
        {
            *hold = level + Cells(((first + place) % capped < spare).into());
        }
    }
}
