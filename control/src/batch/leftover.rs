//! Tells overload from packets that straddle the end of a frame. Those bring an output more than
//! T cells in one batch although the traffic keeps within its rate.

use crate::{Cells, Circuit, Demand, Entry, Timing};

#[derive(Clone, Copy, Default)]
struct Output {
    voqs: u64,
    served: Cells,
    left: Cells,
}

pub(super) struct Leftover {
    frame: Cells,
    full_packet: Cells,
    outputs: Vec<Output>,
}

impl Leftover {
    pub fn new(ports: usize, timing: &Timing) -> Self {
        Self {
            frame: timing.frame.cells(),
            full_packet: timing.full_packet,
            outputs: vec![Output::default(); ports],
        }
    }

    pub fn is_overload(&mut self, demand: &Demand, unserved: impl Fn(Circuit) -> Cells) -> bool {
        self.outputs.fill(Output::default());
        for &Entry { circuit, cells } in demand.entries() {
            let output = &mut self.outputs[circuit.output.index()];
            output.voqs += 1;
            output.left += unserved(circuit);
            output.served += cells - unserved(circuit);
        }
        self.outputs.iter().any(|output| {
            let straddling = match output.voqs {
                _ if output.served < self.frame => Cells(0),
                // One input is no faster than the output, whatever the size of its packets.
                1 => output.left,
                voqs => Cells(voqs * self.full_packet.0).min(self.frame),
            };
            output.left > straddling
        })
    }
}
