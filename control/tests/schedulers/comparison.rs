//! The guarantee of each scheduler in the comparison set.

use super::*;
use crate::matrices::{Matrices, matrix};

fn total_hold(schedule: &Schedule) -> u64 {
    holds(schedule).iter().sum()
}

/// Each configuration's shift and hold.
fn shifts(schedule: &Schedule) -> Vec<(u16, u64)> {
    let configurations = schedule.configurations();
    configurations
        .map(|c| (c.circuits[0].output.0, c.hold.0))
        .collect()
}

#[test]
fn solstice_takes_long_holds_first_and_so_needs_fewer_than_bvn() {
    let demand = Matrices(7).skewed(32);
    let solstice = holds(&run("solstice", &demand, Cells(10)));
    assert!(solstice[0] >= 2_048);
    assert!(solstice.len() < holds(&run("bvn", &demand, Cells(10))).len());
}

#[test]
fn adjust_trades_holds_for_configurations_as_the_delay_grows() {
    let demand = Matrices(8).uniform(16, 1..=1_000);
    let [none, short, long] = [0, 20, 5_000].map(|delay| run("adjust", &demand, Cells(delay)));
    assert_eq!(none, run("bvn", &demand, Cells(0)));
    assert!(holds(&none).len() > holds(&short).len() && holds(&short).len() > holds(&long).len());
    assert!(total_hold(&none) < total_hold(&short) && total_hold(&short) < total_hold(&long));
}

#[test]
fn rotor_spreads_its_shifts_over_the_room() {
    let within = Constraints::new(Cells(10)).within(Cells(200));
    let one_flow = matrix(5, |input, output| u64::from((input, output) == (0, 1)));
    let expected = [(1, 40), (2, 40), (3, 40), (4, 40)];
    assert_eq!(shifts(&run_within("rotor", &one_flow, within)), expected);
    let diagonal = matrix(4, |input, output| u64::from(input == output));
    let expected = [(0, 40), (1, 40), (2, 40), (3, 40)];
    assert_eq!(shifts(&run_within("rotor", &diagonal, within)), expected);
}

#[test]
fn rotor_goes_on_with_its_cycle_in_the_next_busy_frame() {
    let within = Constraints::new(Cells(10)).within(Cells(65));
    let (busy, idle) = (Matrices(9).uniform(5, 1..=9), matrix(5, |_, _| 0));
    let mut rotor = (find("rotor").unwrap().build)(5);
    let mut seen = Vec::new();
    for demand in [&busy, &idle, &busy, &busy] {
        let mut schedule = Schedule::default();
        rotor.schedule(demand, within, &mut schedule);
        seen.extend(shifts(&schedule));
    }
    assert_eq!(seen, [1, 2, 3, 4, 1, 2, 3, 4, 1].map(|shift| (shift, 11)));
}

proptest! {
    #![proptest_config(cases(300))]

    #[test]
    fn bvn_and_solstice_hold_for_the_largest_line_sum(demand in demands(10), delay in delays()) {
        let ports = demand.ports();
        for name in ["bvn", "solstice"] {
            let schedule = run(name, &demand, delay);
            assert_covers(&demand, &schedule);
            prop_assert_eq!(total_hold(&schedule), largest_line_sum(&demand));
            prop_assert!(holds(&schedule).len() <= ports * ports + 2 - 2 * ports);
        }
    }

    #[test]
    fn each_solstice_hold_is_over_half_of_any_later_one(demand in demands(10)) {
        let holds = holds(&run("solstice", &demand, Cells(1)));
        prop_assert!(holds.iter().map(|hold| hold.ilog2()).is_sorted_by(|a, b| a >= b));
    }

    #[test]
    fn double_holds_for_2t_in_2n_configurations(demand in demands(10), delay in delays()) {
        let (schedule, ports) = (run("double", &demand, delay), demand.ports().max(1) as u64);
        assert_covers(&demand, &schedule);
        prop_assert!(holds(&schedule).len() as u64 <= 2 * ports);
        prop_assert!(total_hold(&schedule) <= 2 * largest_line_sum(&demand).next_multiple_of(ports));
    }

    /// With the quantum √(CT/N) the length is at most T + 2√(CTN) + NC, or (√T + √(NC))².
    #[test]
    fn adjust_is_within_its_square_root_bound(demand in demands(10), delay in delays()) {
        let schedule = run("adjust", &demand, delay);
        assert_covers(&demand, &schedule);
        let (line_sum, ports) = (largest_line_sum(&demand) as f64, demand.ports() as f64);
        let bound = (line_sum.sqrt() + (ports * delay.0 as f64).sqrt()).powi(2);
        // A whole quantum can be as little as half of the exact one.
        prop_assert!(schedule.length(delay).0 as f64 <= bound * 1.125 + ports);
    }

    #[test]
    fn each_eclipse_choice_serves_the_most_per_unit_of_time(demand in demands(5), delay in delays()) {
        let schedule = run("eclipse", &demand, delay);
        assert_covers(&demand, &schedule);
        let (mut left, matchings) = (rows(&demand), exhaustive::permutations(demand.ports()));
        for chosen in schedule.configurations() {
            let before = left.clone();
            let mut served = 0;
            for circuit in chosen.circuits {
                let cells = &mut left[circuit.input.index()][circuit.output.index()];
                served += u128::from(chosen.hold.0.min(*cells));
                *cells = cells.saturating_sub(chosen.hold.0);
            }
            for (matching, hold) in matchings.iter().flat_map(|m| before.iter().flatten().map(move |&h| (m, h))) {
                let other: u64 = before.iter().zip(matching).map(|(row, &o)| row[o].min(hold)).sum();
                let time = |hold: u64| u128::from(hold + delay.0);
                prop_assert!(u128::from(other) * time(chosen.hold.0) <= served * time(hold));
            }
        }
    }

    /// The last configuration is cut to fit, which can cost up to two delays' worth of the window.
    #[test]
    fn eclipse_serves_1_minus_1_over_e_of_the_best(seed: u64, delay in 0..3u64, room in 6..16u64) {
        let demand = Matrices(seed).uniform(3, 0..=8);
        let within = Constraints::new(Cells(delay)).within(Cells(room));
        let served = served(&demand, &run_within("eclipse", &demand, within), delay, room);
        let best = exhaustive::most_served(&rows(&demand), &exhaustive::permutations(3), delay, room);
        let share = (1.0 - (-1f64).exp()) * (1.0 - 2.0 * delay as f64 / room as f64);
        prop_assert!(served <= best && served as f64 >= share * best as f64);
    }

    #[test]
    fn those_that_know_the_room_stay_within_it(demand in demands(8), delay in 0..50u64, room in 0..400u64) {
        for name in ["solstice", "eclipse", "rotor"] {
            let within = Constraints::new(Cells(delay)).within(Cells(room));
            let schedule = run_within(name, &demand, within);
            prop_assert!(schedule.length(Cells(delay)) <= Cells(room));
            prop_assert_eq!(holds(&schedule).is_empty(), room <= delay || demand.entries().is_empty());
        }
    }

    #[test]
    fn without_a_room_one_rotor_cycle_covers_the_demand(demand in demands(8), delay in delays()) {
        let schedule = run("rotor", &demand, delay);
        assert_covers(&demand, &schedule);
        prop_assert!(holds(&schedule).len() <= demand.ports());
    }
}
