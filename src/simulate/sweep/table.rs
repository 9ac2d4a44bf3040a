//! The results of one point, and their CSV. Columns may be added at the end, never changed.

use crate::results::FlowSummary;
use crate::simulate::traffic::Outcome;

use super::grid::{Key, Value};

/// The last of [`Key::ALL`]. Only a network's sweep has their columns, and its own results, at the end.
pub const NETWORK_KEYS: [Key; 4] = [Key::Topology, Key::Routing, Key::Slice, Key::Uplinks];
const NETWORK_COLUMNS: [&str; NETWORK_KEYS.len() + 2] = [
    "topology",
    "routing",
    "slice_ns",
    "uplinks",
    "mean_hops",
    "uplink_use",
];

const SETTING_COLUMNS: [&str; Key::ALL.len() - NETWORK_KEYS.len()] = [
    "load",
    "reconfiguration_delay_ns",
    "speedup",
    "frame_ns",
    "scheduler",
    "release",
    "seed",
];

const RESULT_COLUMNS: [&str; 19] = [
    "received",
    "sent",
    "dropped",
    "throughput_bps",
    "delay_mean_ns",
    "delay_p50_ns",
    "delay_p99_ns",
    "delay_max_ns",
    "delay_bound_ns",
    "over_bound",
    "busy_frames",
    "overloaded_frames",
    "configurations",
    "circuit_cells",
    "packet_switch_cells",
    "transit_mean_ns",
    "transit_p99_ns",
    "line_wait_p99_ns",
    "reordered",
];
/// So many of those stand before `warnings` and `error`.
const LEADING_RESULTS: usize = 15;

/// In the order of [`RESULT_COLUMNS`]. `None` is what could not be measured.
#[derive(Clone, Copy, Default)]
pub struct Results([Option<u64>; RESULT_COLUMNS.len()]);

impl Results {
    pub fn new(outcome: &Outcome) -> Self {
        let summary = &outcome.summary;
        let (delay, frames) = (&summary.delay_ns, &summary.frames);
        let if_sent = |ns| (summary.sent > 0).then_some(ns);
        Self([
            Some(summary.received),
            Some(summary.sent),
            Some(summary.total_dropped()),
            throughput_bps(outcome),
            if_sent(delay.spread.mean),
            if_sent(delay.spread.p50),
            if_sent(delay.spread.p99),
            if_sent(delay.spread.max),
            Some(delay.bound),
            Some(delay.over_bound),
            Some(frames.busy),
            Some(frames.overloaded),
            Some(frames.configurations),
            Some(summary.paths.circuit.cells),
            Some(summary.paths.packet_switch.cells),
            if_sent(summary.transit_ns.mean),
            if_sent(summary.transit_ns.p99),
            if_sent(summary.line_wait_ns.p99),
            Some(summary.reordered),
        ])
    }

    /// NaN if the column is empty.
    pub fn get(&self, column: &str) -> f64 {
        let place = RESULT_COLUMNS.iter().position(|name| *name == column);
        place
            .and_then(|place| self.0[place])
            .map_or(f64::NAN, |value| value as f64)
    }
}

/// What all outputs send once the switch has filled, and before it starts to drain.
fn throughput_bps(outcome: &Outcome) -> Option<u64> {
    let history = &outcome.summary.history;
    let filled_ns = match &outcome.summary.network {
        // A relayed packet may wait for most of a cycle at each of two nodes.
        Some(network) if network.slices > 0 => network.cycle_ns.saturating_mul(2),
        _ => outcome.summary.delay_ns.bound,
    };
    let first = filled_ns.div_ceil(history.bin_ns);
    let end = outcome.last_receipt_ns.saturating_sub(history.start_ns) / history.bin_ns;
    let bins = end.checked_sub(first).filter(|&bins| bins > 0)?;
    let bytes: u64 = history
        .sent_bytes
        .iter()
        .take(end as usize)
        .skip(first as usize)
        .sum();
    Some((u128::from(bytes) * 8_000_000_000 / u128::from(bins * history.bin_ns)) as u64)
}

pub struct Point {
    pub number: usize,
    /// In the order of [`Key::ALL`]. Only a workload has a load and a seed.
    pub settings: [Option<Value>; Key::ALL.len()],
    pub results: Results,
    /// The mean of the hops, and of the uplinks' use.
    pub network: Option<[f64; 2]>,
    pub flows: Option<FlowSummary>,
    pub warnings: Vec<String>,
    /// Why it could not run.
    pub error: Option<String>,
}

pub fn header(has_network: bool) -> Vec<String> {
    let columns = [
        &["point"][..],
        &SETTING_COLUMNS,
        &RESULT_COLUMNS[..LEADING_RESULTS],
        &["warnings", "error"],
        &RESULT_COLUMNS[LEADING_RESULTS..],
        if has_network { &NETWORK_COLUMNS } else { &[] },
    ];
    columns.concat().into_iter().map(str::to_owned).collect()
}

impl Point {
    pub fn row(&self, has_network: bool) -> Vec<String> {
        let settings = self.settings.map(|value| {
            value.map(|value| {
                value
                    .to_f64()
                    .map_or_else(|| value.to_string(), |number| number.to_string())
            })
        });
        let results = self
            .results
            .0
            .map(|value| value.map(|value| value.to_string()));
        let (leading, trailing) = results.split_at(LEADING_RESULTS);
        let remarks = [Some(self.warnings.join(". ")), self.error.clone()];
        let (settings, of_network) = settings.split_at(SETTING_COLUMNS.len());
        let figures = [0, 1].map(|place| self.network.map(|it| format!("{:.4}", it[place])));
        let network = [of_network, &figures].concat();
        let fields = [
            &[Some(self.number.to_string())][..],
            settings,
            leading,
            &remarks,
            trailing,
            if has_network { &network } else { &[] },
        ];
        fields
            .concat()
            .into_iter()
            .map(Option::unwrap_or_default)
            .collect()
    }
}
