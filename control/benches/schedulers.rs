//! The schedulers' speed, as ratios within one run: `cargo bench -p optiq-control`.
//! With `-- lengths`, the lengths of their schedules.
//!
//! Each figure is the quickest of several passes over many different matrices, so that the branch
//! predictor cannot learn one. The two sides of a ratio take turns.

#[path = "../tests/schedulers/figure4.rs"]
mod figure4;
#[path = "../tests/schedulers/matrices.rs"]
mod matrices;

use std::hint::black_box;
use std::io::{self, Write};
use std::time::Instant;

use optiq_control::schedulers::{ALGORITHMS, audit, find};
use optiq_control::{Cells, Constraints, Demand, Schedule, Scheduler, lower_bound};

use crate::figure4::Figure4;
use crate::matrices::{KINDS, Matrices};

const DELAY: Cells = Cells(20);

type Contender<'a> = (Box<dyn Scheduler>, &'a [Demand]);

/// Times are those in the switch, in a frame that has room for all.
fn in_a_frame() -> Constraints {
    Constraints::new(DELAY).within(Cells(1 << 40))
}

fn named<'a>(name: &str, demands: &'a [Demand]) -> Contender<'a> {
    let algorithm = find(name).expect("a registered name");
    ((algorithm.build)(demands[0].ports()), demands)
}

/// Each contender's microseconds a matrix.
fn race<const N: usize>(passes: usize, mut contenders: [Contender; N]) -> [f64; N] {
    let mut quickest = [f64::MAX; N];
    let mut schedule = Schedule::default();
    for _ in 0..passes {
        for ((scheduler, demands), quickest) in contenders.iter_mut().zip(&mut quickest) {
            let start = Instant::now();
            for demand in *demands {
                schedule.clear();
                scheduler.schedule(black_box(demand), in_a_frame(), &mut schedule);
                black_box(&schedule);
            }
            *quickest = quickest.min(start.elapsed().as_secs_f64() * 1e6 / demands.len() as f64);
        }
    }
    quickest
}

fn many(count: usize, mut make: impl FnMut(&mut Matrices) -> Demand) -> Vec<Demand> {
    let mut matrices = Matrices(1);
    (0..count).map(|_| make(&mut matrices)).collect()
}

fn dense(ports: usize, largest: u64) -> Vec<Demand> {
    let count = ((1 << 17) / (ports * ports)).max(1);
    many(count, |matrices| matrices.uniform(ports, 1..=largest))
}

/// In percent, if all demand was served.
fn mean_gap(
    scheduler: &mut dyn Scheduler,
    demands: &[Demand],
    constraints: Constraints,
) -> Option<f64> {
    let gap = |demand: &Demand| {
        let mut schedule = Schedule::default();
        scheduler.schedule(demand, constraints, &mut schedule);
        let covered = audit(demand, &schedule).ok()?.unserved.is_empty();
        covered.then(|| schedule.length(DELAY).0 as f64 / lower_bound(demand, DELAY).0 as f64 - 1.0)
    };
    Some(100.0 * demands.iter().map(gap).sum::<Option<f64>>()? / demands.len() as f64)
}

/// Mean gaps on each kind of demand. A mark shows where a scheduler stopped at its limit.
fn lengths(out: &mut impl Write) -> io::Result<()> {
    let live = ALGORITHMS.iter().filter(|algorithm| algorithm.live);
    let mut columns: Vec<_> = live.map(|a| (a.name, Constraints::new(DELAY))).collect();
    columns.insert(1, ("refined", in_a_frame()));
    write!(out, "| demand | ports |")?;
    for (name, constraints) in &columns {
        let remark = constraints.room.map_or("", |_| " in a frame");
        write!(out, " `{name}`{remark} |")?;
    }
    writeln!(out)?;
    for (kind, make) in KINDS {
        for (ports, count) in [(8, 20), (32, 5), (66, 2), (256, 1), (1_024, 1)] {
            let demands = many(count, |matrices| make(matrices, ports));
            write!(out, "| {kind} | {ports} |")?;
            for &(name, constraints) in &columns {
                let (mut scheduler, _) = named(name, &demands);
                let gap = mean_gap(&mut *scheduler, &demands, constraints);
                let mark = if scheduler.stopped_at_limit() {
                    "*"
                } else {
                    ""
                };
                match gap {
                    Some(gap) => write!(out, " {gap:.1}{mark} |")?,
                    None => write!(out, " –{mark} |")?,
                }
            }
            writeln!(out)?;
        }
    }
    Ok(())
}

fn main() -> io::Result<()> {
    let out = &mut io::stdout().lock();
    if std::env::args().any(|argument| argument == "lengths") {
        return lengths(out);
    }
    writeln!(out, "greedy against Figure 4, entries of 1 to 1,000")?;
    for ports in [8, 16, 32, 64, 128] {
        let demands = dense(ports, 1_000);
        let literal: Contender = (Box::new(Figure4::default()), &demands);
        let [greedy, literal] = race(9, [named("greedy", &demands), literal]);
        let ratio = literal / greedy;
        writeln!(
            out,
            "{ports:6} ports {greedy:9.1} µs {literal:9.1} µs {ratio:6.1} times as fast"
        )?;
    }

    writeln!(out, "greedy at 64 ports, as entries grow")?;
    let base = dense(64, 1_000);
    for power in [6, 9, 15] {
        let grown = dense(64, 10u64.pow(power));
        let [small, large] = race(25, [named("greedy", &base), named("greedy", &grown)]);
        let ratio = large / small;
        writeln!(
            out,
            "  to 1e{power:<2} {large:9.1} µs {ratio:6.2} times the time to 1e3"
        )?;
    }

    writeln!(out, "refined against greedy at 16 ports")?;
    for (kind, demands) in [
        ("1 to 1,000", many(200, |m| m.uniform(16, 1..=1_000))),
        ("90 to 109", many(200, |m| m.uniform(16, 90..=109))),
        ("gravity", many(200, |m| m.gravity(16))),
        ("skewed", many(200, |m| m.skewed(16))),
    ] {
        let both = || ["greedy", "refined"].map(|name| named(name, &demands));
        let [greedy, refined] = race(5, both());
        let [before, after] = both().map(|(mut scheduler, demands)| {
            mean_gap(&mut *scheduler, demands, in_a_frame()).expect("both cover all")
        });
        let ratio = refined / greedy;
        writeln!(
            out,
            "{kind:>12} {greedy:6.1} µs {refined:7.1} µs {ratio:5.0} times, \
             gap {before:.2}% to {after:.2}%"
        )?;
    }

    writeln!(out, "entries of 1 to 1,000: µs at 8, 16 and 64 ports")?;
    let sizes = [(8, 200), (16, 50), (64, 1)];
    let sets = sizes.map(|(ports, count)| many(count, |m| m.uniform(ports, 1..=1_000)));
    for name in ALGORITHMS.iter().filter(|a| a.live).map(|a| a.name) {
        let [a, b, c] = race(1, sets.each_ref().map(|demands| named(name, demands)));
        writeln!(out, "{name:>12} {a:9.1} {b:9.1} {c:9.0}")?;
    }

    writeln!(out, "dense 1,024 ports, entries of 1 to 1,000,000")?;
    let demands = dense(Demand::MAX_PORTS, 1_000_000);
    for name in ["greedy", "refined"] {
        let [time] = race(2, [named(name, &demands)]);
        writeln!(out, "{name:>12} {:9.0} ms", time / 1e3)?;
    }
    Ok(())
}
