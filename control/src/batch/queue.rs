//! The VOQs in the order of their turns, and the choice of those that a frame serves.

use super::ages::Ages;
use super::lines::Lines;
use crate::matrix::Matrix;
use crate::schedulers::first_fit::FirstFit;
use crate::{Cells, Circuit, Entry, PortId, Schedule};

pub(super) struct Queue {
    ports: usize,
    /// Oldest first, and packed in that order.
    entries: Vec<Entry>,
    schedule: Schedule,
    /// The cells of each that is not chosen.
    unchosen: Matrix,
    /// The ports that a configuration uses.
    inputs: Vec<bool>,
    outputs: Vec<bool>,
    /// For each output: the cells that it lacks, and the VOQ that best makes up for them.
    gaps: Vec<(Cells, Option<Entry>)>,
}

impl Queue {
    pub fn new(ports: usize) -> Self {
        Self {
            ports,
            entries: Vec::with_capacity(ports * ports),
            schedule: Schedule::with_room(ports),
            unchosen: Matrix::zeros(ports),
            inputs: vec![false; ports],
            outputs: vec![false; ports],
            gaps: vec![(Cells(0), None); ports],
        }
    }

    pub fn line_up(
        &mut self,
        waiting: impl Iterator<Item = Entry>,
        ages: &Ages,
        first_fit: &mut FirstFit,
    ) -> &Schedule {
        for entry in self.entries.drain(..) {
            self.unchosen[entry.circuit] = 0;
        }
        self.entries.extend(waiting);
        (self.entries).sort_unstable_by_key(|entry| (ages.rank(entry.circuit), entry.circuit));
        self.schedule.clear();
        first_fit.pack(self.ports, &self.entries, &mut self.schedule);
        &self.schedule
    }

    /// Fills `chosen` with the VOQs of the first configurations, in order.
    pub fn choose(
        &mut self,
        choice: Choice,
        lines: &Lines,
        ages: &Ages,
        room: &[Cells],
        chosen: &mut Vec<Entry>,
    ) {
        for entry in &self.entries {
            self.unchosen[entry.circuit] = entry.cells.0;
        }
        chosen.clear();
        let schedule = std::mem::take(&mut self.schedule);
        for configuration in schedule.configurations().take(choice.configurations) {
            let start = chosen.len();
            for &circuit in configuration.circuits {
                chosen.extend(self.take(circuit));
            }
            if choice.admits_younger {
                self.augment(start, choice.configurations, lines, ages, room, chosen);
            }
        }
        self.schedule = schedule;
        if choice.admits_younger {
            self.fill_gaps(lines, room, chosen);
        }
    }

    fn take(&mut self, circuit: Circuit) -> Option<Entry> {
        let cells = Cells(std::mem::take(&mut self.unchosen[circuit]));
        (cells > Cells(0)).then_some(Entry { circuit, cells })
    }

    /// First fit can leave a saturated output out of the configuration that begins at `start`. One
    /// of its circuits then gives way to two. The oldest VOQ of all never does, so none starves.
    fn augment(
        &mut self,
        start: usize,
        configurations: usize,
        lines: &Lines,
        ages: &Ages,
        room: &[Cells],
        chosen: &mut Vec<Entry>,
    ) {
        self.inputs.fill(false);
        self.outputs.fill(false);
        for Entry { circuit, .. } in &chosen[start..] {
            self.inputs[circuit.input.index()] = true;
            self.outputs[circuit.output.index()] = true;
        }
        let ports = (0..self.ports as u16).map(PortId);
        for output in ports.clone().filter(|&output| lines.is_saturated(output)) {
            if self.outputs[output.index()] || lines.voqs(output) < configurations as u64 {
                continue;
            }
            let share = room[output.index()].0 / configurations as u64;
            let swaps = (start.max(1)..chosen.len()).rev().filter_map(|index| {
                let Entry { circuit, cells } = chosen[index];
                let will_do = |it: &Circuit| self.unchosen[*it] >= cells.0.min(share).max(1);
                let first = Some(Circuit { output, ..circuit }).filter(will_do)?;
                let free = ports.clone().filter(|input| !self.inputs[input.index()]);
                let second = free
                    .map(|input| Circuit { input, ..circuit })
                    .find(will_do)?;
                Some((index, first, second))
            });
            // Those that get a turn early are the ones that have had least.
            let swap =
                swaps.min_by_key(|&(_, first, second)| ages.service(first) + ages.service(second));
            if let Some((index, first, second)) = swap {
                let Entry { circuit, cells } = chosen.remove(index);
                self.unchosen[circuit] = cells.0;
                self.inputs[second.input.index()] = true;
                chosen.extend([first, second].into_iter().filter_map(|it| self.take(it)));
            }
        }
    }

    /// Adds a VOQ for each saturated output that the chosen ones cannot fill: the oldest that
    /// can, or else the longest.
    fn fill_gaps(&mut self, lines: &Lines, room: &[Cells], chosen: &mut Vec<Entry>) {
        for ((gap, &room), output) in self.gaps.iter_mut().zip(room).zip(0..) {
            let is_saturated = lines.is_saturated(PortId(output));
            *gap = (if is_saturated { room } else { Cells(0) }, None);
        }
        for entry in chosen.iter() {
            let (gap, _) = &mut self.gaps[entry.circuit.output.index()];
            *gap -= entry.cells.min(*gap);
        }
        for &entry in &self.entries {
            let (gap, best) = &mut self.gaps[entry.circuit.output.index()];
            let to_beat = best.map_or(Cells(0), |best| best.cells);
            if entry.cells.min(*gap) > to_beat && self.unchosen[entry.circuit] > 0 {
                *best = Some(entry);
            }
        }
        chosen.extend(self.gaps.iter().filter_map(|gap| gap.1));
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Choice {
    pub configurations: usize,
    /// Whether younger VOQs are let in where saturated outputs would idle.
    pub admits_younger: bool,
}
