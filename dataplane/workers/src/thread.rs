//! The loop of a worker's thread.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU8, AtomicUsize};

use optiq_control::SchedulerFault;

use crate::activity::Activity;
use crate::clock::WallClock;
use crate::idle::{IdleState, IdleWaiter};
use crate::worker::Worker;

/// Why a switch stopped by itself.
#[derive(Debug, PartialEq, Eq)]
pub enum Failure {
    Scheduler(SchedulerFault),
    Panic(String),
}

/// A switch goes through these in order.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Phase {
    Running,
    Draining,
    Stopped,
}

/// What all threads of a switch share.
pub(crate) struct Shared {
    phase: AtomicU8,
    /// How many threads have yet to see that the switch drains.
    receiving: AtomicUsize,
    pub idle: IdleState,
}

impl Shared {
    pub fn new(threads: usize, idle: IdleState) -> Self {
        Self {
            phase: AtomicU8::new(Phase::Running as u8),
            receiving: AtomicUsize::new(threads),
            idle,
        }
    }

    pub fn enter(&self, phase: Phase) {
        self.phase.fetch_max(phase as u8, Relaxed);
    }

    #[inline]
    pub fn is_in(&self, phase: Phase) -> bool {
        self.phase.load(Relaxed) == phase as u8
    }

    pub fn is_any_receiving(&self) -> bool {
        self.receiving.load(Acquire) > 0
    }
}

pub(crate) struct WorkLoop {
    pub shared: Arc<Shared>,
    /// `None` for a thread that never sleeps.
    pub waiter: Option<IdleWaiter>,
    pub shares_core: bool,
    pub housekeeping_ns: u64,
}

impl WorkLoop {
    /// Works until the switch stops. A failure stops it for all.
    pub fn run(mut self, worker: &mut Worker, clock: &WallClock) -> Option<Failure> {
        let outcome = catch_unwind(AssertUnwindSafe(|| {
            self.work(worker, clock, Phase::Running);
            self.shared.receiving.fetch_sub(1, Release);
            self.work(worker, clock, Phase::Draining);
        }));
        self.shared.enter(Phase::Stopped);
        let Err(payload) = outcome else {
            return worker.fault().cloned().map(Failure::Scheduler);
        };
        let text = payload.downcast_ref::<String>().map(String::as_str);
        let text = text.or(payload.downcast_ref::<&str>().copied());
        Some(Failure::Panic(text.unwrap_or("no message").to_owned()))
    }

    /// Goes round for as long as the switch is in this phase.
    fn work(&mut self, worker: &mut Worker, clock: &WallClock, phase: Phase) {
        let (idle, mut next_housekeeping_ns) = (&self.shared.idle, 0);
        while self.shared.is_in(phase) && worker.fault().is_none() {
            let round = |worker: &mut Worker| worker.round(clock, phase == Phase::Running);
            if round(worker) == Activity::Busy {
                idle.stay_awake(worker.now_ns);
            } else if let Some(waiter) = &mut self.waiter
                && phase == Phase::Running
                && idle.may_sleep(worker.now_ns)
                && !waiter.sleep(idle, worker, round)
            {
                self.waiter = None;
            }
            if worker.now_ns >= next_housekeeping_ns {
                worker.housekeep();
                next_housekeeping_ns = worker.now_ns + self.housekeeping_ns;
            }
            if self.shares_core {
                std::thread::yield_now();
            }
        }
        worker.housekeep();
    }
}
