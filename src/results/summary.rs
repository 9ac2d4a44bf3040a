//! The summary, which is also what `optiq stats --json` prints. Fields may be added, never changed.

use std::collections::BTreeMap;

use optiq_config::{Config, FIXED, IDEAL};
use optiq_control::{Model, Scheduling};
use optiq_model::{Distribution, DropReason, Drops, Snapshot};
use serde::{Deserialize, Serialize};

use super::verdict::Run;
use super::{Evidence, FlowSummary, Frame, History, NetworkSummary, Verdict};

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Summary {
    pub format: u32,
    pub version: String,
    pub mode: Mode,
    /// Summaries of release 0.1 have no verdict.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub faithful: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub verdict: Option<Verdict>,
    pub elapsed_ns: u64,
    /// With flood copies, so that it equals `sent`, all of `dropped`, and `queued`.
    pub received: u64,
    pub flood_copies: u64,
    pub sent: u64,
    pub queued: u64,
    pub dropped: BTreeMap<String, u64>,
    pub ecn_marked: u64,
    /// The packets sent after one that had arrived later at their input, for their output.
    pub reordered: u64,
    pub frames: Frames,
    pub delay_ns: Delay,
    /// From receipt to arrival, and from receipt to departure.
    pub line_wait_ns: Spread,
    pub transit_ns: Spread,
    pub lateness_ns: Spread,
    pub send_call_ns: Spread,
    pub receive_error_ns: Spread,
    pub paths: Paths,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub network: Option<NetworkSummary>,
    pub warnings: Vec<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub log: Option<LogSummary>,
    /// Packet buffers that were not back in their pools after a live run.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub buffers_leaked: Option<u64>,
    /// The start of frame 0 on two of the system's clocks. Captures give the first only.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub started_unix_ns: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub started_monotonic_ns: Option<u64>,
    pub model: ModelSummary,
    /// The configuration in force, under the file's own keys.
    pub settings: serde_json::Value,
    /// The name of a user's scheduler that is in force in place of the one in `settings`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub own_scheduler: Option<String>,
    /// How many times the settings were changed while the switch ran.
    pub changes: u64,
    /// A simulation's seeded workload, under the names of its flags.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub workload: Option<serde_json::Value>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub flows: Option<FlowSummary>,
    pub ports: Vec<PortSummary>,
    pub voqs: Vec<VoqSummary>,
    pub history: History,
    pub sample_frames: Vec<Frame>,
    /// The last frame with work that a running switch has sampled.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub latest_frame: Option<Frame>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Mode {
    #[default]
    Live,
    Simulation,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Frames {
    pub total: u64,
    /// Those in which the fabric had work.
    pub busy: u64,
    /// Those whose batch did not fit.
    pub overloaded: u64,
    pub configurations: u64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Spread {
    pub p50: u64,
    pub p90: u64,
    pub p99: u64,
    pub p999: u64,
    pub max: u64,
    pub mean: u64,
    pub count: u64,
    /// The 0th to the 100th.
    pub percentiles: Vec<u64>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Delay {
    /// 3T and the propagation delay.
    pub bound: u64,
    /// The packets that took the bound or more.
    pub over_bound: u64,
    #[serde(flatten)]
    pub spread: Spread,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Paths {
    pub circuit: PathSummary,
    pub packet_switch: PathSummary,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct PathSummary {
    pub cells: u64,
    /// The packets sent whose last cell took this path.
    pub packets: u64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct LogSummary {
    pub rows: u64,
    pub missing_rows: u64,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct ModelSummary {
    pub slot_ns: f64,
    pub frame_ns: u64,
    /// T.
    pub frame_slots: u64,
    /// C.
    pub delay_cells: u64,
    /// S·T.
    pub room_cells: u64,
    pub voq_limit_cells: u64,
    /// Whether admissible traffic is sure to stay under the delay bound.
    pub bound_guaranteed: bool,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct PortSummary {
    pub name: String,
    /// The driver in use, and its mode. These four are for live ports only.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub driver: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub detail: Option<String>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub link_up: Option<bool>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub mtu: Option<u32>,
    pub received: u64,
    pub received_bytes: u64,
    pub sent: u64,
    pub sent_bytes: u64,
    /// Only the reasons that occurred.
    pub dropped: BTreeMap<String, u64>,
}

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct VoqSummary {
    pub input: u16,
    pub output: u16,
    pub waiting_cells: u64,
    pub carried_cells: u64,
}

fn by_reason(drops: &Drops) -> impl Iterator<Item = (String, u64)> {
    DropReason::ALL
        .into_iter()
        .map(|reason| (reason.name().to_owned(), drops.get(reason)))
}

impl From<&Distribution> for Spread {
    fn from(values: &Distribution) -> Self {
        let [p50, p90, p99, p999] =
            [50.0, 90.0, 99.0, 99.9].map(|percent| values.percentile(percent));
        let percentiles = (0..=100).map(|percent| values.percentile(percent.into()));
        Self {
            p50,
            p90,
            p99,
            p999,
            max: values.max(),
            mean: values.mean(),
            count: values.count(),
            percentiles: percentiles.collect(),
        }
    }
}

impl From<&Model> for ModelSummary {
    fn from(model: &Model) -> Self {
        let timing = &model.timing;
        let bounded =
            matches!(&model.scheduling, Scheduling::Batches(algorithm) if algorithm.bounded);
        Self {
            slot_ns: timing.slot.to_f64(),
            frame_ns: timing.nanos(timing.frame_start(1)),
            frame_slots: timing.frame.0,
            delay_cells: model.delay.0,
            room_cells: timing.room.0,
            voq_limit_cells: model.limits.drop_above.0,
            bound_guaranteed: bounded && timing.speedup.to_f64() >= 2.0,
        }
    }
}

impl Summary {
    pub const FORMAT: u32 = 1;

    /// All that follows from the counters. The caller adds what only it knows, such as the history.
    pub fn new(
        mode: Mode,
        config: &Config,
        model: &Model,
        counts: &Snapshot,
        evidence: &Evidence,
    ) -> Self {
        let verdict = Run {
            config,
            model,
            counts,
            evidence,
        }
        .verdict();
        let mut warnings = verdict.warnings(counts);
        if counts.limited_frames > 0 {
            warnings.push(format!(
                "the scheduler stopped at the limit on its work in {} of {} frames, so it looks worse than \
                 it is; use fewer ports, or another scheduler",
                counts.limited_frames, counts.busy_frames
            ));
        }
        let ports = config
            .ports
            .iter()
            .zip(&counts.ports)
            .map(|(port, counts)| PortSummary {
                name: port.name.clone(),
                received: counts.received,
                received_bytes: counts.received_bytes,
                sent: counts.sent,
                sent_bytes: counts.sent_bytes,
                dropped: by_reason(&counts.dropped)
                    .filter(|(_, count)| *count > 0)
                    .collect(),
                ..PortSummary::default()
            });
        let is_possible = |(name, _): &(String, u64)| {
            model.network.is_some() || !DropReason::OF_NETWORKS.iter().any(|it| it.name() == name)
        };
        let voqs = counts.voqs.iter().map(|voq| VoqSummary {
            input: voq.circuit.input.0,
            output: voq.circuit.output.0,
            waiting_cells: voq.waiting_cells,
            carried_cells: voq.carried_cells,
        });
        Self {
            format: Self::FORMAT,
            version: env!("CARGO_PKG_VERSION").to_owned(),
            mode,
            faithful: Some(verdict.is_faithful()),
            verdict: Some(verdict),
            elapsed_ns: counts.elapsed_ns,
            received: counts.received,
            flood_copies: counts.flood_copies,
            sent: counts.sent,
            queued: counts.queued,
            dropped: by_reason(&counts.dropped).filter(is_possible).collect(),
            ecn_marked: counts.ecn_marked,
            reordered: counts.reordered,
            network: NetworkSummary::new(model, counts),
            frames: Frames {
                total: counts.frames,
                busy: counts.busy_frames,
                overloaded: counts.overloaded_frames,
                configurations: counts.configurations,
            },
            delay_ns: Delay {
                bound: counts.delay_bound_ns,
                over_bound: counts.over_bound,
                spread: (&counts.delay_ns).into(),
            },
            line_wait_ns: (&counts.line_wait_ns).into(),
            transit_ns: (&counts.transit_ns).into(),
            lateness_ns: (&counts.lateness_ns).into(),
            send_call_ns: (&counts.send_call_ns).into(),
            receive_error_ns: (&counts.receive_error_ns).into(),
            paths: Paths {
                circuit: PathSummary {
                    cells: counts.circuit_cells,
                    packets: counts.sent - counts.packet_switch_packets,
                },
                packet_switch: PathSummary {
                    cells: counts.packet_switch_cells,
                    packets: counts.packet_switch_packets,
                },
            },
            warnings,
            model: model.into(),
            settings: config.to_json(),
            own_scheduler: model.own_scheduler().map(|own| own.name.clone()),
            ports: ports.collect(),
            voqs: voqs.collect(),
            ..Self::default()
        }
    }

    pub fn add_flows(&mut self, flows: FlowSummary) {
        self.warnings.extend(flows.warnings());
        self.flows = Some(flows);
    }

    /// The verdict, if it is worth showing: a simulation's is only when it went wrong.
    pub fn shown_verdict(&self) -> Option<&Verdict> {
        (self.verdict.as_ref()).filter(|verdict| self.mode == Mode::Live || !verdict.is_faithful())
    }

    /// The warnings that the verdict does not give.
    pub fn other_warnings(&self) -> impl Iterator<Item = &String> {
        let is_covered = |warning: &str| self.shown_verdict().is_some_and(|it| it.covers(warning));
        (self.warnings.iter()).filter(move |warning| !is_covered(warning))
    }

    pub fn total_dropped(&self) -> u64 {
        self.dropped.values().sum()
    }

    /// A key under `[fabric]` as text, which is empty if the key is not set.
    pub fn fabric_setting(&self, key: &str) -> String {
        match &self.settings["fabric"][key] {
            serde_json::Value::Null => String::new(),
            serde_json::Value::String(text) => text.clone(),
            other => other.to_string(),
        }
    }

    pub fn scheduler(&self) -> &str {
        let configured = self.settings["fabric"]["scheduler"].as_str();
        self.own_scheduler
            .as_deref()
            .or(configured)
            .unwrap_or_default()
    }

    /// Such as `opera, shortest and rotorlb for bulk`, or else the scheduler.
    pub fn circuits(&self) -> String {
        let setting = |key| self.settings["network"][key].as_str();
        let Some(routing) = setting("routing").filter(|_| self.scheduler() == FIXED) else {
            return self.scheduler().to_owned();
        };
        let bulk = setting("bulk_routing").map(|name| format!(" and {name} for bulk"));
        let topology = setting("topology").unwrap_or(FIXED);
        format!("{topology}, {routing} routing{}", bulk.unwrap_or_default())
    }

    /// Whether frames and the 3T bound mean anything. In a network with slices they do not.
    pub fn has_frames(&self) -> bool {
        self.scheduler() != IDEAL && self.network.as_ref().is_none_or(|it| it.slices == 0)
    }

    /// The size of a frame's demand: the nodes of a network, or else the ports.
    pub fn scheduled_ports(&self) -> usize {
        (self.network.as_ref()).map_or(self.ports.len(), |network| network.nodes)
    }

    pub fn cell_size(&self) -> u64 {
        self.settings["fabric"]["cell_size"].as_u64().unwrap_or(0)
    }

    /// One figure of each VOQ, with a row for each input.
    pub fn matrix(&self, figure: impl Fn(&VoqSummary) -> u64) -> Vec<Vec<u64>> {
        let mut rows = vec![vec![0; self.ports.len()]; self.ports.len()];
        for voq in &self.voqs {
            rows[usize::from(voq.input)][usize::from(voq.output)] = figure(voq);
        }
        rows
    }

    /// JSON with a line for each top-level field: easy to read, and still small with many ports.
    pub fn to_json(&self) -> String {
        let fields = serde_json::json!(self);
        let lines: Vec<String> = fields
            .as_object()
            .into_iter()
            .flatten()
            .map(|(key, value)| format!("  \"{key}\": {value}"))
            .collect();
        format!("{{\n{}\n}}\n", lines.join(",\n"))
    }
}
