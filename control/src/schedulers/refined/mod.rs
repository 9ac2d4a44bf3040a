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
        let edges = self.draft.edges_in(all).map(|(edge, _)| edge);
        self.whole.load(ports, edges);
        let grouped = self.whole.largest_degree() > MAX_COLOURS;
        if grouped && !stop() {
            self.colour_whole();
        }
        let effort = Effort {
            steps: boost,
            thorough_round: None,
        };
        self.improve(grouped.then_some(GROUP), effort, stop);
        if thorough {
            self.improve_thoroughly(grouped, stop);
        }
        if self.draft.length() < greedy_length {
            schedule.clear();
            self.draft.emit(schedule);
        }
    }

    /// No group can undo the greedy's worst, which is twice the configurations that are needed.
    fn colour_whole(&mut self) {
        if self.draft.length() > self.whole.bound() {
            self.whole
                .colour_all(self.whole.largest_degree() + SPARE_COLOURS);
            if self.whole.length() < self.draft.length() {
                self.draft.replace(0..self.draft.holds.len(), &self.whole);
                self.draft.renumber();
            }
        }
    }

    fn improve_thoroughly(&mut self, was_grouped: bool, stop: &dyn Fn() -> bool) {
        let (bound, entries) = (self.whole.bound(), self.whole.edges.len());
        // A few entries have few arrangements to try.
        let steps = (ROUND_STEPS * ROUND_ENTRIES / entries.max(ROUND_ENTRIES)).min(entries / 4);
        let grouped = self.whole.largest_degree() + SPARE_COLOURS > MAX_COLOURS;
        for round in 0..ROUNDS {
            let excess = u128::from(self.draft.length() - bound);
            if 100 * excess <= u128::from(GOOD_GAP * bound) || stop() {
                return;
            }
            if round == 0 && grouped && !was_grouped {
                self.colour_whole();
            }
            // The groups' borders move, so that entries can cross them.
            let last_group = GROUP - GROUP * (round / 2 * 2) as usize / ROUNDS as usize;
            let effort = Effort {
                steps,
                thorough_round: Some(round),
            };
            self.improve(grouped.then_some(last_group), effort, stop);
        }
    }

    /// Searches in all configurations at once, or in groups from the last, which wastes most.
    fn improve(&mut self, last_group: Option<usize>, effort: Effort, stop: &dyn Fn() -> bool) {
        let mut end = self.draft.holds.len();
        let mut size = last_group.unwrap_or(end);
        while end > 0 && !stop() {
            let group = end.saturating_sub(size)..end;
            (end, size) = (group.start, GROUP);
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
