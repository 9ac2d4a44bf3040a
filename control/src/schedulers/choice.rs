//! The scheduler that a switch runs on its batches: one of ours, or a user's own.

use std::fmt;
use std::sync::Arc;

use super::{Algorithm, Scheduler};
use crate::Schedule;

/// It holds the means to build one, since every run and every change of settings starts afresh.
#[derive(Clone)]
pub struct BatchScheduler {
    pub name: String,
    /// As [`Algorithm::bounded`].
    pub bounded: bool,
    /// A user's scheduler has each of its schedules checked.
    pub is_own: bool,
    /// Whether each schedule that serves all without preemption gets the greedy's rules of overload.
    pub(crate) is_judged_by_schedules: bool,
    /// For one of ours.
    algorithm: Option<Algorithm>,
    build: Arc<dyn Fn(usize) -> Box<dyn Scheduler> + Send + Sync>,
}

impl BatchScheduler {
    pub fn own(name: &str, build: impl Fn() -> Box<dyn Scheduler> + Send + Sync + 'static) -> Self {
        Self {
            name: name.to_owned(),
            bounded: false,
            is_own: true,
            is_judged_by_schedules: false,
            algorithm: None,
            build: Arc::new(move |_| build()),
        }
    }

    pub fn judged_by_its_schedules(self) -> Self {
        Self {
            is_judged_by_schedules: true,
            ..self
        }
    }

    /// An empty schedule that can take any of this scheduler's without allocating, if that is known.
    pub(crate) fn empty_schedule(&self, ports: usize) -> Schedule {
        (self.algorithm).map_or_else(|| Schedule::with_room(ports), |it| it.empty_schedule(ports))
    }

    pub(crate) fn build(&self, ports: usize) -> Box<dyn Scheduler> {
        (self.build)(ports)
    }
}

impl From<&Algorithm> for BatchScheduler {
    fn from(algorithm: &Algorithm) -> Self {
        Self {
            name: algorithm.name.to_owned(),
            bounded: algorithm.bounded,
            is_own: false,
            is_judged_by_schedules: false,
            algorithm: Some(*algorithm),
            build: Arc::new(algorithm.build),
        }
    }
}

impl fmt::Debug for BatchScheduler {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.name)
    }
}
