//! What an output is told of its VOQs, and what it tells their rows in return.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use optiq_control::{Pace, Path, PortId};

use super::store::Place;
use crate::sync::AtomicU64;

/// The packets of one VOQ whose last cells cross under one grant.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Run {
    pub input: PortId,
    pub first: Place,
    pub packets: u32,
    pub path: Path,
    pub pace: Pace,
}

/// How far an output has got with its runs, which are numbered from 1.
#[derive(Default)]
#[repr(align(128))]
pub(crate) struct Progress {
    /// The output alone writes this.
    finished: AtomicU64,
    /// Until this run is finished, an input or control can go no further.
    awaited: AtomicU64,
}

impl Progress {
    #[inline]
    pub fn finish(&self, run: u64) {
        self.finished.store(run, Release);
    }

    #[inline]
    pub fn finished(&self) -> u64 {
        self.finished.load(Acquire)
    }

    #[cold]
    pub fn wait_for(&self, run: u64) {
        self.awaited.fetch_max(run, Relaxed);
    }

    pub fn is_awaited(&self) -> bool {
        self.awaited.load(Relaxed) > self.finished.load(Relaxed)
    }
}
