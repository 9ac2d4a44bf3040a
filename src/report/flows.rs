//! Completion time and slowdown by size, and each group's time.

use super::html::{figures, folded, note, table};
use crate::results::{Completions, FlowSummary, Percentiles, count, nanos};
use crate::svg::chart::{Axis, Chart, Series, Unit, panels};

/// A longer table is folded.
const MOST_OPEN_GROUPS: usize = 16;

pub fn draw(flows: &FlowSummary) -> String {
    let facts = flows.facts().into_iter();
    let mut html: String = facts
        .map(|(label, text)| note(&format!("{label}: {text}.")))
        .collect();
    if flows.all.fct_ns.is_some() {
        let time = |class: &Completions| class.fct_ns.map(|ns| shown(ns).map(|ns| ns as f64));
        html += &figures(&[
            by_size(flows, "Completion time", Unit::Nanos, time),
            by_size(flows, "Slowdown", Unit::Plain, |class| {
                class.slowdown.map(shown)
            }),
        ]);
        html += &note(
            "Slowdown is the completion time over that of the flow alone on an ideal packet switch.",
        );
    }
    html + &table(Completions::HEADINGS, 1, flows.rows()) + &groups(flows)
}

const SHOWN: [&str; 3] = ["median", "mean", "p99"];

fn shown<T>(percentiles: Percentiles<T>) -> [T; SHOWN.len()] {
    [percentiles.p50, percentiles.mean, percentiles.p99]
}

fn by_size(
    flows: &FlowSummary,
    title: &str,
    unit: Unit,
    values: fn(&Completions) -> Option<[f64; SHOWN.len()]>,
) -> String {
    let series = SHOWN.iter().enumerate().map(|(place, name)| {
        let classes = flows.by_size.iter().map(|class| &class.flows);
        let value = |class| values(class).map_or(f64::NAN, |values| values[place]);
        Series {
            name: (*name).to_owned(),
            points: classes
                .map(|class| (class.mean_bytes as f64, value(class)))
                .collect(),
        }
    });
    let chart = Chart {
        title: format!("{title} by size"),
        x: Axis::new("mean bytes of a class", Unit::Plain)
            .with_zero()
            .logarithmic_if_wide(),
        y: Axis::new("", unit).with_zero().logarithmic_if_wide(),
        series: series.collect(),
    };
    panels(&[chart], "")
}

fn groups(flows: &FlowSummary) -> String {
    let groups = &flows.groups;
    let rows = groups.iter().zip(1..).map(|(group, number): (_, u64)| {
        let start = group.start_ns.map_or_else(|| "–".to_owned(), nanos);
        [
            number.to_string(),
            group.name.clone(),
            count(group.count),
            start,
            group.time(),
        ]
    });
    let html = table(["", "group", "flows", "start", "time"], 2, rows);
    let times = groups
        .iter()
        .map(|group| group.time_ns.map_or(f64::NAN, |ns| ns as f64));
    let chart = Chart {
        title: "Time of each group".to_owned(),
        x: Axis::categories(
            "group",
            (1..=groups.len())
                .map(|number| number.to_string())
                .collect(),
        ),
        y: Axis::new("", Unit::Nanos).with_zero(),
        series: vec![Series {
            name: String::new(),
            points: (0..).map(f64::from).zip(times).collect(),
        }],
    };
    match groups.len() {
        0 | 1 => html,
        ..=MOST_OPEN_GROUPS => figures(&[panels(&[chart], "")]) + &html,
        many => figures(&[panels(&[chart], "")]) + &folded(&format!("All {many} groups"), &html),
    }
}
