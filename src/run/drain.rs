//! How long a stopping switch waits for the packets inside it.

use std::time::{Duration, Instant};

use optiq_workers::Switch;

use super::session::Session;

/// Beyond the delay bound: how long nothing may leave, and how long all may take.
const STALL: Duration = Duration::from_secs(2);
const LONGEST: Duration = Duration::from_secs(20);

pub struct Drain {
    deadline: Instant,
    patience: Duration,
    /// The number of packets inside, and since when.
    queued: (u64, Instant),
}

impl Drain {
    pub fn begin(session: &Session) -> Self {
        session.switch.drain();
        let dilation = session.config.fabric.dilation.to_f64();
        let bound = Duration::from_nanos(session.model.timing.delay_bound_ns()).mul_f64(dilation);
        let now = Instant::now();
        Self {
            deadline: now + bound + LONGEST,
            patience: bound + STALL,
            queued: (u64::MAX, now),
        }
    }

    pub fn is_over(&mut self, switch: &Switch) -> bool {
        // Asked first: once no worker receives, the count can only fall.
        let is_closed = switch.has_stopped_receiving();
        let (queued, now) = (
            switch.workers.counters.packet_counts().queued,
            Instant::now(),
        );
        if queued != self.queued.0 {
            self.queued = (queued, now);
        }
        (is_closed && queued == 0) || now > self.deadline || now > self.queued.1 + self.patience
    }
}
