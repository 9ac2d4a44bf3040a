//! A configuration in the model's own units.

use optiq_config::text::{nearest, quote};
use optiq_config::units::{Amount, Picos, Ratio};
use optiq_config::{Config, ConfigError, FIXED, IDEAL, Release};

use crate::cycle::Cycle;
use crate::nodes::shape::NetworkShape;
use crate::nodes::sliced::Sliced;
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
    /// `None` for a single optical switch.
    pub network: Option<NetworkShape>,
}

#[derive(Clone, Debug)]
pub enum Scheduling {
    Batches(BatchScheduler),
    /// A single switch's schedule, and a network's.
    Fixed(Cycle),
    Sliced(Sliced),
    /// No circuits: an output-queued packet switch.
    Ideal,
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

impl VoqLimits {
    fn new(config: &Config, timing: &Timing, has_batches: bool) -> Self {
        let fabric = &config.fabric;
        // A node's queue fills for a slice, or from all its hosts for a batch.
        let period = match (&config.network, &fabric.slices) {
            (Some(network), _) if has_batches => timing.frame.0 * network.hosts_per_node as u64,
            (_, Some(slices)) => timing.frame.0.max(timing.ticks_for(slices.length).0),
            _ => timing.frame.0,
        };
        let default = (VOQ_FRAMES * period).max(VOQ_BYTES.div_ceil(fabric.cell_size.into()));
        let cells = |limit: Amount| Cells(limit.cells(fabric.cell_size));
        Self {
            drop_above: fabric.voq_limit.map_or(Cells(default), cells),
            mark_above: fabric.ecn_threshold.map(cells),
        }
    }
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
        let timing = Timing::new(config);
        let delay = timing.ticks_for(fabric.reconfiguration_delay);
        let has_batches = own.is_some() || ![FIXED, IDEAL].contains(&&fabric.scheduler[..]);
        check_frame(config, &timing, has_batches.then_some(delay))?;
        let network = NetworkShape::new(config, &timing, own.is_some());
        let limits = VoqLimits::new(config, &timing, has_batches);
        let sliced = config.network.as_ref().zip(fabric.slices.as_ref());
        let scheduling = match (own, &fabric.fixed_schedule, sliced.zip(network)) {
            (Some(own), ..) => Scheduling::Batches(own.clone()),
            (_, Some(schedule), _) => Scheduling::Fixed(
                Cycle::new(schedule, &timing)
                    .map_err(|why| config.error_at("fabric.scheduler", why))?,
            ),
            (.., Some((settings, shape))) => Scheduling::Sliced(Sliced::new(
                config,
                settings,
                (shape, timing),
                [delay, limits.drop_above],
            )?),
            _ if has_batches => Scheduling::Batches(algorithm(config)?.into()),
            _ => Scheduling::Ideal,
        };
        Ok(Self {
            ports: config.ports.len(),
            timing,
            delay,
            release: if has_batches {
                fabric.release
            } else {
                Release::Eager
            },
            scheduling,
            limits,
            network,
            packet_switch: config.packet_switch.map(|switch| PacketSwitch {
                share: Ratio::new(switch.rate.0, fabric.line_rate.0),
                threshold: Cells(switch.threshold.cells(fabric.cell_size)),
            }),
        })
    }

    /// The switch that a batch scheduler sees. In a network its ports are the nodes.
    pub fn of_nodes(&self) -> Self {
        let Some(shape) = self.network else {
            return self.clone();
        };
        Self {
            ports: shape.nodes,
            timing: (self.timing).of_nodes(shape.hosts_per_node, shape.uplinks, self.delay),
            ..self.clone()
        }
    }

    /// The user's scheduler, if one is in force.
    pub fn own_scheduler(&self) -> Option<&BatchScheduler> {
        match &self.scheduling {
            Scheduling::Batches(scheduler) if scheduler.is_own => Some(scheduler),
            _ => None,
        }
    }

    /// Each reason why admissible traffic might wait 3T or more, or be dropped. A network with slices
    /// has no such bound.
    pub fn caveats(&self) -> Vec<String> {
        let mut caveats = Vec::new();
        match &self.scheduling {
            Scheduling::Fixed(_) => {
                caveats.push("the 3T delay bound does not hold for a fixed schedule".to_owned());
                return caveats;
            }
            Scheduling::Sliced(sliced) => return sliced.faults(),
            Scheduling::Ideal => return caveats,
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

/// The names that `scheduler` may have.
pub fn scheduler_names() -> impl Iterator<Item = &'static str> {
    let live = ALGORITHMS.iter().filter(|algorithm| algorithm.live);
    live.map(|algorithm| algorithm.name).chain([FIXED, IDEAL])
}

fn algorithm(config: &Config) -> Result<&'static Algorithm, ConfigError> {
    let name = &config.fabric.scheduler;
    let names: Vec<&str> = scheduler_names().collect();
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
