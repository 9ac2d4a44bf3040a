//! The shortest non-preemptive schedule, by search and proof.

mod formula;
mod slack;

use std::cell::Cell;

use self::formula::{Answer, Formula};
use super::refined::Refined;
use crate::{Cells, Constraints, Demand, Schedule, Scheduler, lower_bound};

/// How many times as long as `refined` the search for a first schedule may take.
const BOOST: usize = 200;

/// The best non-preemptive schedule that an exact search found.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Optimum {
    /// It covers the demand, and is never longer than the greedy's.
    pub schedule: Schedule,
    /// Whether no non-preemptive schedule is shorter.
    pub proved: bool,
}

/// Searches until the optimum is proved or `stop`, which it asks often, returns true.
///
/// It also ends without a proof if the matrix is too large to put to the solver, or the delay is
/// above [`Demand::MAX_ENTRY`].
pub fn optimal(demand: &Demand, delay: Cells, stop: &dyn Fn() -> bool) -> Optimum {
    let mut schedule = search(demand, delay, stop);
    if delay > Demand::MAX_ENTRY {
        return Optimum {
            schedule,
            proved: false,
        };
    }
    let bound = lower_bound(demand, delay);
    let excess = |schedule: &Schedule| (schedule.length(delay) - bound).0;
    let mut proved = excess(&schedule) == 0;
    if !proved && let Some(mut formula) = Formula::new(demand, delay, excess(&schedule), stop) {
        while !proved {
            match formula.solve(excess(&schedule)) {
                Answer::Shorter(shorter) => {
                    schedule = shorter;
                    proved = excess(&schedule) == 0;
                }
                Answer::NoneShorter => proved = true,
                Answer::Stopped => break,
            }
        }
    }
    Optimum { schedule, proved }
}

/// The schedule of `refined`, or of its quick search run for longer unless that is worse.
fn search(demand: &Demand, delay: Cells, stop: &dyn Fn() -> bool) -> Schedule {
    let stopped = Cell::new(false);
    let stop = || {
        stopped.set(stopped.get() || stop());
        stopped.get()
    };
    let mut refined = Refined::default();
    let [thorough, boosted] = [(1, true), (BOOST, false)].map(|(boost, thorough)| {
        let mut schedule = Schedule::default();
        refined.refine(demand, delay, boost, thorough, &stop, &mut schedule);
        schedule
    });
    std::cmp::min_by_key(boosted, thorough, |schedule| schedule.length(delay))
}

/// [`optimal`] with a limit on its steps in place of a clock, so that it is repeatable.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Optimal {
    unproved: bool,
}

impl Scheduler for Optimal {
    fn schedule(&mut self, demand: &Demand, constraints: Constraints, schedule: &mut Schedule) {
        const MAX_STEPS: u32 = 200_000;
        let steps = Cell::new(0);
        let stop = || steps.replace(steps.get() + 1) >= MAX_STEPS;
        let optimum = optimal(demand, constraints.delay, &stop);
        (*schedule, self.unproved) = (optimum.schedule, !optimum.proved);
    }

    fn stopped_at_limit(&self) -> bool {
        self.unproved
    }
}
