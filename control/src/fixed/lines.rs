//! What a fixed schedule and the packet switch beside it both book.

use crate::matrix::Matrix;
use crate::{Cells, Circuit, Grant, Path, PortId, Slot, Tick, Timing};

/// The VOQs and output lines, as counts of cells.
pub(super) struct Lines {
    pub timing: Timing,
    pub waiting: Matrix,
    /// The cells in all reachable VOQs.
    pub pending: u64,
    /// For each output, the tick up to which its circuit has been served.
    pub served_until: Vec<Tick>,
    pub free: Vec<Slot>,
    /// No circuit books an output line past this slot, so that queues build in the VOQs.
    pub horizon: Slot,
}

impl Lines {
    /// Grants up to `most` cells, as far as the VOQ has them and the line is not booked to `horizon`.
    pub fn grant(
        &mut self,
        circuit: Circuit,
        most: Cells,
        path: Path,
        tick: Tick,
        horizon: Slot,
        emit: &mut impl FnMut(Grant),
    ) -> Cells {
        let free = &mut self.free[circuit.output.index()];
        let start = (Slot(0) + self.timing.slots_for(tick)).max(*free);
        let cells = Cells(
            most.0
                .min(self.waiting[circuit])
                .min(horizon.0.saturating_sub(start.0)),
        );
        if cells > Cells(0) {
            *free = start + cells;
            self.waiting[circuit] -= cells.0;
            self.pending -= cells.0;
            emit(Grant {
                circuit,
                cells,
                path,
                base: Slot(0),
                tick,
                phased: false,
            });
        }
        cells
    }

    pub fn serve_circuit(
        &mut self,
        input: Option<PortId>,
        output: PortId,
        until: Tick,
        emit: &mut impl FnMut(Grant),
    ) {
        let from = std::mem::replace(&mut self.served_until[output.index()], until);
        if let Some(input) = input
            && self.waiting[Circuit { input, output }] > 0
        {
            self.grant(
                Circuit { input, output },
                until - from,
                Path::Circuit,
                from,
                self.horizon,
                emit,
            );
        }
    }
}
