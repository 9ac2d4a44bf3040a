//! Lines that are offered more than they can carry, over many settings.

use std::ops::Range;

use optiq_config::Release;

use crate::fabrics::{BOUNDED, Fabric, live_schedulers};
use crate::traffic::{Offer, Outcome, flow, offer};

const PORTS: [u16; 12] = [3, 4, 5, 9, 17, 26, 27, 33, 38, 50, 64, 130];
const PACKET: u32 = 1472;
const JUMBO: u32 = 9014;
const PING: u32 = 98;
/// The frames in which the outputs are watched. The traffic ends with them.
const WATCHED: Range<u64> = 6..46;

/// Whether a frame with so many configurations has time for 98% of T and a packet.
fn can_fill(fabric: &Fabric, configurations: u64, bytes: u32) -> bool {
    let packet = fabric.model.timing.cells(bytes).0;
    100 * fabric.lit(configurations) >= 98 * fabric.frame() + 100 * packet
}

/// Three frames at line rate, and then twice an even share among so many.
fn backlogged(fabric: &Fabric, input: u16, output: u16, bytes: u32, sharers: u16) -> Vec<Offer> {
    let gap_ns = fabric.packet_ns(bytes) * u64::from(sharers / 2).max(1);
    let later = flow(
        input,
        output,
        bytes,
        gap_ns,
        fabric.at(3)..fabric.at(WATCHED.end),
    );
    [fabric.at_line_rate(input, output, bytes, 3), later].concat()
}

fn incast(fabric: &Fabric, senders: Range<u16>, output: u16, bytes: u32) -> Vec<Offer> {
    let count = senders.len() as u16;
    let packets = |input| backlogged(fabric, input, output, bytes, count);
    senders.flat_map(packets).collect()
}

fn storm(fabric: &Fabric, input: u16, senders: u16) -> Vec<Offer> {
    let mut packets = backlogged(fabric, input, 0, PACKET, senders);
    for packet in &mut packets {
        packet.outputs = (0..fabric.ports).filter(|&port| port != input).collect();
    }
    packets
}

#[track_caller]
fn assert_busy(fabric: &Fabric, outcome: &Outcome, outputs: Range<u16>) {
    let (carried, slots) = (
        outcome.carried(fabric.at(WATCHED.start)..fabric.at(WATCHED.end)),
        WATCHED.count() as u64 * fabric.frame(),
    );
    for output in outputs {
        let voqs = carried.iter().filter(|(voq, _)| voq.1 == output);
        let cells: u64 = voqs.map(|(_, cells)| cells).sum();
        assert!(
            100 * cells >= 98 * slots,
            "output {output} sent {cells} in {slots} slots with {fabric}"
        );
    }
}

fn ping(fabric: &Fabric, input: u16, output: u16) -> Vec<Offer> {
    flow(
        input,
        output,
        PING,
        fabric.at(1) * 103 / 100,
        0..fabric.at(WATCHED.end),
    )
}

/// A light VOQ needs a configuration within a quarter of the frame.
fn has_room_for_a_ping(fabric: &Fabric) -> bool {
    let Fabric { model, ports, .. } = fabric;
    *ports > 3 && 4 * (model.delay + model.timing.cells(PING)).0 <= model.timing.room.0
}

/// An eager output may finish a batch that fits a part of a packet later than was planned.
fn eager_slack_ns(fabric: &Fabric, bytes: u32) -> u64 {
    u64::from(fabric.model.release == Release::Eager) * fabric.packet_ns(bytes)
}

#[track_caller]
fn assert_pings_keep_the_bound(fabric: &Fabric, outcome: &Outcome, slack_ns: u64, from_frame: u64) {
    let bound_ns = fabric.at(3) + slack_ns;
    let pings = outcome.log.iter().filter(|record| record.bytes == PING);
    let pings: Vec<_> = pings
        .filter(|ping| ping.received_ns >= fabric.at(from_frame))
        .collect();
    assert!(pings.len() > 20);
    let late = pings
        .iter()
        .find(|ping| ping.dropped.is_some() || outcome.delay_ns(ping) > bound_ns);
    assert!(late.is_none(), "{late:?} with {fabric}");
}

#[test]
fn an_incast_fills_its_output_wherever_a_schedule_can() {
    let defaults = [2, 33, 38, 64, 256, 1024].map(|ports| Fabric::new(ports, ""));
    let drawn = Fabric::drawn(60, &PORTS, &BOUNDED, |it| can_fill(it, 1, PACKET));
    for fabric in drawn.iter().chain(&defaults) {
        let outcome = fabric.run(incast(fabric, 1..fabric.ports, 0, PACKET));
        assert_busy(fabric, &outcome, 0..1);
    }
}

#[test]
fn an_incast_is_shared_evenly_but_for_the_turns_at_either_end() {
    const FRAMES: u64 = 600;
    let defaults = [38, 64, 130].map(|ports| Fabric::new(ports, ""));
    let drawn = Fabric::drawn(6, &PORTS, &BOUNDED, |_| true);
    for fabric in drawn.iter().chain(&defaults) {
        // From twice to four times an even share, after a start that fills the VOQs.
        let gap_ns =
            |input| fabric.packet_ns(PACKET) * u64::from(fabric.ports / (2 + input % 3)).max(1);
        let trace = (1..fabric.ports).flat_map(|input| {
            let later = flow(
                input,
                0,
                PACKET,
                gap_ns(input),
                fabric.at(3)..fabric.at(FRAMES),
            );
            [fabric.at_line_rate(input, 0, PACKET, 3), later].concat()
        });
        let outcome = fabric.run(trace.collect());
        let mut line: Vec<_> = outcome
            .sent()
            .filter(|it| it.departure_ns < fabric.at(FRAMES))
            .collect();
        line.sort_by_key(|record| record.departure_ns);
        let turns = line.chunk_by(|one, next| one.input == next.input);
        let turn = turns.map(<[_]>::len).max().unwrap();
        let shares =
            (1..fabric.ports).map(|input| line.iter().filter(|it| it.input.0 == input).count());
        let (least, most) = (shares.clone().min().unwrap(), shares.max().unwrap());
        assert!(
            least > 0 && 100 * most <= 103 * least + 200 * turn,
            "{least} to {most} packets in turns of {turn} with {fabric}"
        );
    }
}

#[test]
fn a_light_flow_beside_an_incast_keeps_the_bound() {
    let defaults = [64, 256, 1024].map(|ports| Fabric::new(ports, ""));
    let drawn = Fabric::drawn(60, &PORTS, &BOUNDED, has_room_for_a_ping);
    for (fabric, bytes) in (defaults.iter().chain(&drawn)).zip([PACKET, JUMBO].into_iter().cycle())
    {
        // To the busy output, back, and from a busy input.
        let pings = [(1, 0), (0, 1), (2, 3)].map(|(from, to)| ping(fabric, from, to));
        let outcome =
            fabric.run([incast(fabric, 2..fabric.ports, 0, bytes), pings.concat()].concat());
        assert_pings_keep_the_bound(fabric, &outcome, eager_slack_ns(fabric, bytes), 0);
        if can_fill(fabric, 3, bytes) {
            assert_busy(fabric, &outcome, 0..1);
        }
    }
}

#[test]
fn a_light_flow_keeps_the_bound_once_a_slight_overload_has_built_up() {
    for fabric in &Fabric::drawn(40, &PORTS, &BOUNDED, has_room_for_a_ping) {
        // A quarter more than the output's rate, which makes a backlog of 3T in twelve frames.
        let gap_ns = fabric.packet_ns(PACKET) * u64::from(fabric.ports - 2) * 4 / 5;
        let heavy = (2..fabric.ports)
            .flat_map(|input| flow(input, 0, PACKET, gap_ns, 0..fabric.at(WATCHED.end)));
        let outcome = fabric.run(heavy.chain(ping(fabric, 1, 0)).collect());
        assert_pings_keep_the_bound(fabric, &outcome, eager_slack_ns(fabric, PACKET), 16);
    }
}

#[test]
fn incasts_of_different_sizes_all_fill_their_outputs() {
    for fabric in &Fabric::drawn(40, &PORTS[3..], &BOUNDED, |it| can_fill(it, 1, PACKET)) {
        let ports = fabric.ports;
        let edges = [0, ports / 2, ports - 3, ports - 1, ports];
        let trace = (edges.windows(2).zip(0..))
            .flat_map(|(edges, output)| incast(fabric, edges[0]..edges[1], output, PACKET));
        assert_busy(fabric, &fabric.run(trace.collect()), 0..4);
    }
}

#[test]
fn many_thin_flows_do_not_idle_an_output_that_heavy_ones_could_fill() {
    for fabric in &Fabric::drawn(40, &PORTS[3..], &BOUNDED, |it| can_fill(it, 3, PACKET)) {
        let gap_ns = fabric.at(1) * u64::from(fabric.ports) / 40;
        let thin = (4..fabric.ports).flat_map(|input| {
            flow(
                input,
                0,
                PACKET,
                gap_ns,
                7919 * u64::from(input)..fabric.at(WATCHED.end),
            )
        });
        let outcome = fabric.run(thin.chain(incast(fabric, 1..4, 0, PACKET)).collect());
        assert_busy(fabric, &outcome, 0..1);
    }
}

#[test]
fn all_to_all_overload_fills_every_output() {
    let drawn = Fabric::drawn(16, &PORTS[..6], &BOUNDED, |it| can_fill(it, 3, PACKET));
    for fabric in drawn.iter().chain([&Fabric::new(38, "")]) {
        let trace = (0..fabric.ports).flat_map(|input| storm(fabric, input, fabric.ports));
        assert_busy(fabric, &fabric.run(trace.collect()), 0..fabric.ports);
    }
}

#[test]
fn a_light_flow_beside_a_broadcast_storm_keeps_the_bound_to_a_packet_a_sender() {
    for fabric in &Fabric::drawn(20, &PORTS[..6], &BOUNDED, has_room_for_a_ping) {
        let storms = (2..fabric.ports).flat_map(|input| storm(fabric, input, fabric.ports - 2));
        let outcome = fabric.run(storms.chain(ping(fabric, 1, 0)).collect());
        let half_across_ns = u64::from(fabric.ports - 2) * fabric.packet_ns(PACKET);
        assert_pings_keep_the_bound(fabric, &outcome, half_across_ns, 4);
    }
}

#[test]
fn one_input_that_sends_to_all_outputs_keeps_its_rate() {
    for ports in [17, 33, 38, 64] {
        let (fabric, frames) = (Fabric::new(ports, "voq_limit = '1000 cells'"), 200);
        let packets = fabric.at_line_rate(0, 0, PACKET, frames).into_iter();
        let trace = (packets.zip((1..ports).cycle()))
            .map(|(packet, output)| offer(packet.received_ns, 0, output, PACKET));
        let counts = fabric.run(trace.collect()).counts;
        assert!(
            counts.dropped.total() == 0 && counts.delay_ns.max() < fabric.at(20),
            "{} {} {fabric}",
            counts.dropped.total(),
            counts.delay_ns.max()
        );
    }
}

#[test]
fn no_queue_starves_and_delay_returns_to_normal() {
    for fabric in &Fabric::drawn(60, &PORTS[1..5], &live_schedulers(), |_| true) {
        let (ports, turns) = (fabric.ports, 4 * u64::from(fabric.ports) + 4);
        let heavy = (2..ports).flat_map(|input| fabric.at_line_rate(input, 0, JUMBO, 3 * turns));
        // Long after the largest backlog has gone.
        let calm = offer(fabric.at(100_000), 1, 0, PING);
        let trace = heavy.chain([offer(fabric.at(turns), 1, 0, PING), calm.clone()]);
        let outcome = fabric.run(trace.collect());
        let pings = outcome.sent().filter(|record| record.bytes == PING);
        let delays: Vec<u64> = pings.map(|record| outcome.delay_ns(record)).collect();
        let alone = fabric.run(vec![calm]);
        let normal_ns = alone.delay_ns(&alone.log[0]);
        assert!(
            delays[0] < fabric.at(2 * u64::from(ports) + 4),
            "{delays:?} with {fabric}"
        );
        // The rotor's cycle goes on from where it was.
        assert!(
            delays[1] == normal_ns
                || (fabric.text.contains("rotor") && delays[1] < fabric.at(u64::from(ports) + 4)),
            "{delays:?} {normal_ns} with {fabric}"
        );
        assert!(outcome.counts.overloaded_frames >= 2 * turns, "{fabric}");
    }
}
