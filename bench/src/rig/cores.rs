//! Which core does what.

use anyhow::{Result, ensure};
use optiq_workers::Layout;
use rustix::thread::{CpuSet, sched_getaffinity, sched_setaffinity};
use serde::Serialize;

use super::Unavailable;
use crate::BadInput;

#[derive(Clone, Debug, Serialize)]
pub struct Cores {
    pub allowed: Vec<usize>,
    pub forwarder: usize,
    /// For the hosts' programs, and this one.
    pub traffic: usize,
}

impl Cores {
    pub fn choose(forwarder: Option<usize>, traffic: Option<usize>) -> Result<Self> {
        let allowed = Layout::allowed_cores();
        let forwarder = forwarder.or(allowed.last().copied()).unwrap_or(0);
        let other = allowed.iter().copied().find(|&core| core != forwarder);
        let traffic = traffic.or(other).unwrap_or(forwarder);
        for core in [forwarder, traffic] {
            let why = format!("cannot run on core {core}; choose from {allowed:?}");
            ensure!(allowed.contains(&core), BadInput(why));
        }
        Ok(Self {
            allowed,
            forwarder,
            traffic,
        })
    }

    /// For a forwarder that needs two.
    pub fn second(&self) -> Result<usize> {
        ensure!(
            self.traffic != self.forwarder,
            Unavailable("it needs two cores".into())
        );
        Ok(self.traffic)
    }

    /// Runs `work` on these cores. A process that it starts stays on them.
    pub fn on<T>(cores: &[usize], work: impl FnOnce() -> Result<T>) -> Result<T> {
        let (before, mut set) = (sched_getaffinity(None)?, CpuSet::new());
        cores.iter().for_each(|&core| set.set(core));
        sched_setaffinity(None, &set)?;
        let result = work();
        sched_setaffinity(None, &before)?;
        result
    }
}
