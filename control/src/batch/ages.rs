//! How long each VOQ has gone without service, and how much it has had of late.

use crate::matrix::Matrix;
use crate::{Cells, Circuit, Demand};

/// Service is remembered for about this many frames.
const MEMORY_FRAMES: u64 = 256;

pub(super) struct Ages {
    /// The frame from which each VOQ has waited. 0 for an empty one, as no batch crosses then.
    since: Matrix,
    /// The cells served while a VOQ has had a backlog, scaled up so that fading does not round away.
    service: Matrix,
}

impl Ages {
    pub fn new(ports: usize) -> Self {
        Self {
            since: Matrix::zeros(ports),
            service: Matrix::zeros(ports),
        }
    }

    /// Lower for a VOQ that has waited longer. Ties are common, and go to the one served least.
    pub fn rank(&self, circuit: Circuit) -> (u64, u64) {
        (self.since[circuit], self.service[circuit])
    }

    pub fn service(&self, circuit: Circuit) -> u64 {
        self.service[circuit]
    }

    /// Notes the VOQs that are new, and returns the longest wait in frames.
    pub fn enter(&mut self, frame: u64, demand: &Demand) -> u64 {
        let mut oldest = frame;
        for entry in demand.entries() {
            let since = &mut self.since[entry.circuit];
            if *since == 0 {
                (*since, self.service[entry.circuit]) = (frame, 0);
            }
            oldest = oldest.min(*since);
        }
        frame - oldest
    }

    /// Notes the VOQs that were served, and returns whether all are empty.
    pub fn leave(
        &mut self,
        frame: u64,
        demand: &Demand,
        unserved: impl Fn(Circuit) -> Cells,
    ) -> bool {
        let mut all_empty = true;
        for entry in demand.entries() {
            let left = unserved(entry.circuit);
            if left == Cells(0) {
                self.since[entry.circuit] = 0;
                continue;
            }
            all_empty = false;
            if left < entry.cells {
                self.since[entry.circuit] = frame + 1;
            }
            let service = &mut self.service[entry.circuit];
            *service = *service - *service / MEMORY_FRAMES + (entry.cells - left).0 * MEMORY_FRAMES;
        }
        all_empty
    }
}
