//! The schedulers against the paper's theorems, their own guarantees and exhaustive search.

mod comparison;
mod contract;
mod exhaustive;
mod figure4;
mod matrices;
mod paper;
mod shortest;
mod sizes;
mod windows;

use optiq_control::schedulers::{audit, find};
use optiq_control::{Cells, Circuit, Constraints, Demand, Entry, Schedule};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

fn cases(cases: u32) -> ProptestConfig {
    ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::with_cases(cases)
    }
}

/// Sparse and dense matrices: with many ties, with few, and with entries of every magnitude.
fn demands(most_ports: usize) -> impl Strategy<Value = Demand> {
    let largest = prop::sample::select(vec![3, 30, 1_000, 1 << 20, Demand::MAX_ENTRY.0]);
    (0..=most_ports, largest, 0..8u32, any::<bool>()).prop_flat_map(
        |(ports, largest, zeros, spread)| {
            let entry = (0..10u32, 1..=largest, 0..=largest.ilog2()).prop_map(
                move |(chance, cells, shift)| match (chance < zeros, spread) {
                    (true, _) => 0,
                    (false, true) => cells >> shift,
                    (false, false) => cells,
                },
            );
            prop::collection::vec(prop::collection::vec(entry, ports), ports)
                .prop_map(|rows| Demand::from_rows(&rows).unwrap())
        },
    )
}

fn delays() -> impl Strategy<Value = Cells> {
    prop_oneof![Just(0), 1..20u64, 20..5_000u64, Just(Demand::MAX_ENTRY.0)].prop_map(Cells)
}

fn run_within(name: &str, demand: &Demand, constraints: Constraints) -> Schedule {
    let mut schedule = Schedule::default();
    (find(name).unwrap().build)(demand.ports()).schedule(demand, constraints, &mut schedule);
    schedule
}

fn run(name: &str, demand: &Demand, delay: Cells) -> Schedule {
    run_within(name, demand, Constraints::new(delay))
}

fn rows(demand: &Demand) -> Vec<Vec<u64>> {
    let ports = 0..demand.ports();
    let row = |input| {
        ports
            .clone()
            .map(move |output| demand.get(Circuit::between(input, output)).0)
    };
    ports.clone().map(|input| row(input).collect()).collect()
}

fn largest_line_sum(demand: &Demand) -> u64 {
    let rows = rows(demand);
    let sums = |line: usize| {
        [
            rows[line].iter().sum(),
            rows.iter().map(|row| row[line]).sum(),
        ]
    };
    (0..rows.len()).flat_map(sums).max().unwrap_or(0)
}

/// The cells that a schedule serves before the window ends.
fn served(demand: &Demand, schedule: &Schedule, delay: u64, mut window: u64) -> u64 {
    let mut cut = Schedule::default();
    for configuration in schedule.configurations() {
        let hold = configuration.hold.0.min(window.saturating_sub(delay));
        window = window.saturating_sub(delay + hold);
        cut.push(Cells(hold), configuration.circuits.iter().copied());
    }
    total(demand.entries()) - total(&audit(demand, &cut).unwrap().unserved)
}

fn total(entries: &[Entry]) -> u64 {
    entries.iter().map(|entry| entry.cells.0).sum()
}

fn holds(schedule: &Schedule) -> Vec<u64> {
    schedule.configurations().map(|c| c.hold.0).collect()
}

#[track_caller]
fn assert_covers(demand: &Demand, schedule: &Schedule) {
    assert_eq!(audit(demand, schedule).unwrap().unserved, []);
}

#[track_caller]
fn assert_covers_without_preemption(demand: &Demand, schedule: &Schedule) {
    assert_covers(demand, schedule);
    let circuits: usize = schedule.configurations().map(|c| c.circuits.len()).sum();
    assert_eq!(circuits, demand.entries().len());
    assert!(!audit(demand, schedule).unwrap().preemptive);
}
