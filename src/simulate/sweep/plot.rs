//! A sweep as charts, with a line for each combination of what is not on the x axis.

use std::collections::BTreeMap;

use super::grid::{Grid, Key, Value, describe};
use super::table::Point;
use crate::results::FlowSummary;
use crate::svg::chart::{self, Axis, Chart, MAX_SERIES, Series, Unit};

type Measure = fn(&Point) -> f64;

const PANELS: [(&str, Unit, Measure); 4] = [
    (
        "Delay, 99th percentile",
        Unit::Nanos,
        |Point { results, .. }| results.get("delay_p99_ns"),
    ),
    (
        "Throughput, all outputs",
        Unit::BitsPerSecond,
        |Point { results, .. }| results.get("throughput_bps"),
    ),
    (
        "Packets dropped",
        Unit::Share,
        |Point { results, .. }| results.get("dropped") / results.get("received"),
    ),
    (
        "Frames overloaded",
        Unit::Share,
        |Point { results, .. }| results.get("overloaded_frames") / results.get("busy_frames"),
    ),
];

const FLOW_PANELS: [(&str, Unit, Measure); 4] = [
    ("Slowdown, median", Unit::Plain, |point| {
        of_flows(point, |flows| Some(flows.all.slowdown?.p50))
    }),
    ("Slowdown, 99th percentile", Unit::Plain, |point| {
        of_flows(point, |flows| Some(flows.all.slowdown?.p99))
    }),
    ("Completion time, median", Unit::Nanos, |point| {
        of_flows(point, |flows| Some(flows.all.fct_ns?.p50 as f64))
    }),
    ("Completion time, 99th percentile", Unit::Nanos, |point| {
        of_flows(point, |flows| Some(flows.all.fct_ns?.p99 as f64))
    }),
];

const GROUP_PANEL: (&str, Unit, Measure) = ("Time of the longest group", Unit::Nanos, |point| {
    of_flows(point, |flows| {
        let mut times = flows.groups.iter().map(|group| group.time_ns);
        Some(times.try_fold(0, |most, ns| Some(ns?.max(most)))? as f64)
    })
});

fn of_flows(point: &Point, figure: fn(&FlowSummary) -> Option<f64>) -> f64 {
    point.flows.as_ref().and_then(figure).unwrap_or(f64::NAN)
}

fn panels(points: &[Point]) -> Vec<(&'static str, Unit, Measure)> {
    match points.iter().find_map(|point| point.flows.as_ref()) {
        None => PANELS.into(),
        Some(flows) if flows.groups.is_empty() => FLOW_PANELS.into(),
        Some(_) => [&FLOW_PANELS[..], &[GROUP_PANEL]].concat(),
    }
}

/// The first dimension with several numbers, or else the first of all.
fn across(grid: &Grid) -> usize {
    let mut lists = grid.dimensions.iter().map(|dimension| &dimension.values);
    lists
        .position(|values| values.len() > 1 && values[0].to_f64().is_some())
        .unwrap_or(0)
}

pub fn check(grid: &Grid) -> Result<(), String> {
    match grid.points / grid.dimensions[across(grid)].values.len() {
        ..=MAX_SERIES => Ok(()),
        lines => Err(format!(
            "the plot would have {lines} lines, more than the limit of {MAX_SERIES}; put the longest \
             --sweep first, or leave out --plot"
        )),
    }
}

pub fn draw(grid: &Grid, points: &[Point]) -> String {
    let across = across(grid);
    let (key, values) = (grid.dimensions[across].key, &grid.dimensions[across].values);
    let xs: Vec<f64> = values
        .iter()
        .enumerate()
        .map(|(place, value)| value.to_f64().unwrap_or(place as f64))
        .collect();
    let x = match (key, values[0]) {
        (_, Value::Name(_) | Value::Count(_)) => {
            Axis::categories(key.name(), values.iter().map(Value::to_string).collect())
        }
        (Key::Delay, _) => Axis::new("reconfiguration delay", Unit::Nanos).logarithmic_if_wide(),
        (Key::Frame, _) => Axis::new(key.name(), Unit::Nanos).logarithmic_if_wide(),
        _ => Axis::new(key.name(), Unit::Plain),
    };
    let mut lines: BTreeMap<Vec<usize>, Vec<(f64, &Point)>> = BTreeMap::new();
    for point in points {
        let mut places: Vec<usize> = grid.places(point.number).collect();
        let x = xs[places.remove(across)];
        lines.entry(places).or_default().push((x, point));
    }
    lines
        .values_mut()
        .for_each(|line| line.sort_by(|a, b| a.0.total_cmp(&b.0)));
    let charts = panels(points).into_iter().map(|(title, unit, measure)| {
        let series = lines.values().map(|line| Series {
            name: describe(
                grid.values(line[0].1.number)
                    .filter(|(other, _)| *other != key),
            ),
            points: line.iter().map(|(x, point)| (*x, measure(point))).collect(),
        });
        let y = Axis::new("", unit).with_zero();
        Chart {
            title: title.to_owned(),
            x: x.clone(),
            y: if unit == Unit::Nanos {
                y.logarithmic_if_wide()
            } else {
                y
            },
            series: series.collect(),
        }
    });
    let note = match points.iter().filter(|point| point.error.is_some()).count() {
        0 => String::new(),
        failed => format!(
            "{failed} of {} points could not run and are left out. The CSV says why.",
            points.len()
        ),
    };
    chart::panels(&charts.collect::<Vec<_>>(), &note)
}
