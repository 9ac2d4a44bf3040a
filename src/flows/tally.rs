//! Completion times by size and by group, in memory that does not grow with the flows.

use std::collections::HashMap;

use hdrhistogram::Histogram;
use optiq_files::flows::{Flow, NEVER};

use crate::results::{Completions, FlowSummary, Group, Percentiles, SIZE_CLASSES, SizeClass};

/// Percentiles are rounded up by at most 0.1%.
const SIGNIFICANT_DIGITS: u8 = 3;
/// A slowdown is counted in these parts of 1.
const SLOWDOWN_PARTS: f64 = 1e6;

/// What became of a flow. A time that it did not reach is [`NEVER`].
#[derive(Clone, Copy)]
pub struct Passage {
    pub start_ns: u64,
    pub finish_ns: u64,
    /// `None` if it is not known.
    pub retransmitted: Option<u64>,
}

impl Passage {
    pub const NOT_STARTED: Self = Self {
        start_ns: NEVER,
        finish_ns: NEVER,
        retransmitted: Some(0),
    };
}

#[derive(Default)]
pub struct Samples {
    histogram: Option<Histogram<u64>>,
    max: u64,
    sum: u128,
}

impl Samples {
    pub fn add(&mut self, value: u64) {
        let new = || Histogram::new(SIGNIFICANT_DIGITS).expect("it has up to five digits");
        let histogram = self.histogram.get_or_insert_with(new);
        // Only a value near 2⁶⁴ is past what it can grow to.
        if histogram.record(value).is_err() {
            histogram.saturating_record(value);
        }
        (self.max, self.sum) = (self.max.max(value), self.sum + u128::from(value));
    }

    pub fn percentiles<T>(&self, convert: impl Fn(u64) -> T) -> Option<Percentiles<T>> {
        let histogram = self.histogram.as_ref()?;
        let at = |share| convert(histogram.value_at_quantile(share).min(self.max));
        Some(Percentiles {
            mean: convert((self.sum / u128::from(histogram.len())) as u64),
            p50: at(0.5),
            p90: at(0.9),
            p99: at(0.99),
            p999: at(0.999),
            max: convert(self.max),
        })
    }
}

#[derive(Default)]
struct Class {
    count: u64,
    finished: u64,
    bytes: u128,
    fct_ns: Samples,
    slowdown: Samples,
}

impl Class {
    fn add(&mut self, bytes: u64, completion: Option<(u64, f64)>) {
        self.count += 1;
        self.bytes += u128::from(bytes);
        if let Some((fct_ns, slowdown)) = completion {
            self.finished += 1;
            self.fct_ns.add(fct_ns);
            self.slowdown
                .add((slowdown * SLOWDOWN_PARTS).round() as u64);
        }
    }

    fn completions(&self) -> Completions {
        Completions {
            count: self.count,
            unfinished: self.count - self.finished,
            mean_bytes: (self.bytes / u128::from(self.count.max(1))) as u64,
            fct_ns: self.fct_ns.percentiles(|ns| ns),
            slowdown: (self.slowdown).percentiles(|parts| parts as f64 / SLOWDOWN_PARTS),
        }
    }
}

struct Span {
    count: u64,
    unfinished: u64,
    start_ns: u64,
    finish_ns: u64,
}

pub struct Tally<'a> {
    all: Class,
    by_size: [Class; SIZE_CLASSES.len()],
    names: &'a [String],
    groups: HashMap<&'a str, Span>,
    retransmitted: u64,
}

impl<'a> Tally<'a> {
    pub fn new(groups: &'a [String]) -> Self {
        let empty = || Span {
            count: 0,
            unfinished: 0,
            start_ns: NEVER,
            finish_ns: 0,
        };
        Self {
            all: Class::default(),
            by_size: Default::default(),
            names: groups,
            groups: groups.iter().map(|name| (&**name, empty())).collect(),
            retransmitted: 0,
        }
    }

    pub fn count(&self) -> u64 {
        self.all.count
    }

    /// `completion` is its completion time and its slowdown.
    pub fn add(&mut self, flow: &Flow, passage: Passage, completion: Option<(u64, f64)>) {
        let class = SIZE_CLASSES.partition_point(|&most| most < flow.bytes);
        self.all.add(flow.bytes, completion);
        self.by_size[class].add(flow.bytes, completion);
        self.retransmitted += passage.retransmitted.unwrap_or(0);
        if let Some(span) = self.groups.get_mut(&*flow.group) {
            span.count += 1;
            span.unfinished += u64::from(completion.is_none());
            span.start_ns = span.start_ns.min(passage.start_ns);
            span.finish_ns = span.finish_ns.max(passage.finish_ns);
        }
    }

    pub fn summary(&self, transport: &str) -> FlowSummary {
        let classes = self.by_size.iter().zip(SIZE_CLASSES);
        let by_size = classes.filter(|(class, _)| class.count > 0);
        let groups = self.names.iter().map(|name| {
            let span = &self.groups[&**name];
            Group {
                name: name.clone(),
                count: span.count,
                unfinished: span.unfinished,
                start_ns: (span.start_ns < NEVER).then_some(span.start_ns),
                time_ns: (span.unfinished == 0).then(|| span.finish_ns - span.start_ns),
            }
        });
        FlowSummary {
            transport: transport.to_owned(),
            all: self.all.completions(),
            retransmitted: self.retransmitted,
            by_size: by_size
                .map(|(class, up_to_bytes)| SizeClass {
                    up_to_bytes,
                    flows: class.completions(),
                })
                .collect(),
            groups: groups.collect(),
            sizes: None,
            starts: None,
        }
    }
}
