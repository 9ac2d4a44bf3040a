//! A dense working copy of the demand, for the preemptive schedulers.

use crate::{Circuit, Demand, Entry};

/// The demand that is still to be served, without the ports that have none.
#[derive(Clone, Debug, Default)]
pub(super) struct Square {
    /// The number of rows and of columns.
    pub size: usize,
    /// Row after row.
    pub cells: Vec<u64>,
    inputs: Vec<usize>,
    outputs: Vec<usize>,
    /// Each output's column.
    columns: Vec<usize>,
}

impl Square {
    pub fn for_ports(ports: usize) -> Self {
        Self {
            size: 0,
            cells: Vec::with_capacity(ports * ports),
            inputs: Vec::with_capacity(ports),
            outputs: Vec::with_capacity(ports),
            columns: Vec::with_capacity(ports),
        }
    }

    /// Takes the demand in whole units of `quantum` cells, rounded down.
    pub fn load(&mut self, demand: &Demand, quantum: u64) {
        const IDLE: usize = usize::MAX;
        let rows = || {
            let same_input = |a: &Entry, b: &Entry| a.circuit.input == b.circuit.input;
            demand.entries().chunk_by(same_input)
        };
        self.inputs.clear();
        self.inputs
            .extend(rows().map(|row| row[0].circuit.input.index()));
        refill(&mut self.columns, demand.ports(), IDLE);
        for entry in demand.entries() {
            self.columns[entry.circuit.output.index()] = 0;
        }
        self.outputs.clear();
        for (output, column) in self.columns.iter_mut().enumerate() {
            if *column != IDLE {
                *column = self.outputs.len();
                self.outputs.push(output);
            }
        }
        self.size = self.inputs.len().max(self.outputs.len());
        refill(&mut self.cells, self.size * self.size, 0);
        for (row, entries) in rows().enumerate() {
            for entry in entries {
                let column = self.columns[entry.circuit.output.index()];
                self.cells[row * self.size + column] = entry.cells.0 / quantum;
            }
        }
    }

    /// What waits in each row at its column.
    pub fn matched(&self, columns: impl Iterator<Item = usize>) -> impl Iterator<Item = u64> {
        let rows = columns.enumerate();
        rows.map(|(row, column)| self.cells[row * self.size + column])
    }

    /// Serves up to `hold` from each row at its column, and yields the circuits that carry any.
    pub fn serve(
        &mut self,
        columns: impl Iterator<Item = usize>,
        hold: u64,
    ) -> impl Iterator<Item = Circuit> {
        let rows = columns.enumerate();
        rows.filter_map(move |(row, column)| {
            let cells = &mut self.cells[row * self.size + column];
            let waiting = std::mem::replace(cells, cells.saturating_sub(hold));
            (waiting > 0).then(|| Circuit::between(self.inputs[row], self.outputs[column]))
        })
    }
}

/// Makes `vector` so many copies of `value`, in the memory that it has.
pub(super) fn refill<T: Clone>(vector: &mut Vec<T>, length: usize, value: T) {
    vector.clear();
    vector.resize(length, value);
}
