//! What the switch relies on in the planner, whatever waits.

use optiq_config::Config;
use optiq_control::schedulers::{ALGORITHMS, audit};
use optiq_control::{Cells, Circuit, Demand, Entry, Model, Packets, Planner, Scheduling};
use proptest::prelude::*;

/// Packets of one size, counted from the end of each VOQ.
struct Even<'a>(&'a Demand, u64);

impl Packets for Even<'_> {
    fn first(&self, _: Circuit) -> Cells {
        Cells(self.1)
    }

    fn ends_around(&self, grant: Entry) -> (Cells, Cells) {
        let Cells(waiting) = self.0.get(grant.circuit);
        let left = waiting - grant.cells.0;
        let below = waiting.saturating_sub(left.next_multiple_of(self.1));
        (Cells(below), Cells(waiting - left / self.1 * self.1))
    }
}

fn fabrics() -> impl Strategy<Value = String> {
    let live = ALGORITHMS.iter().filter(|algorithm| algorithm.live);
    let names = live.map(|algorithm| algorithm.name).chain(["greedy"; 8]);
    let scheduler = prop::sample::select(names.collect::<Vec<_>>());
    let dark_us = prop::sample::select(vec![0, 1, 5, 20, 80]);
    let speedup = prop::sample::select(vec!["1", "1.2", "2", "9"]);
    let release = prop::sample::select(vec!["phased", "eager"]);
    let more = prop::sample::select(vec![
        "",
        "",
        "[packet_switch]\nrate = '100M'\nthreshold = 250",
    ]);
    (scheduler, dark_us, speedup, release, more).prop_map(
        |(scheduler, dark, speedup, release, more)| {
            format!(
                "cell_size = 125\nframe = '100us'\nreconfiguration_delay = '{dark}us'\n\
             speedup = {speedup}\nscheduler = '{scheduler}'\nrelease = '{release}'\n{more}"
            )
        },
    )
}

fn backlogs() -> impl Strategy<Value = Vec<Vec<u64>>> {
    let cells = || prop_oneof![Just(0), 1..4u64, 1..40u64, 1..300u64];
    (2..20usize).prop_flat_map(move |ports| {
        prop::collection::vec(prop::collection::vec(cells(), ports), ports)
    })
}

proptest! {
    #[test]
    fn any_backlog_is_worked_off_within_the_frames_and_without_allocating(
        fabric in fabrics(),
        mut rows in backlogs(),
        packet in prop::sample::select(vec![1, 12, 73]),
    ) {
        rows[0][1] += 1;
        let config = Config::parse(&format!("[fabric]\nports = {}\n{fabric}", rows.len()), "");
        let model = Model::new(&config.unwrap()).unwrap();
        let Scheduling::Batches(scheduler) = &model.scheduling else { unreachable!() };
        let mut planner = Planner::new(&model, scheduler);
        let cells: u64 = rows.iter().flatten().sum();
        for frame in 1.. {
            prop_assert!(frame < cells + 100);
            let demand = Demand::from_rows(&rows).unwrap();
            let (mut plan, planner) = (None, Some(&mut planner));
            let allocations = allocation_counter::measure(|| {
                plan = planner.map(|planner| planner.plan(frame, &demand, &Even(&demand, packet)));
            });
            prop_assert_eq!(allocations.count_total, 0);
            let plan = plan.unwrap().unwrap();
            prop_assert!(plan.schedule.length(model.delay) <= model.timing.room);
            prop_assert!(audit(&demand, plan.schedule).is_ok());
            for grant in plan.grants {
                let waiting = &mut rows[grant.circuit.input.index()][grant.circuit.output.index()];
                *waiting = waiting.checked_sub(grant.cells.0).expect("those cells wait");
            }
            prop_assert_eq!(plan.is_whole, rows.iter().flatten().all(|&cells| cells == 0));
            if plan.is_whole {
                break;
            }
        }
    }
}
