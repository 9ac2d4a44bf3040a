use std::time::{Duration, Instant};

use optiq_control::schedulers::{self, Optimum};
use optiq_control::{Cells, Demand, Scheduler};

/// The names that [`scheduler`] knows, the paper's `greedy` first. Later releases may add more.
pub fn scheduler_names() -> impl Iterator<Item = &'static str> {
    schedulers::ALGORITHMS
        .iter()
        .map(|algorithm| algorithm.name)
}

/// Builds a scheduler by its name. Keep it between calls, and it reuses its memory.
///
/// The one named `optimal` stops after a fixed number of steps, so that it is repeatable. Call
/// [`optimal`] to set a time limit and to learn whether the optimum was proved.
pub fn scheduler(name: &str) -> Option<Box<dyn Scheduler>> {
    schedulers::find(name).map(|algorithm| (algorithm.build)(0))
}

/// Searches for a shortest non-preemptive schedule, until it is proved or the time is up.
///
/// ```
/// use std::time::Duration;
/// use optiq::{Cells, Demand};
///
/// let demand = Demand::from_rows(&[[2, 2, 1], [2, 2, 1], [0, 0, 0]])?;
/// let optimum = optiq::optimal(&demand, Cells(100), Duration::from_secs(60));
/// assert!(optimum.proved);
/// assert_eq!(optimum.schedule.configurations().len(), 3);
/// # Ok::<(), optiq::DemandError>(())
/// ```
pub fn optimal(demand: &Demand, delay: Cells, time_limit: Duration) -> Optimum {
    let start = Instant::now();
    schedulers::optimal(demand, delay, &|| start.elapsed() >= time_limit)
}
