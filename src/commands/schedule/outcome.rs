//! Runs one scheduler on one matrix, and measures the result.

use std::time::{Duration, Instant};

use optiq_control::schedulers::{Algorithm, Audit, audit, end_with_last_cell, optimal};
use optiq_control::{Cells, Constraints, Entry, Schedule, lower_bound};
use optiq_files::matrix::Matrix;

use crate::interrupt::Interrupt;

pub struct Task {
    pub delay: Cells,
    pub window: Option<Cells>,
    pub time_limit: Duration,
    pub interrupt: Interrupt,
}

pub struct Outcome<'a> {
    pub algorithm: &'static str,
    pub matrix: &'a Matrix,
    pub delay: Cells,
    pub schedule: Schedule,
    pub audit: Audit,
    pub lower_bound: Cells,
    /// Whether it is known to be a shortest non-preemptive schedule of the whole demand.
    pub proved: bool,
}

impl Task {
    pub fn run<'a>(
        &self,
        algorithm: &Algorithm,
        matrix: &'a Matrix,
    ) -> anyhow::Result<Outcome<'a>> {
        let (name, demand, delay) = (algorithm.name, &matrix.demand, self.delay);
        let mut schedule = Schedule::default();
        let mut proved = false;
        let stopped_at_limit = if name == "optimal" {
            let start = Instant::now();
            let is_over = || start.elapsed() >= self.time_limit || self.interrupt.is_raised();
            let optimum = optimal(demand, delay, &is_over);
            (schedule, proved) = (optimum.schedule, optimum.proved);
            !proved
        } else {
            let free = Constraints::new(delay);
            // A bounded scheduler covers all, and would take a window only for a reason to hurry.
            let window = self.window.filter(|_| !algorithm.bounded);
            let constraints = window.map_or(free, |window| free.within(window));
            let mut scheduler = (algorithm.build)(demand.ports());
            scheduler.schedule(demand, constraints, &mut schedule);
            scheduler.stopped_at_limit()
        };
        if stopped_at_limit {
            tracing::warn!(
                "{name} reached its limit on work, so its schedule may be longer or serve less than the algorithm's own"
            );
        }
        if name == "rotor" {
            end_with_last_cell(demand, &mut schedule);
        }
        let whole_length = schedule.length(delay);
        if let Some(window) = self.window.filter(|&window| window < whole_length) {
            schedule = cut(&schedule, delay, window);
        }
        let audit = audit(demand, &schedule)?;
        let complete = audit.unserved.is_empty();
        let lower_bound = lower_bound(demand, delay);
        proved |= !audit.preemptive && schedule.length(delay) == lower_bound;
        Ok(Outcome {
            algorithm: name,
            matrix,
            delay,
            schedule,
            audit,
            lower_bound,
            proved: proved && complete,
        })
    }
}

/// As much of the schedule as ends within the window.
fn cut(schedule: &Schedule, delay: Cells, window: Cells) -> Schedule {
    let mut kept = Schedule::default();
    let mut left = window;
    for configuration in schedule.configurations() {
        if left <= delay {
            break;
        }
        let hold = configuration.hold.min(left - delay);
        kept.push(hold, configuration.circuits.iter().copied());
        left -= delay + hold;
    }
    kept
}

/// Sums are 128 bits wide here, because a million entries or delays at the limit pass 64.
pub fn total(entries: &[Entry]) -> u128 {
    entries.iter().map(|entry| u128::from(entry.cells.0)).sum()
}

impl Outcome<'_> {
    pub fn configurations(&self) -> usize {
        self.schedule.configurations().len()
    }

    pub fn dark(&self) -> u128 {
        self.configurations() as u128 * u128::from(self.delay.0)
    }

    pub fn length(&self) -> u128 {
        u128::from(self.schedule.length(Cells(0)).0) + self.dark()
    }

    pub fn unserved(&self) -> u128 {
        total(&self.audit.unserved)
    }

    /// By how many percent the length exceeds the bound, if the demand is all served.
    pub fn gap(&self) -> Option<f64> {
        let bound = self.lower_bound.0 as f64;
        let gap = 100.0 * (self.length() as f64 - bound) / bound.max(1.0);
        self.audit.unserved.is_empty().then_some(gap)
    }
}
