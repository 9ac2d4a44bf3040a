//! A network's part of the summary.

use std::fmt;

use optiq_control::network::Timetable;
use optiq_control::{Model, Scheduling};
use optiq_model::Snapshot;
use serde::{Deserialize, Serialize};

use super::figures::{nanos, percent};

/// More rows would swell the summary, and no picture of them could be read.
const MOST_SHOWN_ENTRIES: usize = 1 << 14;
const MOST_LISTED_HOPS: usize = 8;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct NetworkSummary {
    pub nodes: usize,
    pub hosts_per_node: usize,
    pub uplinks: usize,
    /// The rows of the schedule, and the time of them all. Both are 0 with a batch scheduler.
    pub slices: usize,
    pub cycle_ns: u64,
    /// The packets sent that had crossed 0, 1, 2… circuits.
    pub hops: Vec<u64>,
    pub mean_hops: f64,
    /// By node and uplink: the cells that it carried, and their share of the run's cell times.
    pub uplink_cells: Vec<Vec<u64>>,
    pub uplink_use: Vec<Vec<f64>>,
    /// Its first rows, as in a file.
    pub schedule: Vec<Vec<i32>>,
}

/// A timetable's rows in OpenOptics' layout.
pub fn schedule_rows(timetable: &Timetable) -> impl Iterator<Item = Vec<i32>> {
    let entry = |peer: Option<usize>| peer.map_or(-1, |peer| peer as i32);
    (0..timetable.rows).map(move |row| timetable.row(row).map(entry).collect())
}

impl NetworkSummary {
    /// `None` if there are no uplinks.
    pub fn new(model: &Model, counts: &Snapshot) -> Option<Self> {
        let (shape, timing) = (model.network.filter(|it| it.uplinks > 0)?, &model.timing);
        let cell_times = counts.elapsed_ns as f64 / timing.slot.to_f64() * timing.speedup.to_f64();
        let by_node = counts.uplink_cells.chunks(shape.uplinks);
        let share = |&cells: &u64| (cells as f64 / cell_times.max(1.0) * 1e6).round() / 1e6;
        let crossed: u64 = (0..)
            .zip(&counts.hops)
            .map(|(hops, sent)| hops * sent)
            .sum();
        let mut summary = Self {
            nodes: shape.nodes,
            hosts_per_node: shape.hosts_per_node,
            uplinks: shape.uplinks,
            hops: counts.hops.clone(),
            mean_hops: crossed as f64 / counts.hops.iter().sum::<u64>().max(1) as f64,
            uplink_cells: by_node.clone().map(Vec::from).collect(),
            uplink_use: by_node
                .map(|cells| cells.iter().map(share).collect())
                .collect(),
            ..Self::default()
        };
        if let Scheduling::Sliced(sliced) = &model.scheduling {
            let timetable = sliced.timetable();
            let shown = MOST_SHOWN_ENTRIES / (shape.nodes * shape.uplinks);
            summary.slices = timetable.rows;
            summary.cycle_ns = timetable.cycle_start_ns(1, timing);
            summary.schedule = schedule_rows(timetable).take(shown).collect();
        }
        Some(summary)
    }

    /// The least, the mean and the most of the uplinks' use.
    pub fn use_range(&self) -> [f64; 3] {
        let shares = self.uplink_use.iter().flatten().copied();
        let mean = shares.clone().sum::<f64>() / shares.clone().count().max(1) as f64;
        [
            shares.clone().fold(mean, f64::min),
            mean,
            shares.fold(mean, f64::max),
        ]
    }

    /// Each number of hops that occurs, with its packets and their share. The longest go together.
    pub fn hop_counts(&self) -> impl Iterator<Item = (String, u64, String)> {
        let sum = |counts: &[u64]| {
            counts
                .iter()
                .fold(0, |sum: u64, it| sum.saturating_add(*it))
        };
        let (listed, rest) = self
            .hops
            .split_at(self.hops.len().min(MOST_LISTED_HOPS + 1));
        let counts = (listed.iter().enumerate()).map(|(hops, &count)| (hops.to_string(), count));
        let counts = counts.chain([(format!("over {MOST_LISTED_HOPS}"), sum(rest))]);
        let sent = sum(&self.hops);
        (counts.filter(|(_, count)| *count > 0))
            .map(move |(hops, count)| (hops, count, percent(count, sent)))
    }

    /// Such as `mean 1.80: 20.00% in 1, 80.00% in 2`.
    pub fn hops_text(&self) -> String {
        let shares = self
            .hop_counts()
            .map(|(hops, _, share)| format!("{share} in {hops}"));
        format!(
            "mean {:.2}: {}",
            self.mean_hops,
            Vec::from_iter(shares).join(", ")
        )
    }
}

/// Its size.
impl fmt::Display for NetworkSummary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let of = |count, what| format!("{count} {what}{}", if count == 1 { "" } else { "s" });
        let (uplinks, hosts) = (of(self.uplinks, "uplink"), of(self.hosts_per_node, "host"));
        write!(f, "{} × {uplinks} × {hosts}", of(self.nodes, "node"))?;
        match self.slices {
            0 => Ok(()),
            slices => write!(
                f,
                ", a cycle of {} in {}",
                of(slices, "slice"),
                nanos(self.cycle_ns)
            ),
        }
    }
}
