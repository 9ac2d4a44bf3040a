//! No scheduler has a cliff in quality, or a limit of which it says nothing, as the ports grow.

use optiq_control::lower_bound;
use optiq_control::schedulers::{ALGORITHMS, optimal};

use super::*;
use crate::matrices::{KINDS, Matrices};

const DELAY: Cells = Cells(20);

/// By how many percent a schedule is over the bound.
fn gap(demand: &Demand, schedule: &Schedule) -> f64 {
    let bound = lower_bound(demand, DELAY).0.max(1) as f64;
    100.0 * (schedule.length(DELAY).0 as f64 - bound) / bound
}

#[test]
fn refined_meets_the_bound_on_all_to_all_demand_of_any_size() {
    for ports in (2..=70).chain([96, 129, 130, 258, 514, 1_024]) {
        let demand = Matrices(0).uniform(ports, 100..=100);
        let schedule = run("refined", &demand, DELAY);
        assert_covers_without_preemption(&demand, &schedule);
        assert_eq!(schedule.length(DELAY).0, 120 * (ports as u64 - 1));
    }
}

#[test]
fn optimal_proves_all_to_all_demand_that_is_too_large_for_its_solver() {
    let found = optimal(&Matrices(0).uniform(66, 100..=100), DELAY, &|| false);
    assert_eq!(
        (found.schedule.length(DELAY), found.proved),
        (Cells(7_800), true)
    );
}

#[test]
fn refined_stays_near_the_bound_on_every_kind_of_demand() {
    for (kind, make) in KINDS {
        for ports in [2, 16, 48, 64, 65, 66, 96, 130, 260] {
            let demand = make(&mut Matrices(13), ports);
            let schedule = run("refined", &demand, DELAY);
            assert_covers_without_preemption(&demand, &schedule);
            assert!(holds(&schedule).is_sorted_by(|a, b| a >= b));
            let gap = gap(&demand, &schedule);
            // The bound is loose on sums of permutations.
            let most = if kind == "permutation sum" { 7.0 } else { 4.0 };
            assert!(gap < most, "{kind}, {ports} ports: {gap}%");
        }
    }
}

#[test]
fn refined_is_within_two_points_of_optimal_on_sums_of_permutations() {
    let mut matrices = Matrices(14);
    for ports in [8, 16, 32, 64, 128] {
        let gaps = [4, 6, 8, 12].map(|count| {
            let demand = matrices.permutation_sum(ports, count);
            let [refined, optimal] =
                ["refined", "optimal"].map(|name| gap(&demand, &run(name, &demand, DELAY)));
            assert!(optimal <= refined);
            refined - optimal
        });
        assert!(
            gaps.iter().sum::<f64>() / 4.0 < 2.0,
            "{ports} ports: {gaps:?}"
        );
    }
}

/// Figure 4 is what it is, and the rotor ignores the demand, so those two only have to cover it.
#[test]
fn no_scheduler_falls_off_where_a_line_outgrows_a_machine_word() {
    for (kind, make) in KINDS {
        for name in ALGORITHMS.iter().filter(|a| a.live).map(|a| a.name) {
            let [below, above] = [63, 67].map(|ports| {
                let demand = make(&mut Matrices(15), ports);
                let schedule = run(name, &demand, DELAY);
                assert_covers(&demand, &schedule);
                100.0 + gap(&demand, &schedule)
            });
            let exempt = ["greedy", "rotor"].contains(&name);
            assert!(
                exempt || above < 1.3 * below,
                "{name}, {kind}: {below}% to {above}%"
            );
        }
    }
}

#[test]
fn a_decomposition_that_stops_short_says_so_until_its_next_call() {
    let (large, small) = (
        Matrices(16).uniform(300, 1..=1 << 40),
        Matrices(16).uniform(4, 1..=9),
    );
    for name in ["bvn", "adjust", "solstice"] {
        let mut scheduler = (find(name).unwrap().build)(300);
        for (demand, too_large) in [(&large, true), (&small, false), (&Demand::default(), false)] {
            let mut schedule = Schedule::default();
            scheduler.schedule(demand, Constraints::new(Cells(0)), &mut schedule);
            let stopped = !audit(demand, &schedule).unwrap().unserved.is_empty();
            assert_eq!(scheduler.stopped_at_limit(), stopped, "{name}");
            // Solstice wears many entries down at once, and finishes.
            assert!(stopped == too_large || name == "solstice", "{name}");
        }
    }
}
