//! The flows' part of a summary. Fields may be added, never changed.

use std::fmt;

use optiq_files::flows::MAX_FLOW_BYTES;
use serde::{Deserialize, Serialize};

use super::figures::{bytes, count, nanos};

/// The largest flow of each class, in bytes.
pub const SIZE_CLASSES: [u64; 14] = [
    1_000,
    3_000,
    10_000,
    30_000,
    100_000,
    300_000,
    1_000_000,
    3_000_000,
    10_000_000,
    30_000_000,
    100_000_000,
    300_000_000,
    1_000_000_000,
    MAX_FLOW_BYTES,
];
/// More are left to the JSON.
const MOST_LISTED_GROUPS: usize = 20;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct FlowSummary {
    pub transport: String,
    #[serde(flatten)]
    pub all: Completions,
    pub retransmitted: u64,
    /// The classes that have flows.
    pub by_size: Vec<SizeClass>,
    pub groups: Vec<Group>,
    /// Of a Poisson workload.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sizes: Option<Sizes>,
    /// Of live flows.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub starts: Option<Starts>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Completions {
    pub count: u64,
    pub unfinished: u64,
    pub mean_bytes: u64,
    /// Of the flows that finished, if any did.
    pub fct_ns: Option<Percentiles<u64>>,
    pub slowdown: Option<Percentiles<f64>>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct Percentiles<T> {
    pub mean: T,
    pub p50: T,
    pub p90: T,
    pub p99: T,
    pub p999: T,
    pub max: T,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SizeClass {
    pub up_to_bytes: u64,
    #[serde(flatten)]
    pub flows: Completions,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Group {
    pub name: String,
    pub count: u64,
    pub unfinished: u64,
    pub start_ns: Option<u64>,
    /// From its first start to its last finish, if all its flows finished.
    pub time_ns: Option<u64>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Sizes {
    pub sampling: String,
    pub mean_bytes: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Starts {
    /// The flows' time 0, in the switch's time.
    pub origin_ns: u64,
    pub lateness_ns: Option<Percentiles<u64>>,
    /// The flows that started later than the tolerance allows.
    pub late: u64,
    pub tolerance_ns: u64,
}

impl Completions {
    pub const HEADINGS: [&str; 7] = [
        "size",
        "flows",
        "unfinished",
        "time p50",
        "time p99",
        "slowdown p50",
        "slowdown p99",
    ];

    fn row(&self, label: String) -> [String; 7] {
        let none = || ["–", "–"].map(str::to_owned);
        let [time_p50, time_p99] =
            (self.fct_ns).map_or_else(none, |ns| [ns.p50, ns.p99].map(nanos));
        let [p50, p99] = (self.slowdown).map_or_else(none, |it| {
            [it.p50, it.p99].map(|times| format!("{times:.2}"))
        });
        let [flows, unfinished] = [self.count, self.unfinished].map(count);
        [label, flows, unfinished, time_p50, time_p99, p50, p99]
    }
}

impl Group {
    pub fn time(&self) -> String {
        (self.time_ns).map_or_else(|| format!("{} unfinished", count(self.unfinished)), nanos)
    }
}

impl FlowSummary {
    /// Under [`Completions::HEADINGS`]: each class, and then all.
    pub fn rows(&self) -> impl Iterator<Item = [String; 7]> {
        let row = |class: &SizeClass| {
            class
                .flows
                .row(format!("up to {}", bytes(class.up_to_bytes)))
        };
        (self.by_size.iter().map(row)).chain([self.all.row("all".to_owned())])
    }

    /// Sentences about the whole, each with a label.
    pub fn facts(&self) -> Vec<(&'static str, String)> {
        let Completions {
            count: all,
            unfinished,
            ..
        } = self.all;
        let mut facts = vec![(
            "flows",
            format!(
                "{} finished and {unfinished} unfinished with {}, {} segments retransmitted",
                all.saturating_sub(unfinished),
                self.transport,
                self.retransmitted
            ),
        )];
        facts.extend(
            self.sizes
                .as_ref()
                .map(|sizes| ("sizes", sizes.to_string())),
        );
        if let Some(Starts {
            lateness_ns: Some(lateness),
            ..
        }) = self.starts
        {
            let [p50, p99, max] = [lateness.p50, lateness.p99, lateness.max].map(nanos);
            facts.push(("starts", format!("late by p50 {p50}, p99 {p99}, max {max}")));
        }
        facts
    }

    pub fn warnings(&self) -> Vec<String> {
        let Completions {
            count, unfinished, ..
        } = self.all;
        let unfinished = (unfinished > 0).then(|| {
            format!("{unfinished} of {count} flows did not finish, and are in no percentile")
        });
        let late = self.starts.iter().filter(|starts| starts.late > 0).map(|starts| {
            format!(
                "{} of {count} flows started over {} late, and are timed from their real starts; \
                 raise the lab's --dilation, or leave the hosts' cores free",
                starts.late,
                nanos(starts.tolerance_ns)
            )
        });
        unfinished.into_iter().chain(late).collect()
    }
}

impl fmt::Display for Sizes {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (mean, megabytes) = (count(self.mean_bytes), self.mean_bytes as f64 / 1e6);
        let sampling = &self.sampling;
        write!(
            f,
            "sampling {sampling}, with a mean of {mean} bytes ({megabytes:.3} MB)"
        )
    }
}

impl fmt::Display for FlowSummary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (label, text) in self.facts() {
            writeln!(f, "{label:9} {text}")?;
        }
        for group in self.groups.iter().take(MOST_LISTED_GROUPS) {
            let name = optiq_config::text::quote(&group.name);
            writeln!(
                f,
                "group     {name}, {} flows: {}",
                group.count,
                group.time()
            )?;
        }
        if let more @ 1.. = self.groups.len().saturating_sub(MOST_LISTED_GROUPS) {
            writeln!(f, "group     {more} more are in the summary's JSON")?;
        }
        writeln!(f)?;
        let headings = Completions::HEADINGS.map(str::to_owned);
        for [size, flows, unfinished, a, b, c, d] in [headings].into_iter().chain(self.rows()) {
            writeln!(
                f,
                "{size:13} {flows:>9} {unfinished:>11} {a:>9} {b:>9} {c:>13} {d:>13}"
            )?;
        }
        Ok(())
    }
}
