//! The flows' modelled time, on the monotonic clock.

use std::time::Duration;

use rustix::time::{ClockId, clock_gettime};

pub fn monotonic() -> Duration {
    Duration::try_from(clock_gettime(ClockId::Monotonic)).unwrap_or_default()
}

/// Time for the run to get going.
const HEAD_START: Duration = Duration::from_millis(5);
/// The flows' time 0 waits no longer than this for a period of the fabric to begin.
const LONGEST_WAIT: Duration = Duration::from_secs(10);

#[derive(Clone, Copy)]
pub struct Clock {
    zero: Duration,
    dilation: f64,
}

impl Clock {
    pub fn new(zero: Duration, dilation: f64) -> Self {
        Self { zero, dilation }
    }

    /// A clock that starts with this one's next period, so that flows meet the frames and slices that
    /// they do in a simulation.
    pub fn starting_with_period(self, period_ns: f64) -> Self {
        let soonest = monotonic() + HEAD_START;
        let periods = (self.modelled_ns(soonest) as f64 / period_ns).ceil();
        let zero = self.instant((periods * period_ns) as u64);
        Self::new(zero.min(soonest + LONGEST_WAIT), self.dilation)
    }

    pub fn modelled_ns(self, instant: Duration) -> u64 {
        (instant.saturating_sub(self.zero).as_nanos() as f64 / self.dilation).ceil() as u64
    }

    pub fn instant(self, modelled_ns: u64) -> Duration {
        self.zero + self.span(modelled_ns)
    }

    pub fn span(self, modelled_ns: u64) -> Duration {
        Duration::from_nanos((modelled_ns as f64 * self.dilation).ceil() as u64)
    }
}
