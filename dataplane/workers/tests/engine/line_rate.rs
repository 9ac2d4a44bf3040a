//! Traffic that takes all of its lines and no more, over many settings.

use fastrand::Rng;
use optiq_model::DropReason;

use crate::fabrics::{BOUNDED, Fabric};
use crate::traffic::{Offer, flow, offer};

const PORTS: [u16; 6] = [2, 3, 5, 8, 17, 38];
const FRAMES: u64 = 40;
const SIZES: [&[u32]; 5] = [&[1472], &[1514], &[9014], &[65_000], &[60, 590, 1514, 9014]];

/// Packets back to back, each of one of these sizes.
fn full_line(fabric: &Fabric, input: u16, output: u16, sizes: &[u32]) -> Vec<Offer> {
    let (mut random, mut now_ns) = (Rng::with_seed(input.into()), 0);
    let next = || {
        let bytes = *random.choice(sizes).unwrap();
        let packet = offer(now_ns, input, output, bytes);
        now_ns += fabric.packet_ns(bytes);
        packet
    };
    let packets = std::iter::repeat_with(next);
    packets
        .take_while(|packet| packet.received_ns < fabric.at(FRAMES))
        .collect()
}

fn has_time_for_a_line(fabric: &Fabric) -> bool {
    fabric.lit(1) >= fabric.frame()
}

#[track_caller]
fn assert_carried_with_ease(fabric: &Fabric, trace: Vec<Offer>, sizes: &[u32]) {
    let offered = trace.len() as u64;
    let counts = fabric.run(trace).counts;
    assert!(
        (counts.sent, counts.overloaded_frames) == (offered, 0),
        "{} {} {sizes:?} with {fabric}",
        offered - counts.sent,
        counts.overloaded_frames
    );
    let largest_ns = fabric.packet_ns(*sizes.iter().max().unwrap());
    assert!(
        counts.delay_ns.max() < fabric.at(3) + largest_ns,
        "{} {sizes:?} with {fabric}",
        counts.delay_ns.max()
    );
}

#[test]
fn one_flow_at_line_rate_is_neither_dropped_nor_overload() {
    // The others cut even a lone flow into several configurations.
    let schedulers = ["greedy", "refined", "bvn", "solstice", "eclipse"];
    let fabrics = Fabric::drawn(200, &PORTS, &schedulers, has_time_for_a_line);
    for (fabric, sizes) in fabrics.iter().zip(SIZES.into_iter().cycle()) {
        assert_carried_with_ease(fabric, full_line(fabric, 0, 1, sizes), sizes);
    }
}

#[test]
fn a_permutation_at_line_rate_is_neither_dropped_nor_overload() {
    let fabrics = Fabric::drawn(60, &PORTS, &BOUNDED, has_time_for_a_line);
    for (fabric, sizes) in fabrics.iter().zip(SIZES.into_iter().cycle()) {
        let flows = (0..fabric.ports)
            .flat_map(|input| full_line(fabric, input, (input + 1) % fabric.ports, sizes));
        assert_carried_with_ease(fabric, flows.collect(), sizes);
    }
}

#[test]
fn a_flow_that_the_fabric_has_no_time_for_is_overload_and_gets_what_there_is() {
    let is_short = |it: &Fabric| 100 * it.lit(1) < 98 * it.frame();
    for fabric in &Fabric::drawn(30, &PORTS, &BOUNDED, is_short) {
        let outcome = fabric.run(full_line(fabric, 0, 1, &[1472]));
        assert!(outcome.counts.overloaded_frames >= FRAMES, "{fabric}");
        let carried = outcome.carried(fabric.at(5)..fabric.at(35))[&(0, 1)];
        assert!(
            carried.abs_diff(30 * fabric.lit(1)) < 48,
            "{carried} with {fabric}"
        );
    }
}

#[test]
fn an_output_that_is_offered_a_little_more_than_its_rate_is_overloaded() {
    for fabric in &Fabric::drawn(30, &PORTS[1..], &BOUNDED, |it| it.lit(2) >= it.frame()) {
        let rival = |share: u64| {
            let packets = full_line(fabric, 2, 1, &[1472]).into_iter();
            packets.step_by(share as usize)
        };
        let half = full_line(fabric, 0, 1, &[1472]).into_iter().step_by(2);
        let exact = fabric.run(half.chain(rival(2)).collect()).counts;
        assert!(
            (exact.overloaded_frames, exact.dropped.total()) == (0, 0),
            "{} {fabric}",
            exact.overloaded_frames
        );
        // Eager release has a frame of the line in hand, which a tenth more uses up in ten.
        let more = full_line(fabric, 0, 1, &[1472])
            .into_iter()
            .chain(rival(10));
        let counts = fabric.run(more.collect()).counts;
        assert!(
            counts.overloaded_frames >= FRAMES - 12,
            "{} {fabric}",
            counts.overloaded_frames
        );
    }
}

#[test]
fn a_host_that_sends_faster_than_its_line_changes_nothing_for_the_others() {
    for fabric in &Fabric::drawn(30, &PORTS[2..], &BOUNDED, has_time_for_a_line) {
        let fabric = &Fabric::new(fabric.ports, &format!("{}\nline_queue = 50", fabric.text));
        let others = full_line(fabric, 2, 3, SIZES[4]).into_iter().step_by(2);
        let flood = flow(0, 1, 1472, fabric.packet_ns(1472) / 3, 0..fabric.at(FRAMES));
        let alone = fabric.run(others.clone().collect());
        let beside = fabric.run(others.chain(flood).collect());
        assert!(beside.counts.dropped.get(DropReason::LineFull) > 0);
        let theirs = beside.log.iter().filter(|record| record.input.0 == 2);
        let departures: Vec<u64> = theirs.map(|record| record.departure_ns).collect();
        assert!(departures == alone.departures(), "{fabric}");
    }
}
