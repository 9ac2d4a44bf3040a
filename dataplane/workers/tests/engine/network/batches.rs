//! A batch scheduler over several uplinks, and the ideal packet switch.

use fastrand::Rng;
use optiq_model::{DropReason, Record};

use crate::traffic::{FRAME_NS, Offer, ROUND_NUMBERS, flow, offer, simulate};

#[test]
fn with_one_uplink_and_one_host_a_network_is_the_switch() {
    for seed in 0..60 {
        let mut random = Rng::with_seed(seed);
        let (ports, gap_ns) = (
            random.u16(2..9),
            random.choice([1500, 4000, 20_000]).unwrap(),
        );
        let packet = |number: u64| {
            let input = random.u16(..ports);
            offer(
                number * gap_ns,
                input,
                (input + random.u16(1..ports)) % ports,
                random.u32(1..1519),
            )
        };
        let trace = Vec::from_iter((0..400).map(packet));
        let fabric = format!(
            "{ROUND_NUMBERS}\nrelease = '{}'\nscheduler = '{}'\nspeedup = {}",
            random.choice(["phased", "eager"]).unwrap(),
            random
                .choice(["greedy", "refined", "solstice", "rotor", "bvn"])
                .unwrap(),
            random.choice(["1", "1.5", "2"]).unwrap(),
        );
        let switch = simulate(ports.into(), &fabric, trace.clone());
        let network = simulate(ports.into(), &format!("{fabric}\n[network]"), trace);
        let direct = switch
            .log
            .iter()
            .map(|&record| Record { hops: 1, ..record });
        assert_eq!(network.log, Vec::from_iter(direct), "seed {seed}: {fabric}");
        assert_eq!(
            network.counts.overloaded_frames,
            switch.counts.overloaded_frames
        );
    }
}

/// Batches that have a schedule of at most kT − (k − 1)·C/2 by node, and at most T cells on each line.
fn admissible(
    [nodes, hosts, uplinks]: [usize; 3],
    has_local: bool,
    random: &mut Rng,
) -> Vec<Offer> {
    let (mut trace, ports) = (Vec::new(), nodes * hosts);
    for frame in 0..12 {
        let (mut sent, mut received) = (vec![0; ports], vec![0; ports]);
        let mut room = 100 * uplinks - 5 * (uplinks - 1);
        let mut is_used = vec![false; nodes * nodes];
        while room > 10 {
            let hold = random.usize(1..=room - 10).min(random.usize(1..400));
            let mut peers = Vec::from_iter(0..nodes);
            random.shuffle(&mut peers);
            room -= 10 + hold;
            for (node, peer) in peers.into_iter().enumerate() {
                if (node == peer && !has_local)
                    || std::mem::replace(&mut is_used[node * nodes + peer], true)
                {
                    continue;
                }
                let mut left = hold;
                for _ in 0..hold {
                    let [input, output] = [node, peer].map(|it| it * hosts + random.usize(..hosts));
                    let cells = random
                        .usize(1..13)
                        .min(left)
                        .min(100 - sent[input].max(received[output]));
                    if cells > 0 {
                        trace.push(offer(
                            frame * FRAME_NS,
                            input as u16,
                            output as u16,
                            125 * cells as u32,
                        ));
                        (sent[input], received[output], left) =
                            (sent[input] + cells, received[output] + cells, left - cells);
                    }
                }
            }
        }
    }
    trace
}

#[test]
fn admissible_traffic_waits_under_three_frames_and_a_hop_or_a_frame_and_a_hop_more_beside_local_traffic()
 {
    let mut longest_ns = 0;
    for seed in 0..300 {
        let mut random = Rng::with_seed(seed);
        let size @ [nodes, hosts, uplinks] =
            [random.usize(2..10), random.usize(1..7), random.usize(1..7)];
        let (has_local, hop_us) = (seed % 3 == 0, random.choice([0, 7, 130]).unwrap());
        let fabric = format!(
            "{ROUND_NUMBERS}\nscheduler = '{}'\n[network]\nhosts_per_node = {hosts}\nuplinks = {uplinks}\nhop_delay = '{hop_us}us'",
            random.choice(["greedy", "refined"]).unwrap()
        );
        let outcome = simulate(
            nodes * hosts,
            &fabric,
            admissible(size, has_local, &mut random),
        );
        let counts = &outcome.counts;
        assert_eq!(
            (counts.dropped.total(), counts.overloaded_frames),
            (0, 0),
            "seed {seed}"
        );
        assert_eq!(counts.delay_bound_ns, 3 * FRAME_NS + 1000 * hop_us);
        let bound_ns = counts.delay_bound_ns
            + if has_local {
                FRAME_NS + 1000 * hop_us
            } else {
                0
            };
        let delay_ns = outcome
            .log
            .iter()
            .map(|it| outcome.delay_ns(it))
            .max()
            .unwrap_or(0);
        assert!(delay_ns < bound_ns, "seed {seed}: {delay_ns}");
        longest_ns = longest_ns.max(delay_ns.saturating_sub(1000 * hop_us));
    }
    assert!(longest_ns > 2 * FRAME_NS + FRAME_NS / 2);
}

#[test]
fn a_configuration_that_is_cut_crosses_on_two_uplinks_at_once() {
    // L = 10 + 40, so each of two uplinks is dark for 10 cell times and carries 20 cells.
    let trace = (0..4)
        .map(|input| offer(0, input, 4 + input, 1250))
        .collect();
    let fabric =
        format!("{ROUND_NUMBERS}\nrelease = 'eager'\n[network]\nhosts_per_node = 4\nuplinks = 2");
    let outcome = simulate(8, &fabric, trace);
    assert_eq!(outcome.counts.uplink_cells, [20, 20, 0, 0]);
    assert_eq!(outcome.departures(), [120_000, 125_000, 125_000, 125_000]);
}

#[test]
fn overloaded_uplinks_carry_all_that_they_can() {
    for (uplinks, cells_a_frame) in [(1, 90), (2, 180), (3, 270), (5, 400)] {
        let trace =
            (0..4).flat_map(|input| flow(input, 4 + input, 1250, 10_000, 0..100 * FRAME_NS));
        let fabric = format!(
            "cell_size = 125\nframe = '100us'\nreconfiguration_delay = '10us'\nspeedup = 1\n\
             [network]\nhosts_per_node = 4\nuplinks = {uplinks}"
        );
        let carried = simulate(8, &fabric, trace.collect()).carried(20 * FRAME_NS..80 * FRAME_NS);
        assert!(
            carried.values().sum::<u64>().abs_diff(60 * cells_a_frame) <= 40,
            "{carried:?}"
        );
    }
}

#[test]
fn the_ideal_switch_queues_only_at_its_outputs() {
    let trace = vec![
        offer(0, 2, 0, 1000),
        offer(0, 1, 0, 1000),
        offer(0, 3, 0, 1000),
        offer(0, 0, 1, 250),
    ];
    let fabric = format!(
        "{ROUND_NUMBERS}\nscheduler = 'ideal'\nvoq_limit = '20 cells'\necn_threshold = '7 cells'"
    );
    for more in [
        "",
        "[network]\nhosts_per_node = 2\ntopology = 'opera'\nhop_delay = '9us'",
    ] {
        let outcome = simulate(4, &format!("{fabric}\n{more}"), trace.clone());
        assert_eq!(outcome.departures(), [24_000, 16_000, 0, 4000]);
        assert_eq!(
            (outcome.log[2].dropped, outcome.counts.ecn_marked),
            (Some(DropReason::VoqFull), 1)
        );
    }
}
