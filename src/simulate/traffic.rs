//! The sources of packets, and one run of the switch on any of them.

use std::path::Path;

use anyhow::anyhow;
use optiq_config::Config;
use optiq_control::Model;
use optiq_files::trace::{Limits, Offer, Trace, TraceError, Unrouted};
use optiq_model::{DropReason, Simulation, Verdict};

use super::capture::Captures;
use super::flows::Flows;
use super::packets::Packets;
use super::recorder::{Outputs, Recorder};
use super::workload::Workload;
use crate::failure::bad_input;
use crate::input_file::open;
use crate::interrupt::Interrupt;
use crate::results::Summary;

/// A workload over fewer frames shows mostly how the switch fills and drains.
const LEAST_TELLING_FRAMES: u64 = 20;

pub enum Traffic {
    Trace { name: String, trace: Trace },
    Captures(Captures),
    Workload(Workload),
    Packets(Packets),
    Flows(Flows),
}

pub struct Outcome {
    pub summary: Summary,
    pub last_receipt_ns: u64,
}

/// A trace that was taken to be in order is not.
#[derive(Debug, thiserror::Error)]
#[error("{0}: {error}", error = TraceError::OutOfOrder)]
struct Unsettled(String);

fn trace_failure(name: &str, error: TraceError) -> anyhow::Error {
    match error {
        TraceError::Line { .. } => bad_input(format!("{name}, {error}")),
        TraceError::Read(_) => bad_input(format!("cannot read {name}: {error}")),
        TraceError::Temporary(_) => anyhow!("{name}: {error}"),
        TraceError::OutOfOrder => Unsettled(name.to_owned()).into(),
    }
}

impl Traffic {
    pub fn trace(path: &Path, ports: usize, horizon_ns: u64) -> anyhow::Result<Self> {
        let (name, file) = open(path)?;
        let trace = Trace::open(file, Limits { ports, horizon_ns });
        let trace = trace.map_err(|error| trace_failure(&name, error))?;
        Ok(Self::Trace { name, trace })
    }

    /// Finds any fault in a trace now, before there are results that it could cut short.
    pub fn settle(&mut self) -> anyhow::Result<()> {
        match self {
            Self::Trace { name, trace } => {
                trace.settle().map_err(|error| trace_failure(name, error))
            }
            Self::Captures(_) | Self::Workload(_) | Self::Packets(_) | Self::Flows(_) => Ok(()),
        }
    }

    /// Runs with no outputs. That can be started again, so a trace in order is read only once.
    pub fn run_unsettled(
        &mut self,
        config: &Config,
        model: &Model,
        interrupt: &Interrupt,
    ) -> anyhow::Result<Outcome> {
        match self.run(config, model, Outputs::none(interrupt)) {
            Err(error) if error.is::<Unsettled>() => {
                self.settle()?;
                self.run(config, model, Outputs::none(interrupt))
            }
            outcome => outcome,
        }
    }

    pub fn run(&self, config: &Config, model: &Model, outputs: Outputs) -> anyhow::Result<Outcome> {
        if let Self::Flows(flows) = self {
            let (summary, last_receipt_ns) = flows.run(config, model, outputs)?;
            return Ok(Outcome {
                summary,
                last_receipt_ns,
            });
        }
        let is_replay = matches!(self, Self::Trace { trace, .. } if trace.is_live_log());
        let start = match is_replay && config.check_live().is_ok() {
            true => Simulation::as_live,
            false => Simulation::new,
        };
        let mut feed = Feed {
            simulation: start(config, model, Recorder::new(model.timing, outputs)),
            horizon_ns: model.timing.horizon_ns(),
            last_ns: None,
        };
        match self {
            Self::Trace { name, trace } => trace
                .replay(|offer| feed.offer(offer))
                .map_err(|error| trace_failure(name, error))?,
            Self::Workload(workload) => workload.generate(model, |offer| feed.offer(offer)),
            Self::Packets(packets) => packets.replay(|offer| feed.offer(offer)),
            Self::Flows(_) => {}
            Self::Captures(captures) => {
                captures.replay(|id, received_ns, input, content, bytes| {
                    let go_on = feed.reach(received_ns);
                    if go_on {
                        feed.simulation
                            .offer_packet(id, received_ns, input, content, bytes);
                    }
                    go_on
                })?
            }
        }
        let last_receipt_ns = feed.last_ns.unwrap_or(0);
        if last_receipt_ns > feed.horizon_ns {
            return Err(bad_input(format!(
                "a packet comes at {last_receipt_ns} ns, past this switch's limit of {}; shorten the run",
                feed.horizon_ns
            )));
        }
        let (counts, recorder) = feed.simulation.finish()?;
        let mut summary = recorder.finish(config, model, &counts)?;
        match self {
            Self::Captures(captures) => summary.started_unix_ns = Some(captures.origin_ns()),
            Self::Workload(workload) => {
                summary.workload = Some(workload.to_json());
                if model.timing.frames_begun(last_receipt_ns) < LEAST_TELLING_FRAMES {
                    summary.warnings.push(format!(
                        "the workload lasts under {LEAST_TELLING_FRAMES} frames, too few for a \
                         steady state; raise --packets or --duration"
                    ));
                }
            }
            Self::Trace { .. } | Self::Packets(_) | Self::Flows(_) => {}
        }
        Ok(Outcome {
            summary,
            last_receipt_ns,
        })
    }
}

struct Feed {
    simulation: Simulation<Recorder>,
    horizon_ns: u64,
    last_ns: Option<u64>,
}

impl Feed {
    /// Notes the time of the next packet, and says whether the run can go on to it.
    #[inline]
    fn reach(&mut self, received_ns: u64) -> bool {
        let is_first = self.last_ns.replace(received_ns).is_none();
        let in_range = received_ns <= self.horizon_ns;
        if is_first && in_range {
            self.simulation.observer().start_at(received_ns);
        }
        in_range && !self.simulation.has_failed()
    }

    #[inline(always)]
    fn offer(&mut self, offer: Offer) -> bool {
        let Offer {
            id,
            received_ns,
            input,
            outputs,
            bytes,
            unrouted,
            is_bulk,
        } = offer;
        let verdict = match unrouted {
            None => Verdict::for_outputs(outputs),
            Some(Unrouted::SamePort) => Verdict::Drop(DropReason::SamePort),
            Some(Unrouted::Malformed) => Verdict::Drop(DropReason::Malformed),
        };
        let go_on = self.reach(received_ns);
        match (go_on, is_bulk) {
            (true, false) => (self.simulation).offer(id, received_ns, input, verdict, bytes),
            (true, true) => (self.simulation).offer_bulk(id, received_ns, input, verdict, bytes),
            (false, _) => {}
        }
        go_on
    }
}
