//! The greedy's schedule, shortened by a bounded search.

mod capped;
mod colouring;
mod draft;
mod search;
mod upward;

use self::capped::{Capped, SPARE_COLOURS};
use self::draft::Draft;
use self::search::{Effort, MAX_COLOURS, Search};
use super::Greedy;
use crate::{Cells, Constraints, Demand, Schedule, Scheduler};

/// Where a line has more entries than one search has colours, the configurations are refined in
/// groups of this many, which leaves each search some spare colours.
const GROUP: usize = 56;
/// A schedule that is more than this many percent over the bound gets thorough searches.
const GOOD_GAP: u64 = 2;
/// The most thorough searches, and the most steps of each in those of a quick one.
const ROUNDS: u64 = 8;
const ROUND_STEPS: usize = 48;
/// Beyond this many entries, a round takes no longer than for this many.
const ROUND_ENTRIES: usize = 1 << 13;
/// The words for the colours of the largest matrix.
const ALL_WORDS: usize = (Demand::MAX_PORTS + SPARE_COLOURS).div_ceil(64);

/// Non-preemptive, and never longer than the greedy's schedule.
#[derive(Clone, Debug, Default)]
pub(super) struct Refined {
    greedy: Greedy,
    draft: Draft,
    /// All edges, where `search` may have only a group's.
    whole: Capped<ALL_WORDS>,
    search: Search,
}

impl Refined {
    pub fn for_ports(ports: usize) -> Self {
        Self {
            greedy: Greedy::for_ports(ports),
            draft: Draft::for_ports(ports),
            whole: Capped::for_ports(ports),
            search: Search::for_ports(ports),
        }
    }

    /// Searches for `boost` times as long as a frame has time for, and then thoroughly if that is
    /// allowed and needed, or until `stop` says so.
    pub fn refine(
        &mut self,
        demand: &Demand,
        delay: Cells,
        boost: usize,
        thorough: bool,
        stop: &dyn Fn() -> bool,
        schedule: &mut Schedule,
    ) {
        let (ports, delay) = (demand.ports(), delay.min(Demand::MAX_ENTRY));
        self.greedy
            .schedule(demand, Constraints::new(delay), schedule);
        self.draft.load(ports, delay, self.greedy.placed());
        let (all, greedy_length) = (0..self.draft.holds.len(), self.draft.length());
        let edges = self.draft.edges_in(all.clone()).map(|(edge, _)| edge);
        self.whole.load(ports, edges);
        let bound = self.whole.bound();
        // No group can undo the greedy's worst, which is twice the configurations that are needed.
        if self.is_grouped() && greedy_length > bound && !stop() {
            self.whole
                .colour_all(self.whole.largest_degree() + SPARE_COLOURS);
            if self.whole.length() < greedy_length {
                self.draft.replace(all, &self.whole);
                self.draft.renumber();
            }
        }
        self.improve(
            Effort {
                steps: boost,
                thorough_round: None,
            },
            stop,
        );
        // A few entries have few arrangements to try.
        let entries = demand.entries().len();
        let steps = (ROUND_STEPS * ROUND_ENTRIES / entries.max(ROUND_ENTRIES)).min(entries / 4);
        for thorough_round in (0..ROUNDS).map(Some) {
            let excess = u128::from(self.draft.length() - bound);
            if !thorough || 100 * excess <= u128::from(GOOD_GAP * bound) {
                break;
            }
            self.improve(
                Effort {
                    steps,
                    thorough_round,
                },
                stop,
            );
        }
        if self.draft.length() < greedy_length {
            schedule.clear();
            self.draft.emit(schedule);
        }
    }

    fn is_grouped(&self) -> bool {
        self.whole.largest_degree() > MAX_COLOURS
    }

    fn improve(&mut self, effort: Effort, stop: &dyn Fn() -> bool) {
        let mut end = self.draft.holds.len();
        let size = if self.is_grouped() { GROUP } else { end };
        // The last configurations waste most, so the last group is a full one.
        while end > 0 && !stop() {
            let group = end.saturating_sub(size)..end;
            end = group.start;
            let holds = &self.draft.holds[group.clone()];
            let placed = self.draft.edges_in(group.clone());
            if self
                .search
                .run(self.whole.ports, holds, placed, effort, stop)
            {
                self.draft.replace(group, &self.search.now);
            }
        }
        self.draft.renumber();
    }
}

impl Scheduler for Refined {
    fn schedule(&mut self, demand: &Demand, constraints: Constraints, schedule: &mut Schedule) {
        // A frame has no time for thorough searches.
        let thorough = constraints.room.is_none();
        self.refine(demand, constraints.delay, 1, thorough, &|| false, schedule);
    }
}
