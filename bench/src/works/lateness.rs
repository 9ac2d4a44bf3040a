//! How late the switch sends, beside a thread that only waits, and for frames of each length.

use std::time::Instant;

use anyhow::{Result, ensure};

use crate::compare::{Bound, Case, Sample, Target, Work, WorkResult};
use crate::interrupt;
use crate::rig::{Cores, Optiq, Rig, Settings, Summary, network};
use crate::statistics::{Percentiles, Spread, Times, micros};
use crate::traffic::{Load, Outcome, Pace, Pattern, Place, Tester};

const P50: &str = "p50 late µs";
pub const P99: &str = "p99 late µs";
const SHARE_OF_FRAME: &str = "p99 late / frame";
pub const DRIVERS: [&str; 2] = ["af_xdp", "af_packet"];
pub const PACKET_BYTES: usize = 1514;

const HOSTS: u8 = 4;
const BITS_A_SECOND: f64 = 500e6;
const FRAMES_US: [u32; 7] = [10, 20, 50, 100, 200, 500, 1000];
/// Above this share of a frame the switch's summary warns of its lateness.
const FAITHFUL: f64 = 0.25;

/// The dark time is 2% of the frame.
pub fn settings(driver: &'static str, frame_us: u32) -> Settings {
    let (frame, dark) = (format!("{frame_us}us"), format!("{}ns", 20 * frame_us));
    Settings::default_fabric(driver).fabric("1Gbps", &frame, &dark)
}

pub fn work() -> Work {
    let mut work = Work {
        name: "lateness".into(),
        title: "4 ports of 1 Gb/s, 100 µs frames, 500 Mb/s of full-size UDP".into(),
        plotted: &[P50, P99],
        ..Work::default()
    };
    for driver in DRIVERS {
        let name = format!("optiq {driver}");
        work.cases.push(Case::new(&name, move |rig| {
            let run = Run::of(rig, &settings(driver, 100), false)?;
            Ok(run.describe(percentiles(run.summary.lateness_ns)))
        }));
        work.targets.extend([
            Target::new(&name, P50, Bound::AtMost(2.0)),
            Target::new(&name, P99, Bound::AtMost(25.0)),
        ]);
    }
    work.cases.push(Case::new("spin loop", |rig| {
        Cores::on(&[rig.cores.forwarder], || spin(rig))
    }));
    work
}

pub fn frames() -> Work {
    let case = |driver: &'static str, frame_us: u32| Case {
        place: Some((driver.into(), frame_us.into())),
        ..Case::new(&format!("optiq {driver} {frame_us} µs"), move |rig| {
            let run = Run::of(rig, &settings(driver, frame_us), false)?;
            let (p99, frame) = (run.summary.lateness_ns.p99, run.summary.model.frame_ns);
            let sample = Sample::default().with(SHARE_OF_FRAME, p99 as f64 / frame as f64);
            Ok(run.describe(sample.with(P99, micros(p99))))
        })
    };
    let cases = DRIVERS.map(|driver| FRAMES_US.map(|frame_us| case(driver, frame_us)));
    Work {
        name: "frames".into(),
        title: "lateness at 500 Mb/s of full-size UDP, with frames of each length".into(),
        cases: cases.concat(),
        plotted: &[SHARE_OF_FRAME, P99],
        across: Some("frame, µs"),
        findings: Some(faithful_frames),
        ..Work::default()
    }
}

fn faithful_frames(result: &WorkResult) -> Vec<String> {
    let finding = |(line, points): (String, Vec<_>)| {
        let [usually, always] = [|it: Spread| it.median, |it: Spread| it.max].map(|pick| {
            let shares: Vec<_> = points
                .iter()
                .map(|&(frame, it)| (frame, pick(it)))
                .collect();
            shortest_faithful(&shares).map_or("none".into(), |frame| format!("{frame} µs"))
        });
        format!(
            "shortest faithful frame on {line}: {usually} by the median, {always} in every round"
        )
    };
    result
        .lines(SHARE_OF_FRAME)
        .into_iter()
        .map(finding)
        .collect()
}

/// Of rising frames, the shortest from which on all are faithful.
fn shortest_faithful(shares: &[(f64, f64)]) -> Option<f64> {
    let faithful = shares.iter().rev().take_while(|it| it.1 <= FAITHFUL);
    faithful.last().map(|it| it.0)
}

fn percentiles(lateness: Percentiles) -> Sample {
    Sample::default()
        .with(P50, micros(lateness.p50))
        .with(P99, micros(lateness.p99))
        .with("p99.9 late µs", micros(lateness.p999))
        .with("max late µs", micros(lateness.max))
}

/// Waits for deadlines as far apart as the load's packets, and does nothing else.
fn spin(rig: &Rig) -> Result<Sample> {
    let gap_ns = (8e9 * PACKET_BYTES as f64 / BITS_A_SECOND) as usize;
    let (mut lateness, start) = (Times::default(), Instant::now());
    for due_ns in (0..rig.time.as_nanos() as u64).step_by(gap_ns) {
        interrupt::check()?;
        lateness.record(loop {
            if let Some(late_ns) = (start.elapsed().as_nanos() as u64).checked_sub(due_ns) {
                break late_ns;
            }
        });
    }
    Ok(percentiles(lateness.percentiles()))
}

/// The load from the first host to the second, through a switch that has stopped since.
pub struct Run {
    pub optiq: Optiq,
    pub summary: Summary,
    pub outcome: Outcome,
}

impl Run {
    pub fn of(rig: &Rig, settings: &Settings, logs: bool) -> Result<Self> {
        let network = network(HOSTS)?;
        let mut optiq = Optiq::start(rig, &network.switch, &settings.star(HOSTS, rig)?, logs)?;
        let places = [0, 1].map(|host| Place::from(&network.hosts[host].device));
        let mut tester = Tester::open(&places, Pattern::Pair)?;
        tester.keeps_arrivals = logs;
        let load = Load::even(Pace::Bits(BITS_A_SECOND), PACKET_BYTES, rig.time);
        let outcome = rig.profiled(Some(optiq.child.pid()), || tester.run(&load))?;
        ensure!(outcome.receipt.received > 0, "no packet came through");
        Ok(Self {
            summary: optiq.stop()?,
            optiq,
            outcome,
        })
    }

    pub fn describe(&self, sample: Sample) -> Sample {
        let Outcome { offer, receipt, .. } = &self.outcome;
        let note = "the generator could not keep the rate";
        (sample.with("lost", receipt.lost as f64)).noting(offer.generator_limited.then_some(note))
    }
}

#[cfg(test)]
mod tests {
    use super::shortest_faithful;

    #[test]
    fn a_lucky_short_frame_is_not_the_shortest_faithful_one() {
        let shares = [(10.0, 0.2), (20.0, 0.3), (50.0, 0.25), (100.0, 0.1)];
        assert_eq!(shortest_faithful(&shares), Some(50.0));
        assert_eq!(shortest_faithful(&shares[..2]), None);
    }
}
