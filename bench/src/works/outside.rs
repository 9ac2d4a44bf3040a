//! Lateness as the receiving host's kernel sees it, against the log's modelled departures.

use anyhow::{Result, ensure};
use serde::Deserialize;

use super::lateness::{DRIVERS, PACKET_BYTES, Run, settings};
use crate::compare::{Bound, Case, Sample, Target, Work};
use crate::rig::Rig;
use crate::statistics::{Times, micros};

const EARLY: &str = "early";
const BEFORE_SENT: &str = "before sent_ns";
const P50: &str = "p50 host µs";
const P99: &str = "p99 host µs";

pub fn work() -> Work {
    let mut work = Work {
        name: "outside".into(),
        title: "lateness by the receiving host's kernel, beside the switch's own figure".into(),
        plotted: &[P50, P99],
        ..Work::default()
    };
    for driver in DRIVERS {
        let name = format!("optiq {driver}");
        work.cases
            .push(Case::new(&name, move |rig| measure(rig, driver)));
        let never = |figure| Target::new(&name, figure, Bound::Never);
        work.targets.extend([EARLY, BEFORE_SENT].map(never));
    }
    work
}

#[derive(Deserialize)]
struct Row {
    output: u16,
    bytes: usize,
    departure_ns: Option<u64>,
    sent_ns: Option<u64>,
    dropped: Option<String>,
}

fn measure(rig: &Rig, driver: &'static str) -> Result<Sample> {
    let run = Run::of(rig, &settings(driver, 100), true)?;
    let missing = run.summary.log.as_ref().map_or(0, |log| log.missing_rows);
    ensure!(missing == 0, "the packet log lacks {missing} rows");
    let mut departures = Vec::new();
    for row in csv::Reader::from_path(run.optiq.log())?.deserialize() {
        let row: Row = row?;
        if row.output == 1 && row.bytes == PACKET_BYTES && row.dropped.is_none() {
            departures.extend(row.departure_ns.zip(row.sent_ns));
        }
    }
    let seen = Seen::compare(
        departures,
        &run.outcome.arrivals,
        run.summary.started_unix_ns,
    )?;
    let (host, own) = (seen.lateness.percentiles(), run.summary.lateness_ns);
    let sample = Sample::default()
        .with(P50, micros(host.p50))
        .with("p50 own µs", micros(own.p50))
        .with(P99, micros(host.p99))
        .with("p99 own µs", micros(own.p99))
        .with("packets", run.outcome.arrivals.len() as f64)
        .with(EARLY, seen.early as f64)
        .with(BEFORE_SENT, seen.before_sent as f64);
    Ok(run.describe(sample))
}

#[derive(Default)]
struct Seen {
    lateness: Times,
    /// Packets that came before their modelled departure.
    early: u64,
    /// Packets that came before the time at which the switch says that it sent them.
    before_sent: u64,
}

impl Seen {
    /// A wire keeps order, so the nth packet to come is the nth to depart.
    fn compare(mut departures: Vec<(u64, u64)>, arrivals: &[u64], start_ns: u64) -> Result<Self> {
        let (logged, came) = (departures.len(), arrivals.len());
        ensure!(
            logged == came,
            "the log has {logged} packets sent, and {came} came"
        );
        departures.sort_unstable();
        let mut seen = Self::default();
        for (&(departure_ns, sent_ns), &arrival_ns) in departures.iter().zip(arrivals) {
            seen.before_sent += u64::from(arrival_ns < start_ns + sent_ns);
            match arrival_ns.checked_sub(start_ns + departure_ns) {
                Some(late_ns) => seen.lateness.record(late_ns),
                None => seen.early += 1,
            }
        }
        Ok(seen)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_packet_one_nanosecond_early_is_caught() {
        let log = vec![(300, 320), (100, 110), (200, 200)];
        let seen = Seen::compare(log.clone(), &[1150, 1199, 1310], 1000).unwrap();
        assert_eq!((seen.early, seen.before_sent), (1, 2));
        assert_eq!(seen.lateness.percentiles().max, 50);
        assert!(Seen::compare(log, &[1150, 1310], 1000).is_err());
    }
}
