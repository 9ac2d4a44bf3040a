//! A configuration in the model's own units.

use optiq_config::text::{nearest, quote};
use optiq_config::units::{Picos, Ratio};
use optiq_config::{Config, ConfigError, FIXED, Release};

use crate::cycle::Cycle;
use crate::scale::scale_up;
use crate::schedulers::{self, ALGORITHMS, Algorithm, BatchScheduler};
use crate::{Cells, Slots, Tick, Timing};

const MAX_FRAME_SLOTS: u64 = 1 << 32;
/// By default a VOQ holds this many frames or bytes, whichever is more. One frame would do for
/// admissible traffic, but TCP needs room for its bursts.
const VOQ_FRAMES: u64 = 4;
const VOQ_BYTES: u64 = 512 << 10;

#[derive(Clone, Debug)]
pub struct Model {
    pub ports: usize,
    pub timing: Timing,
    /// The paper's C.
    pub delay: Cells,
    pub release: Release,
    pub scheduling: Scheduling,
    pub limits: VoqLimits,
    pub packet_switch: Option<PacketSwitch>,
}

#[derive(Clone, Debug)]
pub enum Scheduling {
    Batches(BatchScheduler),
    Fixed(Cycle),
}

/// Limits on the cells that wait in one VOQ with no place in a schedule yet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct VoqLimits {
    pub drop_above: Cells,
    pub mark_above: Option<Cells>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PacketSwitch {
    /// Its rate over the line rate.
    pub share: Ratio,
    pub threshold: Cells,
}

impl Model {
    pub fn new(config: &Config) -> Result<Self, ConfigError> {
        Self::with_scheduler(config, None)
    }

    /// `own` takes the place of the scheduler or the fixed schedule that the configuration names.
    pub fn with_scheduler(
        config: &Config,
        own: Option<&BatchScheduler>,
    ) -> Result<Self, ConfigError> {
        let fabric = &config.fabric;
        let timing = Timing::new(fabric);
        let delay = timing.ticks_for(fabric.reconfiguration_delay);
        let fixed = fabric.fixed_schedule.as_deref().filter(|_| own.is_none());
        check_frame(config, &timing, fixed.is_none().then_some(delay))?;
        let scheduling = match (fixed, own) {
            (_, Some(own)) => Scheduling::Batches(own.clone()),
            (Some(schedule), None) => Scheduling::Fixed(
                Cycle::new(schedule, &timing)
                    .map_err(|why| config.error_at("fabric.scheduler", why))?,
            ),
            (None, None) => Scheduling::Batches(algorithm(config)?.into()),
        };
        let default_limit =
            (VOQ_FRAMES * timing.frame.0).max(VOQ_BYTES.div_ceil(fabric.cell_size.into()));
        Ok(Self {
            ports: config.ports.len(),
            timing,
            delay,
            release: if fixed.is_some() {
                Release::Eager
            } else {
                fabric.release
            },
            scheduling,
            limits: VoqLimits {
                drop_above: Cells(
                    fabric
                        .voq_limit
                        .map_or(default_limit, |limit| limit.cells(fabric.cell_size)),
                ),
                mark_above: fabric
                    .ecn_threshold
                    .map(|limit| Cells(limit.cells(fabric.cell_size))),
            },
            packet_switch: config.packet_switch.map(|switch| PacketSwitch {
                share: Ratio::new(switch.rate.0, fabric.line_rate.0),
                threshold: Cells(switch.threshold.cells(fabric.cell_size)),
            }),
        })
    }

    /// The user's scheduler, if one is in force.
    pub fn own_scheduler(&self) -> Option<&BatchScheduler> {
        match &self.scheduling {
            Scheduling::Batches(scheduler) if scheduler.is_own => Some(scheduler),
            _ => None,
        }
    }

    /// Each reason why admissible traffic might wait 3T or more, or be dropped.
    pub fn caveats(&self) -> Vec<String> {
        let mut caveats = Vec::new();
        match &self.scheduling {
            Scheduling::Fixed(_) => {
                caveats.push("the 3T delay bound does not hold for a fixed schedule".to_owned());
                return caveats;
            }
            Scheduling::Batches(algorithm) if !algorithm.bounded => caveats.push(format!(
                "the 3T delay bound is not guaranteed with the {} scheduler; use greedy or refined for that",
                algorithm.name
            )),
            Scheduling::Batches(_) => {}
        }
        if self.timing.speedup.to_f64() < 2.0 {
            caveats.push(format!(
                "the 3T delay bound is not guaranteed with a speedup of {}; it needs 2 or more",
                self.timing.speedup
            ));
        }
        if self.delay + self.timing.full_packet > self.timing.frame.cells() {
            caveats.push(format!(
                "no batch with a full-size packet is admissible, because C ({}) and its {} cells are \
                 more than T ({}); the 3T guarantee needs a longer frame",
                self.delay, self.timing.full_packet, self.timing.frame
            ));
        }
        if self.limits.drop_above + self.delay < self.timing.frame.cells() {
            caveats.push(format!(
                "voq_limit is {} cells, so admissible traffic can be dropped; a frame brings up to {}",
                self.limits.drop_above, self.timing.frame
            ));
        }
        caveats
    }
}

fn algorithm(config: &Config) -> Result<&'static Algorithm, ConfigError> {
    let name = &config.fabric.scheduler;
    let live = ALGORITHMS.iter().filter(|algorithm| algorithm.live);
    let names: Vec<&str> = live
        .map(|algorithm| algorithm.name)
        .chain([FIXED])
        .collect();
    let why = match schedulers::find(name) {
        Some(algorithm) if algorithm.live => return Ok(algorithm),
        Some(_) => "is too slow to run every frame, and is for `optiq schedule` only.".to_owned(),
        None => format!(
            "is not known; did you mean `{}`?",
            nearest(name, names.iter().copied()).unwrap_or_default()
        ),
    };
    let message = format!("{} {why} Choose one of {}", quote(name), names.join(", "));
    Err(config.error_at("fabric.scheduler", message))
}

/// `delay` is `None` for a fixed schedule, whose dark times need not lie within a frame.
fn check_frame(config: &Config, timing: &Timing, delay: Option<Cells>) -> Result<(), ConfigError> {
    let (least, purpose) = match delay {
        Some(delay) => (
            timing.slots_for(Tick(0) + delay + timing.full_packet),
            format!(
                "one reconfiguration (C = {delay}) and one full-size packet ({} cells)",
                timing.full_packet
            ),
        ),
        None => (Slots(1), "one slot".to_owned()),
    };
    let time = |slots| {
        Picos(scale_up(slots, timing.slot.numerator, timing.slot.denominator).saturating_mul(1000))
    };
    let frame = config.fabric.frame;
    let message = if timing.frame < least {
        format!(
            "{frame} is too short for {purpose}; the least that works is {}",
            time(least.0)
        )
    } else if timing.frame.0 > MAX_FRAME_SLOTS {
        format!(
            "{frame} is more than the limit of {MAX_FRAME_SLOTS} slots; the most that works is {}",
            time(MAX_FRAME_SLOTS)
        )
    } else {
        return Ok(());
    };
    Err(config.error_at("fabric.frame", message))
}
