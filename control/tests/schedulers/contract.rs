//! What the switch relies on in every live scheduler.

use optiq_control::schedulers::{ALGORITHMS, Algorithm, ScheduleError};

use super::*;
use crate::matrices::{KINDS, Matrices, matrix};

fn live() -> impl Iterator<Item = &'static Algorithm> {
    ALGORITHMS.iter().filter(|algorithm| algorithm.live)
}

#[test]
fn none_allocates_once_it_is_built() {
    let mut matrices = Matrices(10);
    for ports in (1..=18).chain([31, 32, 33, 63, 64, 70]) {
        let mut demands = vec![
            matrix(ports, |_, _| 0),
            matrices.gravity(ports),
            // Entries that all differ make the most configurations.
            matrices.uniform(ports, 1..=1 << 40),
        ];
        demands.extend(KINDS.map(|(_, make)| make(&mut matrices, ports)));
        for algorithm in live() {
            let mut scheduler = (algorithm.build)(ports);
            let mut schedule = algorithm.empty_schedule(ports);
            // Eclipse takes seconds over all of a large dense matrix.
            let ample = algorithm.name != "eclipse" || ports <= 18;
            let rooms = [(5, 2_000), (300, 20_000), (0, 1 << 43), (0, 1 << 60)];
            for (delay, room) in rooms.into_iter().take(if ample { 4 } else { 1 }) {
                let within = Constraints::new(Cells(delay)).within(Cells(room));
                for demand in &demands {
                    schedule.clear();
                    let allocations = allocation_counter::measure(|| {
                        scheduler.schedule(demand, within, &mut schedule);
                    });
                    let case = (algorithm.name, ports, room);
                    assert_eq!(allocations.count_total, 0, "{case:?}");
                    assert!(!scheduler.stopped_at_limit(), "{case:?}");
                }
            }
        }
    }
}

#[test]
fn the_largest_switch_takes_the_largest_entries() {
    let Cells(most) = Demand::MAX_ENTRY;
    let demand = matrix(Demand::MAX_PORTS, |input, output| match (input, output) {
        (0, _) | (_, 0) => most,
        _ => 0,
    });
    for algorithm in live() {
        let within = Constraints::new(Demand::MAX_ENTRY).within(Cells(4 * most));
        let schedule = run_within(algorithm.name, &demand, within);
        assert!(audit(&demand, &schedule).unwrap().unserved.len() < demand.entries().len());
        assert!(schedule.length(Demand::MAX_ENTRY) < Cells(u64::MAX));
    }
}

#[test]
fn an_audit_finds_clashes_preemption_and_unserved_demand() {
    let demand = Demand::from_rows(&[[5, 3], [0, 2]]).unwrap();
    let audited = |configurations: &[&[(usize, usize)]]| {
        let mut schedule = Schedule::default();
        for circuits in configurations {
            schedule.push(
                Cells(2),
                circuits.iter().map(|&(i, o)| Circuit::between(i, o)),
            );
        }
        audit(&demand, &schedule)
    };
    let clash = ScheduleError::PortInUse(1, Circuit::between(1, 1));
    assert_eq!(audited(&[&[], &[(0, 1), (1, 1)]]), Err(clash));
    let stray = ScheduleError::NoSuchPort(0, Circuit::between(0, 2));
    assert_eq!(audited(&[&[(0, 2)]]), Err(stray));
    let split = audited(&[&[(0, 0), (1, 1)], &[(0, 0)]]).unwrap();
    let left: Vec<u64> = split.unserved.iter().map(|entry| entry.cells.0).collect();
    assert_eq!((left, split.preemptive), (vec![1, 3], true));
    assert!(!audited(&[&[(1, 1)], &[(1, 1)]]).unwrap().preemptive);
}

proptest! {
    #![proptest_config(cases(150))]

    #[test]
    fn any_demand_gives_matchings_whatever_came_before(
        before in demands(9),
        demand in demands(9),
        delay in prop_oneof![delays(), Just(Cells(u64::MAX))],
        room in prop::option::of(prop_oneof![0..4u64, 0..2_000u64, Just(u64::MAX)]),
    ) {
        let free = Constraints::new(delay);
        let constraints = room.map_or(free, |room| free.within(Cells(room)));
        for algorithm in live() {
            let mut scheduler = (algorithm.build)(0);
            let mut schedule = Schedule::default();
            scheduler.schedule(&before, constraints, &mut schedule);
            schedule.clear();
            scheduler.schedule(&demand, constraints, &mut schedule);
            prop_assert!(audit(&demand, &schedule).is_ok(), "{}", algorithm.name);
            prop_assert!(schedule.configurations().all(|c| c.hold.0 > 0 && !c.circuits.is_empty()));
            prop_assert!(holds(&schedule).len() <= (algorithm.most_configurations)(demand.ports()));
            if algorithm.bounded {
                assert_covers_without_preemption(&demand, &schedule);
            }
            if algorithm.name != "rotor" {
                prop_assert_eq!(schedule, run_within(algorithm.name, &demand, constraints));
            }
        }
    }
}
