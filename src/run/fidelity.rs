//! Gathers the evidence for a running switch's verdict.

use std::time::{Duration, Instant};

use optiq_config::Config;
use optiq_control::Timing;
use optiq_netns::Ticks;

use crate::results::{Evidence, Reading};

/// The kernel counts a core's time in steps of 10 ms, so its load needs this long to show.
const PERIOD: Duration = Duration::from_millis(300);
/// Among many cores, one that is full outside the kernel is likely another program's.
const LEAST_KERNEL_SHARE: f64 = 0.5;

#[derive(Clone)]
pub struct Fidelity {
    pub evidence: Evidence,
    timing: Timing,
    host_cores: Vec<usize>,
    start: Ticks,
    period_start: (Instant, Vec<Ticks>),
}

impl Fidelity {
    pub fn new(config: &Config, timing: Timing) -> Self {
        let host_cores = &config.runtime.host_cores;
        let (start, cores) = Ticks::now_with_cores(host_cores);
        Self {
            evidence: Evidence::new(&config.fabric),
            timing,
            host_cores: host_cores.clone(),
            start,
            period_start: (Instant::now(), cores),
        }
    }

    pub fn observe(&mut self, reading: Reading) {
        self.evidence.end_interval(reading);
        if self.period_start.0.elapsed() >= PERIOD {
            let (machine, cores) = Ticks::now_with_cores(&self.host_cores);
            let load = host_load(&self.period_start.1, &cores);
            self.evidence.end_period(load, &self.timing);
            self.evidence.stolen = machine.stolen_since(self.start);
            self.period_start = (Instant::now(), cores);
        }
    }
}

/// The load of the busiest core that the hosts' network stacks work on, or of all if that is more.
fn host_load(before: &[Ticks], now: &[Ticks]) -> Option<f64> {
    let cores = || now.iter().zip(before);
    let load = |(now, before): (&Ticks, &Ticks)| 1.0 - now.idle_since(*before);
    let mean = cores().map(load).sum::<f64>() / now.len() as f64;
    let networking =
        cores().filter(|(now, before)| now.kernel_since(**before) >= LEAST_KERNEL_SHARE);
    (!now.is_empty()).then(|| networking.map(load).fold(mean, f64::max))
}
