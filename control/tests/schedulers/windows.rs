//! What the comparison set serves in a window, and when it has finished.

use optiq_control::schedulers::end_with_last_cell;

use super::*;
use crate::matrices::{Matrices, matrix};

fn within(delay: u64, window: u64) -> Constraints {
    Constraints::new(Cells(delay)).within(Cells(window))
}

fn serves(name: &str, demand: &Demand, delay: u64, window: u64) -> u64 {
    let schedule = run_within(name, demand, within(delay, window));
    served(demand, &schedule, delay, window)
}

#[test]
fn solstice_fits_its_holds_to_the_window() {
    let demand = Demand::from_rows(&[[0, 10], [10, 20]]).unwrap();
    assert_eq!(
        holds(&run_within("solstice", &demand, within(5, 30))),
        [15, 5]
    );
    assert_eq!(serves("solstice", &demand, 5, 30), 25);
}

#[test]
fn solstice_gains_on_backbone_demand_by_planning_for_the_window() {
    let (mut matrices, delay) = (Matrices(11), 2_000);
    let (mut planned, mut cut) = (0, 0);
    for _ in 0..50 {
        let demand = matrices.gravity(8);
        let window = largest_line_sum(&demand) / 8;
        planned += serves("solstice", &demand, delay, window);
        cut += served(
            &demand,
            &run("solstice", &demand, Cells(delay)),
            delay,
            window,
        );
    }
    assert!(planned > cut + cut / 20, "{planned} against {cut}");
}

#[test]
fn eclipse_chooses_the_matching_again_for_a_hold_that_is_cut() {
    let demand = Demand::from_rows(&[[200, 8], [8, 100]]).unwrap();
    assert_eq!(serves("eclipse", &demand, 10, 128), 216);
}

#[test]
fn eclipse_serves_a_dense_matrix_of_128_ports_within_its_limit() {
    let demand = Matrices(12).uniform(128, 1..=10_000);
    let mut eclipse = (find("eclipse").unwrap().build)(128);
    let mut schedule = Schedule::default();
    eclipse.schedule(&demand, within(1_000, 1_000_000), &mut schedule);
    assert!(!eclipse.stopped_at_limit());
    assert!(served(&demand, &schedule, 1_000, 1_000_000) > total(demand.entries()) / 100 * 97);
}

#[test]
fn bvn_spends_a_short_window_on_its_longest_hold() {
    let demand = Demand::from_rows(&[[1, 100], [100, 1]]).unwrap();
    assert_eq!(serves("bvn", &demand, 10, 110), 200);
}

#[test]
fn rotor_has_finished_a_ring_after_one_shift() {
    let ring = matrix(4, |input, output| {
        100 * u64::from(output == (input + 1) % 4)
    });
    assert_eq!(run("rotor", &ring, Cells(10)).length(Cells(10)), Cells(110));
    for (window, expected) in [(900, vec![100]), (300, vec![90; 3])] {
        let mut schedule = run_within("rotor", &ring, within(10, window));
        end_with_last_cell(&ring, &mut schedule);
        assert_eq!(holds(&schedule), expected);
    }
}

proptest! {
    #![proptest_config(cases(300))]

    #[test]
    fn no_scheduler_serves_less_for_knowing_the_window(
        seed: u64,
        ports in 2..9usize,
        delay in 0..30u64,
        window in 200..900u64,
    ) {
        let demand = Matrices(seed).uniform(ports, 0..=100);
        for name in ["solstice", "eclipse"] {
            let blind = served(&demand, &run(name, &demand, Cells(delay)), delay, window);
            prop_assert!(serves(name, &demand, delay, window) >= blind, "{}", name);
        }
    }

    #[test]
    fn decompositions_that_overrun_the_window_have_their_longest_holds_first(demand in demands(9)) {
        for name in ["bvn", "double", "adjust"] {
            let schedule = run_within(name, &demand, within(3, 3));
            assert_covers(&demand, &schedule);
            prop_assert!(holds(&schedule).is_sorted_by(|a, b| a >= b), "{}", name);
        }
    }

    #[test]
    fn no_matching_serves_more_than_eclipses_last(seed: u64, delay in 0..20u64, window in 21..200u64) {
        let demand = Matrices(seed).uniform(4, 0..=100);
        let schedule = run_within("eclipse", &demand, within(delay, window));
        let last = schedule.configurations().next_back().unwrap();
        let mut left = rows(&demand);
        for earlier in schedule.configurations().rev().skip(1) {
            for circuit in earlier.circuits {
                let cells = &mut left[circuit.input.index()][circuit.output.index()];
                *cells = cells.saturating_sub(earlier.hold.0);
            }
        }
        let carried = |input: usize, output: usize| left[input][output].min(last.hold.0);
        let chosen: u64 = last.circuits.iter().map(|c| carried(c.input.index(), c.output.index())).sum();
        for matching in exhaustive::permutations(4) {
            prop_assert!((0..4).map(|input| carried(input, matching[input])).sum::<u64>() <= chosen);
        }
    }

    #[test]
    fn a_rotors_last_cell_time_carries_a_cell(seed: u64, ports in 2..9usize, delay in 0..30u64) {
        let demand = Matrices(seed).uniform(ports, 0..=2);
        prop_assume!(!demand.entries().is_empty());
        let schedule = run("rotor", &demand, Cells(delay));
        let Cells(length) = schedule.length(Cells(delay));
        prop_assert_eq!(served(&demand, &schedule, delay, length), total(demand.entries()));
        prop_assert!(served(&demand, &schedule, delay, length - 1) < total(demand.entries()));
    }
}
