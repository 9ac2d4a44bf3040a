//! `refined` and `optimal`.

use optiq_control::lower_bound;
use optiq_control::schedulers::optimal;

use super::*;
use crate::matrices::Matrices;

fn mean_gap(name: &str, demands: &[Demand], delay: Cells) -> f64 {
    let gap = |demand| {
        run(name, demand, delay).length(delay).0 as f64 / lower_bound(demand, delay).0 as f64 - 1.0
    };
    demands.iter().map(gap).sum::<f64>() / demands.len() as f64
}

#[test]
fn refined_is_near_the_bound_on_nearly_uniform_demand() {
    let mut matrices = Matrices(1);
    let demands: Vec<_> = (0..50).map(|_| matrices.uniform(12, 90..=109)).collect();
    assert!(mean_gap("greedy", &demands, Cells(20)) > 0.15);
    assert!(mean_gap("refined", &demands, Cells(20)) < 0.005);
}

/// The bound is loose here, so much of what is left is no schedule's to gain.
#[test]
fn refined_closes_much_of_the_gap_on_backbone_demand() {
    let mut matrices = Matrices(2);
    let demands: Vec<_> = (0..50).map(|_| matrices.gravity(12)).collect();
    let [before, after] = ["greedy", "refined"].map(|name| mean_gap(name, &demands, Cells(5_000)));
    assert!(after < 0.6 * before, "{before} became {after}");
}

#[test]
fn refined_in_a_frame_beats_the_greedy_on_either_side_of_one_word_of_colours() {
    for ports in [64, 65, 66, 130] {
        let (demand, delay) = (Matrices(3).uniform(ports, 90..=109), Cells(20));
        let schedule = run_within("refined", &demand, Constraints::new(delay).within(Cells(1)));
        assert_covers_without_preemption(&demand, &schedule);
        assert!(schedule.length(delay) < run("greedy", &demand, delay).length(delay));
        assert!(schedule.length(delay).0 < lower_bound(&demand, delay).0 * 103 / 100);
    }
}

/// Optima above the bound are those that need the solver's proof.
#[test]
fn optimal_proves_optima_that_lie_above_the_bound() {
    let mut matrices = Matrices(5);
    let mut above = 0;
    for round in 0..1_500 {
        let (demand, delay) = (
            matrices.uniform(4 + round % 2, 0..=40),
            Cells(round as u64 % 3),
        );
        let found = optimal(&demand, delay, &|| false);
        assert!(found.proved);
        if found.schedule.length(delay) > lower_bound(&demand, delay) {
            above += 1;
            assert_eq!(
                found.schedule.length(delay),
                exhaustive::optimum(&demand, delay)
            );
        }
    }
    assert!(above > 100, "only {above} cases needed a proof");
}

#[test]
fn optimal_claims_no_proof_when_it_is_stopped() {
    let (demand, delay) = (Matrices(6).uniform(24, 1..=1_000), Cells(20));
    for patience in [0, 1, 50] {
        let asked = std::cell::Cell::new(0);
        let found = optimal(&demand, delay, &|| {
            asked.replace(asked.get() + 1) >= patience
        });
        assert!(!found.proved);
        assert_covers_without_preemption(&demand, &found.schedule);
        assert!(found.schedule.length(delay) <= run("greedy", &demand, delay).length(delay));
    }
}

proptest! {
    #![proptest_config(cases(400))]

    #[test]
    fn refined_is_non_preemptive_and_never_longer_than_the_greedy(
        demand in demands(14),
        delay in delays(),
    ) {
        let schedule = run("refined", &demand, delay);
        assert_covers_without_preemption(&demand, &schedule);
        prop_assert!(schedule.length(delay) <= run("greedy", &demand, delay).length(delay));
        prop_assert!(holds(&schedule).is_sorted_by(|a, b| a >= b));
    }

    #[test]
    fn optimal_agrees_with_exhaustive_search(demand in demands(4), delay in delays()) {
        let found = optimal(&demand, delay, &|| false);
        assert_covers_without_preemption(&demand, &found.schedule);
        prop_assert!(found.proved);
        prop_assert_eq!(found.schedule.length(delay), exhaustive::optimum(&demand, delay));
    }

    /// Stopping the search for a first schedule leaves the solver to improve on the greedy's.
    #[test]
    fn the_solver_alone_agrees_with_exhaustive_search(seed: u64, delay in 0..30u64) {
        let (demand, delay) = (Matrices(seed).uniform(5, 0..=60), Cells(delay));
        let first_time = std::cell::Cell::new(true);
        let found = optimal(&demand, delay, &|| first_time.replace(false));
        assert_covers_without_preemption(&demand, &found.schedule);
        prop_assert!(found.proved);
        prop_assert_eq!(found.schedule.length(delay), exhaustive::optimum(&demand, delay));
    }
}
