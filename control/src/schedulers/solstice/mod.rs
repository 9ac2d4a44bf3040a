//! Liu et al.'s Solstice, for a switch with no packet network beside it.

mod shares;

use self::shares::Shares;
use super::slicer::{Slice, Slicer};
use super::square::Square;
use crate::{Cells, Circuit, Constraints, Demand, Schedule, Scheduler};

/// Takes perfect matchings over a threshold that halves, so that long holds come first.
///
/// If they do not all fit the room, it plans for the room as its authors' library does. That leaves
/// small entries to a packet switch, so the first plan, cut short, stays unless it serves less.
#[derive(Clone, Debug, Default)]
pub(super) struct Solstice {
    demand: Square,
    slicer: Slicer,
    shares: Shares,
    stopped_at_limit: bool,
}

impl Solstice {
    pub fn for_ports(ports: usize) -> Self {
        Self {
            demand: Square::for_ports(ports),
            slicer: Slicer::for_ports(ports),
            shares: Shares::for_ports(ports),
            stopped_at_limit: false,
        }
    }

    /// Slices the whole demand, or until the slices overrun the room.
    fn slice(&mut self, demand: &Demand, mut constraints: Constraints) {
        self.demand.load(demand, 1);
        self.slicer.load(&self.demand, std::iter::empty());
        for threshold in self.slicer.thresholds(1) {
            self.slicer.lower_threshold(threshold);
            while let Some(hold) = self.slicer.slice() {
                if constraints.spend(Cells(hold)).is_none() {
                    return;
                }
            }
        }
    }

    /// Slices the demand's share of a room, and fits the holds to it. No slice is under two delays.
    fn slice_for_room(&mut self, demand: &Demand, delay: u64, room: u64) {
        self.demand.load(demand, 1);
        self.shares.cap(&mut self.demand, room);
        self.slicer.load(&self.demand, self.shares.largest_first());
        for threshold in self.slicer.thresholds((2 * delay).max(1)) {
            self.slicer.lower_threshold(threshold);
            while self.slicer.slice_afresh().is_some() {}
        }
        self.slicer.sort_longest_first();
        let held = room - self.slicer.slices.len() as u64 * delay;
        fit_holds(&mut self.slicer.slices, held, delay.max(1));
    }

    /// Runs the slices until the room is full, and returns the cells that still wait.
    fn serve(
        &mut self,
        demand: &Demand,
        mut constraints: Constraints,
        mut emit: impl FnMut(Cells, &mut dyn Iterator<Item = Circuit>),
    ) -> u128 {
        self.demand.load(demand, 1);
        for slice in &self.slicer.slices {
            let matching = self.slicer.matching(slice);
            let largest = self.demand.matched(matching.clone()).max();
            if let Some(needed @ 1..) = largest.map(|cells| cells.min(slice.hold))
                && let Some(hold) = constraints.spend(Cells(needed))
            {
                emit(hold, &mut self.demand.serve(matching, hold.0));
            }
        }
        self.demand.cells.iter().copied().map(u128::from).sum()
    }
}

/// Lengthens or shortens all holds alike until they add up to `total`, but none to under `least`.
/// They are in falling order, and `total` is enough for `least` each.
fn fit_holds(slices: &mut [Slice], mut total: u64, least: u64) {
    let mut sum: u64 = slices.iter().map(|slice| slice.hold).sum();
    for (before, slice) in slices.iter_mut().enumerate().rev() {
        let change = (i128::from(total) - i128::from(sum)).div_euclid(before as i128 + 1);
        sum -= slice.hold;
        slice.hold = (i128::from(slice.hold) + change).max(least.into()) as u64;
        total -= slice.hold;
    }
}

impl Scheduler for Solstice {
    fn schedule(&mut self, demand: &Demand, constraints: Constraints, schedule: &mut Schedule) {
        self.slice(demand, constraints);
        self.stopped_at_limit = self.slicer.stopped_at_limit;
        let unserved = self.serve(demand, constraints, |hold, all| schedule.push(hold, all));
        let Cells(delay) = constraints.delay;
        if let Some(Cells(room)) = constraints.room
            && unserved > 0
            && room / 2 >= delay
        {
            self.slice_for_room(demand, delay, room);
            self.stopped_at_limit |= self.slicer.stopped_at_limit;
            if self.serve(demand, constraints, |_, all| all.for_each(drop)) < unserved {
                schedule.clear();
                self.serve(demand, constraints, |hold, all| schedule.push(hold, all));
            }
        }
    }

    fn stopped_at_limit(&self) -> bool {
        self.stopped_at_limit
    }
}
