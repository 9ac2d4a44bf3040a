//! Batches that do not fit.

use optiq_control::schedulers::ALGORITHMS;
use optiq_model::DropReason;

use crate::traffic::{FRAME_NS, Offer, Outcome, ROUND_NUMBERS, flow, offer, simulate};

const MS: u64 = 1_000_000;
const RELEASES: [&str; 2] = ["phased", "eager"];

fn assert_within_three_percent(shares: impl IntoIterator<Item = u64>) {
    let shares: Vec<u64> = shares.into_iter().collect();
    let (least, most) = (*shares.iter().min().unwrap(), *shares.iter().max().unwrap());
    assert!(least > 0 && least * 103 >= most * 100, "{shares:?}");
}

fn assert_light_flow_is_unharmed(outcome: &Outcome, input: u16) {
    assert!(outcome.log.iter().any(|record| record.input.0 == input));
    for record in outcome.log.iter().filter(|record| record.input.0 == input) {
        assert_eq!(record.dropped, None);
        assert!(
            outcome.delay_ns(record) <= outcome.counts.delay_bound_ns,
            "{record:?} waited {}",
            outcome.delay_ns(record)
        );
    }
}

/// Inputs 0 to 2 at line rate with three packet sizes, and a ping from 3, all into port 4.
fn incast(until_ns: u64) -> Vec<Offer> {
    let heavy = [(0, 1500, 12_000), (1, 1000, 8000), (2, 250, 2000)];
    let mut trace: Vec<Offer> = heavy
        .iter()
        .flat_map(|&(input, bytes, gap)| flow(input, 4, bytes, gap, 0..until_ns))
        .collect();
    trace.extend(flow(3, 4, 100, 73_000, 0..until_ns));
    trace
}

#[test]
fn an_incast_fills_its_output_shares_it_evenly_and_lets_a_ping_through() {
    for release in RELEASES {
        let outcome = simulate(
            5,
            &format!("{ROUND_NUMBERS}\nrelease = '{release}'"),
            incast(60 * MS),
        );
        let carried = outcome.carried(10 * MS..60 * MS);
        assert!(
            carried.values().sum::<u64>() >= 49_900,
            "{release}: {carried:?}"
        );
        assert_within_three_percent((0..3).map(|input| carried[&(input, 4)]));
        assert_light_flow_is_unharmed(&outcome, 3);
        let dropped = outcome.counts.dropped;
        assert!(dropped.total() > 0 && dropped.total() == dropped.get(DropReason::VoqFull));
    }
}

#[test]
fn no_scheduler_starves_a_queue() {
    for algorithm in ALGORITHMS.iter().filter(|algorithm| algorithm.live) {
        let fabric = format!(
            "{ROUND_NUMBERS}\nscheduler = '{}'\nvoq_limit = '400 cells'",
            algorithm.name
        );
        let outcome = simulate(5, &fabric, incast(30 * MS));
        let carried = outcome.carried(5 * MS..30 * MS);
        assert_within_three_percent((0..3).map(|input| carried[&(input, 4)]));
        let pings = outcome.log.iter().filter(|record| record.input.0 == 3);
        let worst = pings.map(|record| outcome.delay_ns(record)).max().unwrap();
        assert!(
            worst < 10 * FRAME_NS,
            "{}: a ping waited {worst} ns",
            algorithm.name
        );
    }
}

#[test]
fn one_flow_at_line_rate_builds_no_backlog() {
    for release in RELEASES {
        // Its 12 cells do not divide T, and its VOQ has no room for a backlog that grows.
        let fabric = format!("{ROUND_NUMBERS}\nrelease = '{release}'\nvoq_limit = '124 cells'");
        let outcome = simulate(2, &fabric, flow(0, 1, 1500, 12_000, 0..500 * MS));
        assert_eq!(outcome.counts.sent, (500 * MS).div_ceil(12_000));
        assert!(outcome.counts.delay_ns.max() < 3 * FRAME_NS);
    }
}

/// Each input at line rate, to all other outputs in turn.
fn all_to_all(ports: u16, until_ns: u64) -> Vec<Offer> {
    let packets = |input: u16| {
        let outputs = (0..ports).filter(move |&output| output != input).cycle();
        (0..until_ns)
            .step_by(4000)
            .zip(outputs)
            .map(move |(at, output)| offer(at, input, output, 500))
    };
    (0..ports).flat_map(packets).collect()
}

#[test]
fn all_to_all_overload_fills_the_frame_and_is_shared_evenly() {
    // At S = 1, C = 5: seven configurations would leave 65 of 100 slots for holds, and one leaves 95.
    let outcome = simulate(
        8,
        &format!("{ROUND_NUMBERS}\nspeedup = 1\nvoq_limit = '200 cells'"),
        all_to_all(8, 60 * MS),
    );
    let carried = outcome.carried(20 * MS..60 * MS);
    assert_eq!(carried.len(), 56);
    assert!(carried.values().sum::<u64>() >= 8 * 400 * 90, "{carried:?}");
    assert_within_three_percent(carried.into_values());
}

#[test]
fn when_the_dark_times_do_not_fit_the_oldest_go_first() {
    let fabric =
        "cell_size = 125\nframe = '100us'\nreconfiguration_delay = '30us'\nvoq_limit = '200 cells'";
    let mut trace = all_to_all(8, 100 * MS);
    trace.extend(flow(8, 0, 100, 1_030_000, 0..100 * MS));
    let outcome = simulate(9, fabric, trace);
    let carried = outcome.carried(20 * MS..100 * MS);
    let heavy: Vec<u64> = carried
        .iter()
        .filter(|(voq, _)| voq.0 != 8)
        .map(|(_, &cells)| cells)
        .collect();
    assert_eq!(heavy.len(), 56);
    assert!(heavy.iter().sum::<u64>() >= 8 * 800 * 50, "{carried:?}");
    // Each is served in every seventh or eighth frame.
    assert!(
        heavy.iter().all(|cells| (10_000..11_500).contains(cells)),
        "{carried:?}"
    );
    for ping in outcome.log.iter().filter(|record| record.input.0 == 8) {
        assert!(outcome.delay_ns(ping) < (3 + 9) * FRAME_NS, "{ping:?}");
    }
}

#[test]
fn more_queues_than_slots_take_turns() {
    let fabric = "cell_size = 1518\nline_rate = '12144Mbps'\nframe = '4us'\nreconfiguration_delay = 0\nvoq_limit = '8 cells'";
    let trace = (0..7).flat_map(|input| flow(input, 7, 1518, 1000, 0..4 * MS));
    let carried = simulate(8, fabric, trace.collect()).carried(MS..4 * MS);
    assert_eq!((carried.len(), carried.values().sum::<u64>()), (7, 3000));
    assert_within_three_percent(carried.into_values());
}

#[test]
fn a_broadcast_storm_leaves_room_for_a_light_flow() {
    let storm = |input: u16| {
        let outputs: Vec<u16> = (0..4).filter(|&output| output != input).collect();
        flow(input, 0, 125, 1000, 0..20 * MS)
            .into_iter()
            .map(move |packet| Offer {
                outputs: outputs.clone(),
                ..packet
            })
    };
    let trace = storm(0)
        .chain(storm(1))
        .chain(flow(2, 3, 200, 91_000, 0..20 * MS));
    let outcome = simulate(4, ROUND_NUMBERS, trace.collect());
    assert_light_flow_is_unharmed(&outcome, 2);
    assert_eq!(outcome.counts.flood_copies, 2 * 2 * 20_000);
    let carried = outcome.carried(5 * MS..20 * MS);
    assert_within_three_percent([(0, 2), (0, 3), (1, 2), (1, 3)].map(|voq| carried[&voq]));
}

#[test]
fn a_host_that_floods_its_own_line_costs_the_others_nothing() {
    let others = flow(2, 3, 700, 9000, 0..20 * MS);
    let fabric = format!("{ROUND_NUMBERS}\nline_queue = 50");
    let alone = simulate(4, &fabric, others.clone());
    let beside = simulate(
        4,
        &fabric,
        [flow(0, 1, 1250, 500, 0..20 * MS), others].concat(),
    );
    let departures = beside
        .log
        .iter()
        .filter(|record| record.input.0 == 2)
        .map(|record| record.departure_ns);
    assert_eq!(departures.collect::<Vec<_>>(), alone.departures());
    assert_eq!(beside.carried(MS..20 * MS)[&(0, 1)], 19_000);
    assert_eq!(
        beside.counts.dropped.total(),
        beside.counts.dropped.get(DropReason::LineFull)
    );
}

#[test]
fn delay_returns_to_normal_after_an_overload() {
    for release in RELEASES {
        let fabric = format!("{ROUND_NUMBERS}\nrelease = '{release}'\nvoq_limit = '1000 cells'");
        let calm: Vec<Offer> = (0..3)
            .flat_map(|input| flow(input, 4, 500, 25_000, 10 * MS..40 * MS))
            .collect();
        let late = |outcome: Outcome| -> Vec<u64> {
            outcome
                .log
                .iter()
                .filter(|record| record.received_ns >= 30 * MS)
                .map(|record| record.departure_ns)
                .collect()
        };
        let after_incast = simulate(5, &fabric, [incast(10 * MS), calm.clone()].concat());
        let undisturbed = late(simulate(5, &fabric, calm));
        assert_eq!(undisturbed.len(), 3 * 400);
        assert_eq!(late(after_incast), undisturbed);
    }
}

#[test]
fn an_overloaded_voq_leaves_buffers_to_the_others_of_its_input() {
    let trace = [
        flow(0, 2, 125, 2000, 0..20 * MS),
        flow(1, 2, 125, 1000, 0..20 * MS),
        flow(3, 2, 125, 1000, 0..20 * MS),
        flow(0, 3, 125, 50_000, 0..20 * MS),
    ];
    let outcome = simulate(
        4,
        &format!("{ROUND_NUMBERS}\n[runtime]\nbuffers = 300"),
        trace.concat(),
    );
    assert!(outcome.counts.dropped.get(DropReason::NoBuffer) > 0);
    assert!(
        outcome
            .log
            .iter()
            .all(|record| record.output.0 != 3 || record.dropped.is_none())
    );
}

#[test]
fn ecn_marks_the_packets_that_find_more_than_the_threshold_waiting() {
    let outcome = simulate(
        2,
        &format!("{ROUND_NUMBERS}\necn_threshold = '30 cells'"),
        flow(0, 1, 1250, 10_000, 0..80_000),
    );
    assert_eq!((outcome.counts.ecn_marked, outcome.counts.sent), (4, 8));
}
