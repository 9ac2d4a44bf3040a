//! Birkhoff–von Neumann decomposition.

use super::slicer::Slicer;
use super::square::Square;
use crate::{Cells, Constraints, Demand, Schedule, Scheduler};

/// Holds for the largest line sum in all, in at most N² − 2N + 2 configurations.
#[derive(Clone, Debug, Default)]
pub(super) struct Bvn {
    demand: Square,
    slicer: Slicer,
}

impl Bvn {
    pub fn for_ports(ports: usize) -> Self {
        Self {
            demand: Square::for_ports(ports),
            slicer: Slicer::for_ports(ports),
        }
    }

    /// Serves the whole multiples of `quantum` in every entry. If the room will cut the schedule
    /// short, the longest holds come first.
    pub fn decompose(
        &mut self,
        demand: &Demand,
        quantum: u64,
        constraints: Constraints,
        schedule: &mut Schedule,
    ) {
        self.demand.load(demand, quantum);
        self.slicer.load(&self.demand, std::iter::empty());
        self.slicer.lower_threshold(1);
        while self.slicer.slice().is_some() {}
        if !constraints.admits(self.slicer.length(quantum, constraints.delay)) {
            self.slicer.sort_longest_first();
        }
        for slice in &self.slicer.slices {
            let circuits = self.demand.serve(self.slicer.matching(slice), slice.hold);
            schedule.push(Cells(slice.hold * quantum), circuits);
        }
    }
}

impl Scheduler for Bvn {
    fn schedule(&mut self, demand: &Demand, constraints: Constraints, schedule: &mut Schedule) {
        self.decompose(demand, 1, constraints, schedule);
    }

    fn stopped_at_limit(&self) -> bool {
        self.slicer.stopped_at_limit
    }
}
