//! Bojja Venkatakrishnan et al.'s Eclipse.

mod assignment;
mod heaviest;

use self::assignment::Assignment;
use self::heaviest::Heaviest;
use super::MAX_CIRCUITS;
use super::square::{Square, refill};
use crate::{Cells, Constraints, Demand, Schedule, Scheduler};

/// How many entries one call may look at while it insists on the very best hold. The rate is flat
/// near its peak, so that takes a hundred matchings where ten come within `TOLERANCE`.
const EXACT_WORK: u64 = 1 << 30;
/// After that, a hold is tried only if it may be better by one part in this many.
const TOLERANCE: u64 = 100;
/// How many entries one call may look at before it turns to greedy matchings.
const MAX_WORK: u64 = 1 << 32;

/// Keeps choosing the matching and hold that serve the most per hold + C, until the demand is
/// served or the room is full.
#[derive(Clone, Debug)]
pub(super) struct Eclipse {
    demand: Square,
    assignment: Assignment,
    heaviest: Heaviest,
    /// The holds that may still be the best, each with a bound on what it serves.
    candidates: Vec<Choice>,
    /// The largest entry of each row, and then of each column.
    peaks: Vec<u64>,
    best_matching: Vec<usize>,
    work: u64,
    max_work: u64,
    stopped_at_limit: bool,
}

#[derive(Clone, Copy, Debug, Default)]
struct Choice {
    hold: u64,
    served: u64,
}

impl Choice {
    /// Whether it serves more per unit of time, or as much for longer.
    fn beats(self, other: Self, delay: Cells) -> bool {
        let cross = |a: Self, b: Self| u128::from(a.served) * u128::from(b.hold + delay.0);
        (cross(self, other), self.hold) > (cross(other, self), other.hold)
    }
}

impl Eclipse {
    pub fn for_ports(ports: usize) -> Self {
        Self {
            demand: Square::for_ports(ports),
            assignment: Assignment::for_ports(ports),
            heaviest: Heaviest::for_ports(ports),
            candidates: Vec::with_capacity(ports * ports),
            peaks: Vec::with_capacity(2 * ports),
            best_matching: Vec::with_capacity(ports),
            work: 0,
            max_work: MAX_WORK,
            stopped_at_limit: false,
        }
    }

    /// Between two entries the rate only rises or only falls, so the best hold is an entry.
    fn list_candidates(&mut self, longest: u64) {
        let size = self.demand.size;
        self.candidates.clear();
        refill(&mut self.peaks, 2 * size, 0);
        let (row_peaks, column_peaks) = self.peaks.split_at_mut(size);
        for (row, row_peak) in self.demand.cells.chunks(size.max(1)).zip(&mut *row_peaks) {
            for (&cells, column_peak) in row.iter().zip(&mut *column_peaks) {
                if cells > 0 {
                    *row_peak = cells.max(*row_peak);
                    *column_peak = cells.max(*column_peak);
                    self.candidates.push(Choice {
                        hold: cells.min(longest),
                        served: u64::MAX,
                    });
                }
            }
        }
        self.work += (size * size + 8 * self.candidates.len()) as u64;
        self.candidates.sort_unstable_by_key(|choice| choice.hold);
        self.candidates.dedup_by_key(|choice| choice.hold);

        // No line serves more than the hold, or than its largest entry.
        for peaks in [row_peaks, column_peaks] {
            peaks.sort_unstable();
            let (mut below, mut sum) = (0, 0);
            for choice in &mut self.candidates {
                while below < size && peaks[below] < choice.hold {
                    (below, sum) = (below + 1, sum + peaks[below]);
                }
                choice.served = choice.served.min(sum + (size - below) as u64 * choice.hold);
            }
        }
    }

    /// The best hold, with its matching left in `best_matching`. It is a binary search that drops
    /// only the holds whose bounds rule them out, so it does not stop at a local maximum.
    fn choose(&mut self, longest: u64, delay: Cells) -> Option<u64> {
        self.list_candidates(longest);
        let mut best: Option<Choice> = None;
        while let Some(&Choice { hold, .. }) = self.candidates.get(self.candidates.len() / 2) {
            if self.work > self.max_work {
                self.stopped_at_limit = true;
                self.heaviest.load(&self.demand);
                return None;
            }
            let served = self.assignment.solve(&self.demand, hold, &mut self.work);
            let tried = Choice { hold, served };
            if best.is_none_or(|best| tried.beats(best, delay)) {
                best = Some(tried);
                self.best_matching.clone_from(&self.assignment.column_of);
            }
            // A shorter hold serves no more, and a longer one no more per cell time of hold.
            self.work += self.candidates.len() as u64;
            let per_cell = u128::from(served) * (1 << 16) / u128::from(hold) + 1;
            let margin = u64::from(self.work > EXACT_WORK);
            let bar = best.map_or(tried, |Choice { hold, served }| Choice {
                hold,
                served: served + margin * (served / TOLERANCE),
            });
            self.candidates.retain_mut(|choice| {
                let extra = (u128::from(choice.hold.saturating_sub(hold)) * per_cell) >> 16;
                choice.served = choice.served.min(served + extra as u64);
                choice.beats(bar, delay)
            });
        }
        best.map(|best| best.hold)
    }

    /// The best hold for a greedy matching, which is left in `best_matching`.
    fn choose_greedily(&mut self, longest: u64, delay: Cells) -> Option<u64> {
        self.heaviest.choose(&self.demand, &mut self.best_matching);
        let matched = self.demand.matched(self.best_matching.iter().copied());
        self.peaks.clear();
        self.peaks.extend(matched.filter(|&cells| cells > 0));
        self.peaks.sort_unstable();
        let mut shorter = 0;
        let choices = self.peaks.iter().enumerate().map(|(rank, &cells)| {
            let hold = cells.min(longest);
            let served = shorter + (self.peaks.len() - rank) as u64 * hold;
            shorter += hold;
            Choice { hold, served }
        });
        let best = choices.reduce(|a, b| if a.beats(b, delay) { a } else { b });
        best.map(|best| best.hold)
    }

    /// The best matching for a long hold need not be the best for what the room leaves of it.
    fn match_again(&mut self, hold: u64) {
        let matched = self.demand.matched(self.best_matching.iter().copied());
        let served: u64 = matched.map(|cells| cells.min(hold)).sum();
        if self.assignment.solve(&self.demand, hold, &mut self.work) > served {
            self.best_matching.clone_from(&self.assignment.column_of);
        }
    }
}

impl Scheduler for Eclipse {
    fn schedule(&mut self, demand: &Demand, mut constraints: Constraints, schedule: &mut Schedule) {
        self.demand.load(demand, 1);
        (self.work, self.stopped_at_limit) = (0, false);
        let delay = constraints.delay.min(Demand::MAX_ENTRY);
        let Some(Cells(longest)) = { constraints }.spend(Demand::MAX_ENTRY) else {
            return;
        };
        for _ in 0..MAX_CIRCUITS / self.demand.size.max(1) {
            if constraints
                .room
                .is_some_and(|room| room <= constraints.delay)
            {
                return;
            }
            let mut chosen = None;
            if !self.stopped_at_limit {
                chosen = self.choose(longest, delay);
            }
            if self.stopped_at_limit {
                chosen = self.choose_greedily(longest, delay);
            }
            let Some(hold) = chosen.and_then(|hold| constraints.spend(Cells(hold))) else {
                return;
            };
            if Some(hold.0) < chosen {
                self.match_again(hold.0);
            }
            let matching = self.best_matching.iter().copied();
            schedule.push(hold, self.demand.serve(matching, hold.0));
        }
        self.stopped_at_limit = true;
    }

    fn stopped_at_limit(&self) -> bool {
        self.stopped_at_limit
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::schedulers::audit;

    #[test]
    fn past_its_limit_it_says_so_and_serves_all_in_little_more_time() {
        let row = |input: u64| (0..24).map(move |output| (input * 31 + output).pow(3) % 997);
        let rows: Vec<Vec<u64>> = (0..24).map(|input| row(input).collect()).collect();
        let (demand, delay) = (Demand::from_rows(&rows).unwrap(), Cells(20));
        let mut eclipse = Eclipse::for_ports(24);
        let lengths = [0, 1 << 18, MAX_WORK].map(|max_work| {
            eclipse.max_work = max_work;
            let mut schedule = Schedule::with_capacity(24 * 24, 24 * 24 * 24);
            let allocations = allocation_counter::measure(|| {
                eclipse.schedule(&demand, Constraints::new(delay), &mut schedule);
            });
            assert_eq!(allocations.count_total, 0);
            assert_eq!(eclipse.stopped_at_limit(), max_work < MAX_WORK);
            assert_eq!(audit(&demand, &schedule).unwrap().unserved, []);
            schedule.length(delay).0
        });
        assert!(
            lengths.iter().all(|&length| length < lengths[2] * 11 / 10),
            "{lengths:?}"
        );
    }
}
