//! Fixed schedules.

use std::collections::VecDeque;

use fastrand::Rng;
use optiq_model::DropReason;

use crate::traffic::{Offer, flow, offer, simulate};

const MS: u64 = 1_000_000;

pub fn fabric(schedule: &str, more: &str) -> String {
    format!("cell_size = 125\nscheduler = 'fixed'\nschedule = '''{schedule}'''\n{more}")
}

/// Three ports: 0→2, 1→0 and 2→1, and then the other way round.
pub const ROUND_ROBIN: &str = "4 180 1/2/0 20 -1/-1/-1 180 2/0/1 20 -1/-1/-1";

#[test]
fn a_circuit_carries_what_its_voq_holds() {
    let trace = vec![
        offer(0, 0, 2, 1250),
        offer(0, 1, 2, 1250),
        offer(165_000, 2, 1, 1250),
    ];
    // At once; when its circuit comes up; and half now and half a cycle later.
    assert_eq!(
        simulate(3, &fabric(ROUND_ROBIN, "speedup = 1"), trace).departures(),
        [30_000, 220_000, 415_000]
    );
}

#[test]
fn the_three_formats_can_say_the_same() {
    let trace: Vec<Offer> = (0..3)
        .flat_map(|input| flow(input, (input + 1) % 3, 800, 21_000, 0..2 * MS))
        .collect();
    let more = "reconfiguration_delay = '20us'\nslice = '200us'";
    let [etalon, openoptics, json] = [
        "4 20 -1/-1/-1 180 1/2/0 20 -1/-1/-1 180 2/0/1",
        "2 0 1\n1 2 0",
        r#"{"delay": 40, "configurations": [{"hold": 360, "circuits": [[0,2],[1,0],[2,1]]}, {"hold": "180us", "circuits": [[0,1],[1,2],[2,0]]}]}"#,
    ]
    .map(|schedule| simulate(3, &fabric(schedule, more), trace.clone()).departures());
    assert_eq!(etalon[0], 231_000);
    assert_eq!((&etalon, &etalon), (&openoptics, &json));
}

/// Moves one cell a tick through each circuit, with S = 2 and 1 µs slots. `steps` are durations in
/// nanoseconds, and the output of each input.
fn cell_by_cell(ports: usize, steps: &[(u64, Vec<Option<usize>>)], trace: &[Offer]) -> Vec<u64> {
    let mut voqs = vec![vec![VecDeque::new(); ports]; ports];
    let (mut input_free, mut output_free) = (vec![0; ports], vec![0; ports]);
    for (id, offer) in trace.iter().enumerate() {
        let (input, cells) = (
            usize::from(offer.input),
            u64::from(offer.bytes.div_ceil(125)),
        );
        input_free[input] = offer.received_ns.div_ceil(1000).max(input_free[input]) + cells;
        voqs[input][usize::from(offer.outputs[0])].push_back((id, input_free[input], cells, cells));
    }
    let (mut departures, mut tick, mut step_end_ns) = (vec![0; trace.len()], 0, 0);
    for (duration_ns, outputs) in steps.iter().cycle().take(4000) {
        step_end_ns += duration_ns;
        while tick * 500 < step_end_ns {
            for (input, output) in outputs
                .iter()
                .enumerate()
                .filter_map(|(input, output)| Some((input, (*output)?)))
            {
                let voq = &mut voqs[input][output];
                if let Some((id, _, cells, left)) =
                    voq.front_mut().filter(|head| 2 * head.1 <= tick)
                {
                    *left -= 1;
                    if *left == 0 {
                        output_free[output] =
                            (tick + 1).div_ceil(2).max(output_free[output]) + *cells;
                        departures[*id] = output_free[output] * 1000;
                        voq.pop_front();
                    }
                }
            }
            tick += 1;
        }
    }
    departures
}

#[test]
fn departures_are_those_of_moving_cell_by_cell() {
    for seed in 0..40 {
        let mut random = Rng::with_seed(seed);
        let ports = random.usize(2..6);
        let mut steps = Vec::new();
        for shift in 0..ports {
            steps.push((
                random.u64(5000..40_000),
                (0..ports)
                    .map(|input| Some((input + shift) % ports))
                    .collect::<Vec<_>>(),
            ));
            steps.push((random.u64(1..9000), vec![None; ports]));
        }
        let json = steps.iter().map(|(duration_ns, outputs)| {
            let circuits: Vec<[usize; 2]> = (0..)
                .zip(outputs)
                .filter_map(|(input, output)| Some([input, (*output)?]))
                .collect();
            serde_json::json!({"hold": format!("{duration_ns}ns"), "circuits": circuits})
        });
        let schedule =
            serde_json::json!({"delay": 0, "configurations": json.collect::<Vec<_>>()}).to_string();
        let mut trace: Vec<Offer> = (0..300)
            .map(|_| {
                offer(
                    random.u64(..6 * MS),
                    random.u16(..ports as u16),
                    random.u16(..ports as u16),
                    random.u32(60..1500),
                )
            })
            .collect();
        trace.sort_by_key(|offer| offer.received_ns);
        let expected = cell_by_cell(ports, &steps, &trace);
        assert_eq!(
            simulate(ports, &fabric(&schedule, "frame = '333us'"), trace).departures(),
            expected,
            "seed {seed}"
        );
    }
}

#[test]
fn the_cycle_does_not_drift() {
    // 1,000 cycles of 3.3 µs are a whole number of slots, although one is not.
    let (schedule, later) = ("2 2.1 1/0 1.2 -1/-1", 3_300_000 * 100_000_000);
    let departures = simulate(
        2,
        &fabric(schedule, ""),
        vec![offer(0, 0, 1, 1500), offer(later, 0, 1, 1500)],
    )
    .departures();
    assert_eq!(departures[1], departures[0] + later);
}

#[test]
fn an_overloaded_output_backs_up_into_the_voqs_and_is_shared() {
    let trace = [
        flow(0, 2, 1250, 10_000, 0..100 * MS),
        flow(1, 2, 1250, 10_000, 0..100 * MS),
    ];
    let outcome = simulate(
        3,
        &fabric(ROUND_ROBIN, "voq_limit = '500 cells'\nframe = '400us'"),
        trace.concat(),
    );
    let carried = outcome.carried(20 * MS..100 * MS);
    assert_eq!((carried[&(0, 2)], carried[&(1, 2)]), (40_000, 40_000));
    assert_eq!(
        outcome.counts.dropped.total(),
        outcome.counts.dropped.get(DropReason::VoqFull)
    );
    assert!(outcome.counts.delay_ns.max() < 2 * MS);
}

#[test]
fn a_voq_is_judged_as_it_is_on_arrival() {
    // While its circuit is up the VOQ is empty each time, however much a frame brings.
    let more = "speedup = 1\nvoq_limit = '30 cells'\necn_threshold = '15 cells'";
    let counts = simulate(
        3,
        &fabric(ROUND_ROBIN, more),
        flow(0, 2, 1250, 10_000, 0..220_000),
    )
    .counts;
    assert_eq!(
        (
            counts.sent,
            counts.ecn_marked,
            counts.dropped.get(DropReason::VoqFull)
        ),
        (20, 1, 2)
    );
}

#[test]
fn a_pair_that_is_never_connected_is_counted_and_holds_nothing_up() {
    let trace = vec![offer(0, 1, 0, 100), offer(1_000_000 * MS, 0, 1, 100)];
    let outcome = simulate(2, &fabric("1 100 -1/0", ""), trace);
    assert_eq!(
        [outcome.log[0].dropped, outcome.log[1].dropped],
        [Some(DropReason::NoCircuit), None]
    );
}

#[test]
fn frames_in_which_cells_only_wait_are_counted_and_not_stepped_through() {
    // A minute dark, a minute of other circuits, and then theirs: 10⁸ frames a cycle.
    const MINUTE_NS: u64 = 60_000 * MS;
    let schedule = r#"{"delay": 0, "configurations": [{"hold": "60s", "circuits": []},
        {"hold": "60s", "circuits": [[1, 0]]}, {"hold": "1ms", "circuits": [[0, 1]]}]}"#;
    let (cycle_ns, cycles) = (2 * MINUTE_NS + MS, 0..1000);
    let trace = cycles
        .clone()
        .map(|cycle| offer(cycle * cycle_ns, 0, 1, 125));
    let outcome = simulate(2, &fabric(schedule, "frame = '1us'"), trace.collect());
    let departures = cycles.map(|cycle| cycle * cycle_ns + 2 * MINUTE_NS + 2000);
    assert_eq!(outcome.departures(), departures.collect::<Vec<_>>());
    assert_eq!(
        outcome.counts.busy_frames,
        1000 * (2 * MINUTE_NS / 1000 + 1)
    );
}
