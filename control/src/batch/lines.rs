//! Which lines are saturated in a frame whose batch does not fit, and what a plan gives them.

use super::fill::Fill;
use super::waiting::Batch;
use crate::{Cells, Circuit, Entry, PortId, Timing};

/// A line that has a backlog of more frames is past the delay bound, and has no passing burst.
const LASTING_FRAMES: u64 = 3;
/// So few VOQs do not splinter. Their packets would be too long for any sharing of a frame to help.
const FEW_VOQS: u64 = 8;

#[derive(Clone, Copy, Default)]
struct Line {
    waiting: Cells,
    voqs: u64,
    /// What a frame owes it, which is nothing unless it is saturated.
    due: Cells,
    /// What the plan that is being judged gives it.
    carried: Cells,
    /// Of an input: what the outputs have room for.
    wanted: Cells,
    /// Of an output: as much as matters of the sizes of its VOQs' first packets.
    first_packets: Cells,
}

/// An overload is *lasting* once a line has a long backlog or splinters. An output is then
/// *saturated* if more than T cells wait for it, and an input if it has more than T for the other
/// outputs. A plan is judged by those, since any other line can catch up later.
pub(super) struct Lines {
    frame: Cells,
    /// The backlog above which a line is saturated in this frame.
    backlog: Cells,
    inputs: Vec<Line>,
    outputs: Vec<Line>,
    carried: Cells,
}

impl Lines {
    pub fn new(ports: usize, timing: &Timing) -> Self {
        Self {
            frame: timing.frame.cells(),
            backlog: timing.frame.cells(),
            inputs: vec![Line::default(); ports],
            outputs: vec![Line::default(); ports],
            carried: Cells(0),
        }
    }

    /// Makes every line unsaturated.
    pub fn clear(&mut self) {
        self.inputs.fill(Line::default());
        self.outputs.fill(Line::default());
    }

    /// `wanted` is the part of the batch that the outputs have room for.
    pub fn survey(&mut self, batch: Batch, wanted: &[Entry]) {
        self.clear();
        for &Entry { circuit, cells } in batch.demand.entries() {
            for line in [
                &mut self.inputs[circuit.input.index()],
                &mut self.outputs[circuit.output.index()],
            ] {
                (line.voqs, line.waiting) = (line.voqs + 1, line.waiting + cells);
            }
        }
        let longest = Cells(self.frame.0 / FEW_VOQS);
        for &Entry { circuit, .. } in batch.demand.entries() {
            let output = &mut self.outputs[circuit.output.index()];
            let may_splinter = output.waiting > self.frame && output.voqs > FEW_VOQS;
            if may_splinter && output.first_packets <= self.frame {
                output.first_packets += batch.packets.first(circuit).min(longest);
            }
        }
        for &Entry { circuit, cells } in wanted {
            self.inputs[circuit.input.index()].wanted += cells;
        }
        let long = Cells(LASTING_FRAMES * self.frame.0);
        let is_lasting = self.inputs.iter().any(|input| input.wanted > long)
            || (self.outputs.iter()).any(|it| it.waiting > long || it.first_packets > self.frame);
        self.backlog = if is_lasting {
            self.frame
        } else {
            Cells(u64::MAX)
        };
        for &Entry { circuit, cells } in wanted {
            self.creditor(circuit).due += cells;
        }
        for input in &mut self.inputs {
            input.due = if input.due > self.backlog {
                self.frame
            } else {
                Cells(0)
            };
        }
    }

    pub fn voqs(&self, output: PortId) -> u64 {
        self.outputs[output.index()].voqs
    }

    pub fn voqs_of_input(&self, input: PortId) -> u64 {
        self.inputs[input.index()].voqs
    }

    /// Whether an even share of this output is less than a packet. Cells that are half across
    /// would then add up to over a frame, and idle the line and swamp it by turns.
    pub fn splinters(&self, output: PortId) -> bool {
        self.outputs[output.index()].first_packets > self.frame
    }

    pub fn is_saturated(&self, output: PortId) -> bool {
        self.outputs[output.index()].waiting > self.backlog
    }

    /// Whether its output is saturated, or its input has as long a backlog.
    pub fn is_beside_backlog(&self, circuit: Circuit) -> bool {
        self.is_saturated(circuit.output)
            || self.inputs[circuit.input.index()].waiting > self.backlog
    }

    /// The line for which a VOQ's cells count.
    fn creditor(&mut self, circuit: Circuit) -> &mut Line {
        match self.is_saturated(circuit.output) {
            true => &mut self.outputs[circuit.output.index()],
            false => &mut self.inputs[circuit.input.index()],
        }
    }

    /// Notes cells of a plan that is to be judged. Splinters do not count.
    pub fn carry(&mut self, run: Entry, batch: Batch) {
        let cells = match self.splinters(run.circuit.output) {
            true => batch.packets.ends_around(run).0,
            false => run.cells,
        };
        self.creditor(run.circuit).carried += cells;
        self.carried += cells;
    }

    /// Judges that plan, if each output has `in_hand` cells already.
    pub fn take_fill(&mut self, in_hand: impl Fn(PortId) -> Cells) -> Fill {
        for (output, port) in self.outputs.iter_mut().zip(0..) {
            output.carried += in_hand(PortId(port));
        }
        let mut fill = Fill {
            least_percent: 100,
            saturated_cells: 0,
            cells: std::mem::take(&mut self.carried).0,
            is_input_bound: self.inputs.iter().any(|input| input.wanted > self.frame),
        };
        for line in self.inputs.iter_mut().chain(&mut self.outputs) {
            let Cells(carried) = std::mem::take(&mut line.carried).min(line.due);
            fill.saturated_cells += carried;
            if carried < line.due.0 {
                fill.least_percent = fill.least_percent.min(100 * carried / line.due.0);
            }
        }
        fill
    }
}
