//! Kesselman and Kogan's algorithm and offline results, and the lower bound.

use optiq_control::{Scheduler, lower_bound};

use super::*;
use crate::figure4::Figure4;
use crate::matrices::{Matrices, matrix};

fn figure4(demand: &Demand) -> Schedule {
    let mut schedule = Schedule::default();
    Figure4::default().schedule(demand, Constraints::new(Cells(0)), &mut schedule);
    schedule
}

#[test]
fn the_example_of_section_iii() {
    let demand = Demand::from_rows(&[[100, 30, 0], [15, 0, 20], [0, 10, 0]]).unwrap();
    let mut expected = Schedule::default();
    let circuit = |(input, output)| Circuit::between(input, output);
    expected.push(Cells(100), [(0, 0), (1, 2), (2, 1)].map(circuit));
    expected.push(Cells(30), [(0, 1), (1, 0)].map(circuit));
    assert_eq!(run("greedy", &demand, Cells(7)), expected);
    // The paper prints 120 + 2C.
    assert_eq!(expected.length(Cells(7)), Cells(130 + 2 * 7));
    assert_eq!(lower_bound(&demand, Cells(7)), Cells(130 + 2 * 7));
}

#[test]
fn the_greedy_is_figure_4_on_large_switches() {
    let mut matrices = Matrices(4);
    for ports in [31, 32, 33, 64, 65, 130] {
        for largest in [2, 255, 256, 257, 70_000, 1 << 40] {
            let demand = matrices.uniform(ports, 0..=largest);
            assert_eq!(run("greedy", &demand, Cells(1)), figure4(&demand));
        }
    }
}

/// The paper counts 2N − 1 configurations. Its matrix gives 2N − 2, for these N with our ties.
#[test]
fn the_family_of_theorem_iv_3_drives_the_factor_towards_2() {
    for ports in [3, 5, 9, 17, 33] {
        let last = ports - 1;
        let demand = matrix(ports, |input, output| match (input, output) {
            _ if input == last => 0,
            _ if output == last => 1,
            _ => 2,
        });
        let delay = Cells(1_000_000);
        assert_eq!(holds(&run("greedy", &demand, delay)).len(), 2 * ports - 2);
        let shortest = run("refined", &demand, delay);
        assert_covers_without_preemption(&demand, &shortest);
        assert_eq!(holds(&shortest).len(), ports);
    }
}

proptest! {
    #![proptest_config(cases(400))]

    #[test]
    fn the_greedy_is_figure_4(demand in demands(20)) {
        let schedule = run("greedy", &demand, Cells(0));
        assert_covers_without_preemption(&demand, &schedule);
        prop_assert_eq!(schedule, figure4(&demand));
    }

    #[test]
    fn lemma_iv_1_each_hold_is_within_the_optimums_at_half_its_rank(
        demand in demands(4),
        delay in delays(),
    ) {
        let optimal = exhaustive::optimal_holds(&demand, delay);
        for (index, hold) in holds(&run("greedy", &demand, delay)).into_iter().enumerate() {
            prop_assert!(hold <= optimal[index / 2]);
        }
    }

    #[test]
    fn theorem_iv_2_the_greedy_is_within_twice_the_optimum(demand in demands(4), delay in delays()) {
        let optimum = exhaustive::optimum(&demand, delay);
        let length = run("greedy", &demand, delay).length(delay);
        prop_assert!(optimum <= length && length <= optimum + optimum);
    }

    #[test]
    fn theorem_iv_4_there_are_fewer_than_2n_configurations(demand in demands(12)) {
        let count = holds(&run("greedy", &demand, Cells(0))).len();
        prop_assert!(count <= (2 * demand.ports()).saturating_sub(1));
    }

    #[test]
    fn no_schedule_beats_the_bound(demand in demands(4), delay in delays()) {
        prop_assert!(lower_bound(&demand, delay) <= exhaustive::optimum(&demand, delay));
    }

    #[test]
    fn the_bound_sums_the_largest_qth_entries(demand in demands(9), delay in delays()) {
        let ports = demand.ports();
        let mut largest = vec![Cells(0); ports];
        for (line, transposed) in (0..ports).flat_map(|line| [(line, false), (line, true)]) {
            let at = |other| match transposed {
                true => Circuit::between(other, line),
                false => Circuit::between(line, other),
            };
            let mut entries: Vec<Cells> = (0..ports).map(|other| demand.get(at(other))).collect();
            entries.sort();
            largest.iter_mut().zip(entries).for_each(|(h, cells)| *h = cells.max(*h));
        }
        let sum: Cells = largest.into_iter().filter(|h| h.0 > 0).map(|h| h + delay).sum();
        prop_assert_eq!(lower_bound(&demand, delay), sum);
    }
}
