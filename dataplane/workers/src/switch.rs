//! A running switch: a pinned thread for each worker.

use std::sync::Arc;
use std::thread::{self, JoinHandle};

use core_affinity::CoreId;
use crossbeam_channel::{Sender, bounded};
use optiq_config::{Config, Idle};
use optiq_model::{Record, Snapshot};

use crate::clock::{Clock, WallClock, modelled_ns};
use crate::idle::IdleState;
use crate::layout::{Layout, StartError};
use crate::thread::{Failure, Phase, Shared, WorkLoop};
use crate::worker::Worker;
use crate::workers::Workers;

/// The wall-clock time between a thread's rounds of housekeeping.
const HOUSEKEEPING_NS: u64 = 200_000_000;

/// A thread gives back its worker, and why it stopped the switch if it did.
type WorkerThread = JoinHandle<(Worker, Option<Failure>)>;

pub struct Switch {
    /// They are on their threads until the switch stops.
    pub workers: Workers,
    pub clock: WallClock,
    shared: Arc<Shared>,
    threads: Vec<WorkerThread>,
}

pub struct Stopped {
    pub snapshot: Snapshot,
    /// The log's rows for the packets that were still inside.
    pub last_records: Vec<Record>,
    pub failure: Option<Failure>,
}

/// Returns once the thread is on its core and has its memory. It starts work when it gets the clock.
fn spawn(
    name: String,
    core: usize,
    mut worker: Worker,
    work: WorkLoop,
) -> Result<(WorkerThread, Sender<WallClock>), StartError> {
    let ((ready, is_ready), (give_clock, clock)) = (bounded(1), bounded(1));
    let thread = thread::Builder::new().name(name).spawn(move || {
        let is_pinned = core_affinity::set_for_current(CoreId { id: core });
        worker.make_resident();
        let _ = ready.send(is_pinned);
        let failure = clock
            .recv()
            .ok()
            .and_then(|clock| work.run(&mut worker, &clock));
        (worker, failure)
    })?;
    if is_ready.recv() != Ok(true) {
        drop(give_clock);
        let _ = thread.join();
        let allowed = Layout::allowed_cores();
        return Err(StartError::Core { core, allowed });
    }
    Ok((thread, give_clock))
}

impl Switch {
    /// Starts the threads, and then frame 0.
    pub fn start(
        config: &Config,
        layout: &Layout,
        mut workers: Workers,
    ) -> Result<Self, StartError> {
        let dilation = config.fabric.dilation;
        let (idle, waiters) = IdleState::new(layout.threads.len(), &config.fabric)?;
        let all = std::mem::take(&mut workers.all);
        let mut switch = Self {
            workers,
            clock: WallClock::start(dilation),
            shared: Arc::new(Shared::new(all.len(), idle)),
            threads: Vec::new(),
        };
        let mut starters = Vec::new();
        for ((worker, waiter), thread) in all.into_iter().zip(waiters).zip(&layout.threads) {
            let work = WorkLoop {
                shared: switch.shared.clone(),
                waiter: (config.runtime.idle == Idle::Sleep).then_some(waiter),
                shares_core: layout.is_shared(thread.core),
                housekeeping_ns: modelled_ns(HOUSEKEEPING_NS, dilation),
            };
            let name = format!("optiq-worker{}", starters.len());
            let (thread, starter) = spawn(name, thread.core, worker, work)?;
            switch.threads.push(thread);
            starters.push(starter);
        }
        switch.clock = WallClock::start(dilation);
        starters
            .iter()
            .for_each(|starter| _ = starter.send(switch.clock));
        Ok(switch)
    }

    pub fn snapshot(&self) -> Snapshot {
        self.workers.counters.snapshot(self.clock.now_ns())
    }

    /// Wakes the workers, as after sending them a change.
    pub fn wake(&self) {
        self.shared.idle.stay_awake(self.clock.now_ns());
    }

    /// Stops receiving. The packets inside still leave on time.
    pub fn drain(&self) {
        self.shared.enter(Phase::Draining);
        self.wake();
    }

    /// Whether every worker has followed [`Self::drain`].
    pub fn has_stopped_receiving(&self) -> bool {
        !self.shared.is_any_receiving()
    }

    /// Whether the workers have stopped, which before [`Self::stop`] means that one has failed.
    pub fn has_stopped(&self) -> bool {
        self.shared.is_in(Phase::Stopped)
    }

    /// Ends the threads, drops what is still inside, and closes the ports.
    pub fn stop(&mut self) -> Stopped {
        self.shared.enter(Phase::Stopped);
        self.wake();
        let mut failure = None;
        for (worker, why) in self
            .threads
            .drain(..)
            .filter_map(|thread| thread.join().ok())
        {
            self.workers.all.push(worker);
            failure = failure.or(why);
        }
        let last_records = self.workers.close();
        Stopped {
            snapshot: self.snapshot(),
            last_records,
            failure,
        }
    }
}

impl Drop for Switch {
    fn drop(&mut self) {
        if !self.threads.is_empty() {
            self.stop();
        }
    }
}
