//! Rates over time, and the distributions of delay and lateness.

use crate::results::{Spread, Summary, nanos};
use crate::svg::chart::{Axis, Chart, Series, Unit, panels};

/// A simulation's history starts with its first packet, which may be long after time 0.
pub fn duration_ns(summary: &Summary) -> u64 {
    summary.elapsed_ns.saturating_sub(summary.history.start_ns)
}

pub fn throughput(summary: &Summary) -> String {
    let points = rates(summary, &summary.history.sent_bytes, 8.0);
    over_time(
        "Throughput, all outputs",
        Unit::BitsPerSecond,
        points,
        summary,
    )
}

pub fn drops(summary: &Summary) -> String {
    let points = rates(summary, &summary.history.dropped, 1.0);
    over_time("Packets dropped each second", Unit::Plain, points, summary)
}

/// The middle of each bin and its amount a second. The run ends within the last bin, which is
/// joined to the one before so that it shows as neither a dip nor a spike.
fn rates(summary: &Summary, amounts: &[u64], scale: f64) -> Vec<(f64, f64)> {
    let width = summary.history.bin_ns as f64;
    let (whole, last) = amounts.split_at(amounts.len().saturating_sub(2));
    let point =
        |start: f64, width: f64, amount: f64| (start + width / 2.0, amount * scale * 1e9 / width);
    let bins = whole.iter().enumerate();
    let bins = bins.map(|(bin, &amount)| point(bin as f64 * width, width, amount as f64));
    let start = whole.len() as f64 * width;
    let rest = (duration_ns(summary) as f64 - start).min(last.len() as f64 * width);
    let amount = last.iter().map(|&amount| amount as f64).sum();
    bins.chain([point(start, rest.max(1.0), amount)]).collect()
}

fn over_time(title: &str, unit: Unit, points: Vec<(f64, f64)>, summary: &Summary) -> String {
    let label = format!("time, in bins of {}", nanos(summary.history.bin_ns));
    let chart = Chart {
        title: title.to_owned(),
        x: Axis::new(&label, Unit::Nanos).with_zero(),
        y: Axis::new("", unit).with_zero(),
        series: vec![Series {
            name: String::new(),
            points,
        }],
    };
    panels(&[chart], "")
}

pub fn delay(summary: &Summary) -> String {
    let bound = summary.delay_ns.bound;
    let line = Series {
        name: format!("3T bound, {}", nanos(bound)),
        points: vec![(bound as f64, 0.0), (bound as f64, 1.0)],
    };
    distribution(
        "Delay",
        &summary.delay_ns.spread,
        summary.has_frames().then_some(line),
    )
}

pub fn transit(summary: &Summary) -> String {
    distribution("Transit", &summary.transit_ns, None)
}

pub fn lateness(summary: &Summary) -> String {
    distribution("Lateness", &summary.lateness_ns, None)
}

fn distribution(title: &str, spread: &Spread, line: Option<Series>) -> String {
    let percentiles = spread.percentiles.iter().copied().zip(0..100);
    let points = percentiles.map(|(ns, percent)| (ns, f64::from(percent) / 100.0));
    let points = points.chain([(spread.p999, 0.999), (spread.max, 1.0)]);
    let curve = Series {
        name: String::new(),
        // A logarithmic axis has no 0.
        points: points
            .map(|(ns, share)| (ns.max(1) as f64, share))
            .collect(),
    };
    let chart = Chart {
        title: title.to_owned(),
        x: Axis::new(&title.to_lowercase(), Unit::Nanos)
            .with_zero()
            .logarithmic_if_wide(),
        y: Axis::new("packets up to it", Unit::Share),
        series: [curve].into_iter().chain(line).collect(),
    };
    panels(&[chart], "")
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::results::History;

    #[test]
    fn a_steady_rate_is_flat_to_the_end_of_a_part_bin() {
        let summary = Summary {
            elapsed_ns: 8100,
            history: History::new(5000, 1000),
            ..Summary::default()
        };
        let points = rates(&summary, &[100, 100, 100, 10], 8.0);
        assert_eq!(points, [(500.0, 8e8), (1500.0, 8e8), (2550.0, 8e8)]);
    }
}
