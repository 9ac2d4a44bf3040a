//! Packs entries, in a given order, into the first configuration where both their ports are free.

use crate::{Cells, Circuit, Entry, Schedule};

#[derive(Clone, Debug, Default)]
pub(crate) struct FirstFit {
    /// For each input and then each output, a bit for each configuration that uses it.
    busy: Vec<u64>,
    /// Each entry's configuration.
    places: Vec<u16>,
    holds: Vec<Cells>,
    /// Where each configuration's circuits go in `grouped`.
    cursors: Vec<usize>,
    grouped: Vec<Circuit>,
}

impl FirstFit {
    pub(crate) fn for_ports(ports: usize) -> Self {
        Self {
            busy: Vec::with_capacity(2 * ports * Self::words(ports)),
            places: Vec::with_capacity(ports * ports),
            holds: Vec::with_capacity(2 * ports),
            cursors: Vec::with_capacity(2 * ports),
            grouped: Vec::with_capacity(ports * ports),
        }
    }

    /// An entry conflicts with at most 2N − 2 others, so 2N bits always have a free one.
    fn words(ports: usize) -> usize {
        (2 * ports).div_ceil(64)
    }

    /// The number of each entry's configuration in the last call.
    pub(crate) fn places(&self) -> impl Iterator<Item = usize> {
        self.places.iter().map(|&place| usize::from(place))
    }

    /// Appends the configurations to `schedule`, each held for its largest entry.
    pub(crate) fn pack(&mut self, ports: usize, entries: &[Entry], schedule: &mut Schedule) {
        let words = Self::words(ports);
        self.busy.clear();
        self.busy.resize(2 * ports * words, 0);
        self.holds.clear();
        self.holds.resize(2 * ports, Cells(0));
        self.cursors.clear();
        self.cursors.resize(2 * ports, 0);
        self.places.clear();
        for entry in entries {
            let mut input = entry.circuit.input.index() * words;
            let mut output = (ports + entry.circuit.output.index()) * words;
            let mut place = 0;
            while self.busy[input] | self.busy[output] == u64::MAX {
                (input, output, place) = (input + 1, output + 1, place + 64);
            }
            let bit = (self.busy[input] | self.busy[output]).trailing_ones();
            self.busy[input] |= 1 << bit;
            self.busy[output] |= 1 << bit;
            place += bit as usize;
            self.places.push(place as u16);
            self.holds[place] = self.holds[place].max(entry.cells);
            self.cursors[place] += 1;
        }

        let mut start = 0;
        for cursor in &mut self.cursors {
            start += std::mem::replace(cursor, start);
        }
        self.grouped.resize(entries.len(), Circuit::default());
        for (entry, &place) in entries.iter().zip(&self.places) {
            let cursor = &mut self.cursors[usize::from(place)];
            self.grouped[*cursor] = entry.circuit;
            *cursor += 1;
        }
        let mut start = 0;
        for (&hold, &end) in self.holds.iter().zip(&self.cursors) {
            if end == start {
                break;
            }
            schedule.push(hold, self.grouped[start..end].iter().copied());
            start = end;
        }
    }
}
