//! A lab in which every host sends TCP, and its verdict against what the hosts' sockets saw.

use std::time::Duration;

use anyhow::{Context, Result};

use super::iperf::send;
use super::lateness::P99;
use super::tcp::GOODPUT;
use crate::compare::{Bound, Case, Sample, Target, Work};
use crate::interrupt;
use crate::rig::{Lab, Rig, Summary, User};
use crate::statistics::micros;

pub const FAITHFUL: &str = "faithful";
const DILATION: &str = "dilation";
const OF_LINES: &str = "goodput / lines";
const HIDDEN: &str = "round trip / modelled";
const WRONGLY_FAITHFUL: &str = "wrongly faithful";
const PING_RATIO: &str = "ping busy / idle";

const FAST: &str = "--line-rate 10Gbps --frame 100us --reconfiguration-delay 2us";
/// TCP's payload in a full-size packet's 24 cells.
pub const PAYLOAD_SHARE: f64 = 1448.0 / 1536.0;
/// Sockets show that a run was not faithful if they got less of their lines, or a longer round trip.
const LEAST_OF_LINES: f64 = 0.8;
const MOST_HIDDEN: f64 = 1.25;
/// The search for the highest load starts at this rate of all lines, and halves its range so often.
const MEGABITS_TO_TRY: (f64, f64) = (250.0, 8000.0);
const BISECTIONS: usize = 4;
const PINGS: u32 = 100;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Pattern {
    Ring,
    AllToAll,
}

impl Pattern {
    fn name(self) -> &'static str {
        match self {
            Self::Ring => "ring",
            Self::AllToAll => "all-to-all",
        }
    }

    fn flows(self, hosts: u8) -> Vec<(u8, u8)> {
        let steps = if self == Self::Ring { 1..2 } else { 1..hosts };
        let flows =
            steps.flat_map(|step| (0..hosts).map(move |from| (from, (from + step) % hosts)));
        flows.collect()
    }
}

/// One run of a lab, in modelled time.
struct Run {
    summary: Summary,
    goodput: f64,
    of_lines: f64,
    hidden: f64,
    were_simultaneous: bool,
}

impl Run {
    fn of(rig: &Rig, user: User, (hosts, pattern): (u8, Pattern), options: &str) -> Result<Self> {
        let lab = Lab::up(rig, user, hosts, options)?;
        let seen = send(&lab, &pattern.flows(hosts), rig.time, || Ok(()))?;
        let summary = lab.summary()?;
        let (dilation, lines) = (summary.dilation(), f64::from(hosts) * summary.line_rate()?);
        let goodput = seen.bits_per_second * dilation;
        // Acknowledgements wait in the same queues as the data.
        let modelled_ns = 2.0
            * summary
                .transit_ns
                .as_ref()
                .context("this optiq has no verdict")?
                .mean as f64;
        Ok(Self {
            goodput,
            of_lines: goodput / (lines * PAYLOAD_SHARE),
            hidden: seen.round_trip_ns / dilation / modelled_ns,
            were_simultaneous: seen.were_simultaneous,
            summary,
        })
    }

    fn is_faithful(&self) -> bool {
        self.summary.faithful == Some(true)
    }

    fn is_wrongly_faithful(&self) -> bool {
        let fell_short = self.were_simultaneous && self.of_lines < LEAST_OF_LINES;
        self.is_faithful() && (fell_short || self.hidden > MOST_HIDDEN)
    }

    fn sample(&self) -> Sample {
        Sample::default()
            .with(GOODPUT, self.goodput / 1e9)
            .with(P99, micros(self.summary.lateness_ns.p99))
            .with(FAITHFUL, u8::from(self.is_faithful()).into())
            .with(DILATION, self.summary.dilation())
            .with(OF_LINES, self.of_lines)
            .with(HIDDEN, self.hidden)
            .noting(
                (!self.were_simultaneous)
                    .then_some("flows were staggered, so goodput is a lower bound"),
            )
    }
}

fn fixed(name: &str, user: User, hosts: u8, options: String) -> Case {
    Case::new(name, move |rig| {
        let run = Run::of(rig, user, (hosts, Pattern::Ring), &options)?;
        Ok((run.sample()).with(WRONGLY_FAITHFUL, u8::from(run.is_wrongly_faithful()).into()))
    })
}

fn bridge(hosts: u8, pattern: Pattern) -> Case {
    Case::new(&format!("bridge {hosts} {}", pattern.name()), move |rig| {
        let seen = send(
            &Lab::bridged(rig, hosts)?,
            &pattern.flows(hosts),
            rig.time,
            || Ok(()),
        )?;
        Ok(Sample::default().with(GOODPUT, seen.bits_per_second / 1e9))
    })
}

fn never_wrongly_faithful(cases: &[Case]) -> impl Iterator<Item = Target> {
    let judged = cases.iter().filter(|case| case.runs_program());
    judged.map(|case| Target::new(&case.name, WRONGLY_FAITHFUL, Bound::Never))
}

pub fn work() -> Work {
    let [default, real_time, dilated] = ["optiq 4 × 1G", "optiq 8 × 10G", "optiq 8 × 10G auto"];
    let cases = vec![
        fixed(default, User::Root, 4, String::new()),
        fixed(
            "optiq 4 × 1G without root",
            User::Ordinary,
            4,
            String::new(),
        ),
        fixed(real_time, User::Root, 8, FAST.into()),
        fixed(dilated, User::Root, 8, format!("{FAST} --dilation auto")),
        bridge(4, Pattern::Ring),
    ];
    let mut targets = vec![
        Target::new(default, GOODPUT, Bound::AtLeast(3.3)),
        Target::new(default, P99, Bound::AtMost(250.0)),
        Target::new(real_time, FAITHFUL, Bound::Never),
        Target::new(dilated, DILATION, Bound::AtMost(60.0)),
        Target::new(dilated, GOODPUT, Bound::AtLeast(66.0)),
        Target::new(dilated, P99, Bound::AtMost(25.0)),
        Target::new(dilated, FAITHFUL, Bound::AtLeast(1.0)),
    ];
    targets.extend(never_wrongly_faithful(&cases));
    Work {
        name: "lab-ring".into(),
        title: "`optiq lab up`, and a CUBIC flow from each host to the next".into(),
        cases,
        targets,
        plotted: &[GOODPUT, P99],
        ..Work::default()
    }
}

/// Bisects the line rate, and gives the fastest run that was faithful.
fn highest_load(rig: &Rig, hosts: u8, pattern: Pattern) -> Result<Sample> {
    let ((mut low, mut high), mut best, mut wrong) = (MEGABITS_TO_TRY, None, 0);
    for _ in 0..BISECTIONS {
        let megabits = (low * high).sqrt();
        let line = (megabits / f64::from(hosts)).round();
        let run = Run::of(
            rig,
            User::Root,
            (hosts, pattern),
            &format!("--line-rate {line}Mbps"),
        )?;
        wrong += u8::from(run.is_wrongly_faithful());
        match run.is_faithful() {
            true => (low, best) = (megabits, Some(run.sample().with("line Mb/s", line))),
            false => high = megabits,
        }
    }
    let none = || {
        Sample::default()
            .with(GOODPUT, 0.0)
            .noting(Some("no rate was faithful"))
    };
    Ok(best
        .unwrap_or_else(none)
        .with(WRONGLY_FAITHFUL, wrong.into()))
}

pub fn loads() -> Work {
    let mut cases = Vec::new();
    for hosts in [4, 8, 16] {
        for pattern in [Pattern::Ring, Pattern::AllToAll] {
            let name = format!("optiq {hosts} {}", pattern.name());
            cases.push(Case::new(&name, move |rig| {
                highest_load(rig, hosts, pattern)
            }));
            cases.push(bridge(hosts, pattern));
        }
    }
    Work {
        name: "lab-load".into(),
        title: "the highest faithful load in real time, with the default frames".into(),
        targets: never_wrongly_faithful(&cases).collect(),
        cases,
        plotted: &[GOODPUT],
        ..Work::default()
    }
}

/// The mean round trip from the first host to the second.
fn ping_ns(lab: &Lab) -> Result<f64> {
    // An interval that is no multiple of the frame meets all of its phases.
    let line = format!("ping -q -c {PINGS} -i 0.0103 -W 1 {}", Lab::address(1));
    let report = lab.start(0, &line)?.finish(Duration::ZERO)?;
    let mean = report
        .rsplit_once("= ")
        .and_then(|(_, times)| times.split('/').nth(1));
    Ok(1e6 * mean.context("cannot read ping's report")?.parse::<f64>()?)
}

pub fn ping() -> Work {
    let case = |(name, options): (&str, &'static str)| {
        Case::new(name, move |rig| {
            let lab = Lab::up(rig, User::Root, 4, options)?;
            let (idle_ns, mut busy_ns) = (ping_ns(&lab)?, 0.0);
            send(
                &lab,
                &[(0, 1)],
                rig.time.max(Duration::from_secs(2)),
                || {
                    interrupt::pause(Duration::from_millis(500))?;
                    ping_ns(&lab).map(|ns| busy_ns = ns)
                },
            )?;
            let waited = lab
                .summary()?
                .line_wait_ns
                .context("this optiq has no line wait")?;
            Ok(Sample::default()
                .with(PING_RATIO, busy_ns / idle_ns)
                .with("idle ms", idle_ns / 1e6)
                .with("busy ms", busy_ns / 1e6)
                .with("line wait p50 ms", waited.p50 as f64 / 1e6)
                .with("line wait p99 ms", waited.p99 as f64 / 1e6))
        })
    };
    let cases = Vec::from(
        [
            ("optiq default", ""),
            ("optiq 100 Mb/s", "--line-rate 100Mbps"),
            ("optiq 100 µs", "--frame 100us --reconfiguration-delay 2us"),
        ]
        .map(case),
    );
    let target = |case: &Case| Target::new(&case.name, PING_RATIO, Bound::AtMost(3.0));
    Work {
        name: "lab-ping".into(),
        title: "a host's ping beside its own CUBIC flow".into(),
        targets: cases.iter().map(target).collect(),
        cases,
        plotted: &[PING_RATIO],
        ..Work::default()
    }
}
