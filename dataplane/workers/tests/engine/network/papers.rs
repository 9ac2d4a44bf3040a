//! The figures that the papers' networks must reach.

use std::collections::BTreeSet;

use fastrand::Rng;
use optiq_control::{Model, Scheduling};

use optiq_model::{Record, Snapshot};

use super::MICROSECOND_SLOTS;
use crate::traffic::{Offer, Outcome, offer, settings, simulate};

/// A slice is 50 slots, of which 48 are lit.
const SLICES: &str =
    "slice = '50us'\nreconfiguration_delay = '2us'\nvoq_limit = '100MB'\n[network]";
const LIT: f64 = 48.0 / 50.0;

fn network(keys: &str) -> String {
    format!("{MICROSECOND_SLOTS}\n{SLICES}\n{keys}")
}

/// One-cell packets at even gaps. With no permutation each input sends to all others in turn.
fn load(nodes: usize, permutation: Option<&[usize]>, share: f64, slots: u64) -> Vec<Offer> {
    let packet = |number: u64, input: usize| {
        let uniform = (input + 1 + number as usize % (nodes - 1)) % nodes;
        let output = permutation.map_or(uniform, |outputs| outputs[input]);
        offer(
            (number as f64 * 1000.0 / share) as u64,
            input as u16,
            output as u16,
            125,
        )
    };
    let numbers = 0..(slots as f64 * share) as u64;
    numbers
        .flat_map(|number| (0..nodes).map(move |input| packet(number, input)))
        .collect()
}

/// The packets that were in the network at the middle of a load, and at its end.
fn backlogs(outcome: &Outcome, slots: u64) -> [f64; 2] {
    [slots / 2, slots].map(|slot| {
        let is_inside = |it: &&Record| it.arrival.0 <= slot && it.departure_ns > 1000 * slot;
        outcome.log.iter().filter(is_inside).count() as f64
    })
}

/// Runs a share of the lit time for twice so many slices, and says whether the queues stayed level.
fn carries(
    nodes: usize,
    keys: &str,
    permutation: Option<&[usize]>,
    share: f64,
    slices: u64,
) -> (bool, Snapshot) {
    let slots = 2 * 50 * slices;
    let outcome = simulate(
        nodes,
        &network(keys),
        load(nodes, permutation, share * LIT, slots),
    );
    assert_eq!(outcome.counts.dropped.total(), 0);
    let [middle, end] = backlogs(&outcome, slots);
    (
        end - middle < 0.005 * outcome.log.len() as f64,
        outcome.counts,
    )
}

fn derangement(nodes: usize, seed: u64) -> Vec<usize> {
    optiq_control::Random(seed).derangement(nodes)
}

#[test]
fn a_rotor_carries_what_is_derived_for_each_routing_and_no_more() {
    for nodes in [3, 4, 8, 13, 20] {
        let n = nodes as f64;
        for (routing, uniform, permuted, most_hops) in [
            ("direct", 1.0, 1.0 / (n - 1.0), 1),
            ("vlb", (n - 1.0) / (2.0 * n - 3.0), 0.5, 2),
            ("rotorlb", 1.0, n / (2.0 * (n - 1.0)), 2),
        ] {
            let keys = format!("topology = 'rotor'\nrouting = '{routing}'");
            let (ring, random) = (Vec::from_iter((1..nodes).chain([0])), derangement(nodes, 1));
            for (pattern, figure) in [
                (None, uniform),
                (Some(&ring[..]), permuted),
                (Some(&random[..]), permuted),
            ] {
                let cycles = (240 / (nodes as u64 - 1)).max(16);
                let run = |part| {
                    carries(
                        nodes,
                        &keys,
                        pattern,
                        part * figure,
                        cycles * (nodes as u64 - 1),
                    )
                };
                let (is_carried, counts) = run(0.95);
                assert!(is_carried, "{nodes} nodes, {routing}, {pattern:?}");
                assert_eq!(counts.hops.len(), most_hops + 1);
                // Under vlb one packet in N − 1 is lucky in its first hop, which the half leaves out.
                let is_exact = routing != "vlb" || pattern.is_none();
                assert!(
                    !is_exact || !run(1.05).0,
                    "{nodes} nodes, {routing}, {pattern:?}"
                );
            }
        }
    }
}

#[test]
fn shale_carries_any_permutation_in_at_most_two_hops_for_each_dimension() {
    for (radix, dimensions) in [(4_usize, 2), (5, 2), (8, 2), (3, 3), (4, 3), (2, 4), (2, 6)] {
        let nodes = radix.pow(dimensions);
        let digits = |node: usize| (0..dimensions).map(move |it| node / radix.pow(it) % radix);
        let reversed = |node| digits(node).fold(0, |sum, digit| sum * radix + digit);
        let keys = format!("topology = 'shale'\nrouting = 'vlb'\ndimensions = {dimensions}");
        for permutation in [
            Vec::from_iter((0..nodes).map(reversed)),
            Vec::from_iter((0..nodes).rev()),
            Vec::from_iter((1..nodes).chain([0])),
            derangement(nodes, 2),
        ] {
            let (figure, cycle) = (
                0.5 / f64::from(dimensions),
                (radix as u64 - 1) * u64::from(dimensions),
            );
            let (is_carried, counts) =
                carries(nodes, &keys, Some(&permutation), 0.95 * figure, 30 * cycle);
            assert!(
                is_carried,
                "{nodes} nodes, {dimensions} dimensions, {permutation:?}"
            );
            assert!(counts.hops.len() <= 2 * dimensions as usize + 1);
        }
    }
}

#[test]
fn shale_runs_with_1024_nodes() {
    for dimensions in [2, 5, 10] {
        let mut random = Rng::with_seed(1);
        let trace =
            (0..3000).map(|at| offer(100 * at, random.u16(..1024), random.u16(..1024), 1500));
        let keys = format!("topology = 'shale'\nrouting = 'vlb'\ndimensions = {dimensions}");
        let counts = simulate(1024, &network(&keys), trace.collect()).counts;
        assert_eq!(counts.sent, 3000);
        assert!((dimensions + 2..=2 * dimensions + 1).contains(&counts.hops.len()));
    }
}

/// By row, node and uplink.
fn rows(model: &Model) -> Vec<Vec<Vec<Option<usize>>>> {
    let Scheduling::Sliced(sliced) = &model.scheduling else {
        unreachable!()
    };
    let timetable = sliced.timetable();
    let row = |row| {
        Vec::from_iter(timetable.row(row))
            .chunks(timetable.uplinks)
            .map(Vec::from)
            .collect()
    };
    (0..timetable.rows).map(row).collect()
}

fn pairs(rows: &[Vec<Vec<Option<usize>>>]) -> Vec<(usize, usize)> {
    let nodes = rows.iter().flat_map(|row| row.iter().enumerate());
    nodes
        .flat_map(|(node, peers)| peers.iter().flatten().map(move |&peer| (node, peer)))
        .collect()
}

#[test]
fn a_rotor_deals_each_shift_once() {
    for (nodes, uplinks) in [(1, 1), (2, 1), (2, 3), (5, 2), (8, 3), (108, 6)] {
        let rows = rows(
            &settings(
                nodes,
                &network(&format!("topology = 'rotor'\nuplinks = {uplinks}")),
            )
            .1,
        );
        assert_eq!(rows.len(), (nodes - 1).div_ceil(uplinks).max(1));
        let pairs = pairs(&rows);
        assert_eq!(
            [pairs.len(), BTreeSet::from_iter(pairs).len()],
            [nodes * (nodes - 1); 2]
        );
    }
}

#[test]
fn opera_splits_all_pairs_changes_one_uplink_a_slice_and_stays_connected() {
    let sizes = (1..=20).flat_map(|nodes| (1..=5).map(move |uplinks| (nodes, uplinks)));
    for (nodes, uplinks) in sizes.chain([(32, 3), (33, 4), (64, 4), (108, 6), (130, 8), (40, 19)]) {
        let keys = format!("topology = 'opera'\nrouting = 'shortest'\nuplinks = {uplinks}");
        let model = settings(nodes, &network(&keys)).1;
        let rows = rows(&model);
        assert_eq!(BTreeSet::from_iter(pairs(&rows)).len(), nodes * (nodes - 1));
        for (number, row) in rows.iter().enumerate() {
            let before = &rows[(number + rows.len() - 1) % rows.len()];
            for (node, uplink) in (0..nodes).flat_map(|node| (0..uplinks).map(move |it| (node, it)))
            {
                assert!(row[node][uplink].is_none_or(|peer| row[peer][uplink] == Some(node)));
                assert!(uplink == number % uplinks || row[node][uplink] == before[node][uplink]);
            }
        }
        if uplinks >= 3 {
            assert_eq!(model.caveats(), [""; 0], "{nodes} nodes, {uplinks} uplinks");
        }
    }
}

#[test]
fn a_seed_fixes_operas_schedule_for_good() {
    let first_node = |seed| {
        let model = settings(
            8,
            &network(&format!("topology = 'opera'\nuplinks = 4\nseed = {seed}")),
        )
        .1;
        Vec::from_iter(
            rows(&model)
                .iter()
                .enumerate()
                .map(|(row, it)| it[0][row % 4].unwrap()),
        )
    };
    assert_eq!(
        [first_node(1), first_node(2)],
        [[1, 2, 3, 1, 4, 5, 7, 6], [6, 2, 7, 5, 4, 3, 1, 4]]
    );
}

#[test]
fn operas_paths_are_as_short_as_its_papers() {
    for (dark, seed, mean) in [
        ("10us", 1, 3.12),
        ("10us", 2, 3.12),
        ("0", 1, 2.80),
        ("0", 2, 2.80),
    ] {
        let fabric = format!(
            "line_rate = '100G'\nslice = '100us'\nreconfiguration_delay = '{dark}'\n[network]\nuplinks = 6\n\
             topology = 'opera'\nrouting = 'shortest'\nseed = {seed}"
        );
        // All pairs in every third slice, well before it ends.
        let pairs =
            (0..108).flat_map(|input| (1..108).map(move |shift| (input, (input + shift) % 108)));
        let starts = (0..108).step_by(3).map(|slice| 100_000 * slice);
        let trace = starts.flat_map(|ns| {
            pairs
                .clone()
                .map(move |(input, output)| offer(ns, input, output, 64))
        });
        let counts = simulate(108, &fabric, trace.collect()).counts;
        let crossed: u64 = (0..)
            .zip(&counts.hops)
            .map(|(hops, count)| hops * count)
            .sum();
        let (found, longer) = (
            crossed as f64 / counts.sent as f64,
            counts.hops.iter().skip(6).sum::<u64>(),
        );
        assert_eq!(counts.dropped.total(), 0);
        assert!(
            (found - mean).abs() < 0.03 && 1000 * longer < counts.sent,
            "{found}, {:?}",
            counts.hops
        );
    }
}

#[test]
fn shortest_uses_each_of_64_uplinks() {
    // One slice has a circuit between all pairs.
    let trace = (1..65).map(|output| offer(0, 0, output, 125)).collect();
    let counts = simulate(
        65,
        &network("topology = 'rotor'\nrouting = 'shortest'\nuplinks = 64"),
        trace,
    )
    .counts;
    assert_eq!(
        (&counts.hops[..], &counts.uplink_cells[..64]),
        (&[0, 64][..], &[1; 64][..])
    );
}

#[test]
fn bulk_gives_way_and_takes_what_is_left() {
    let keys = "topology = 'opera'\nuplinks = 4\nrouting = 'shortest'\nbulk_routing = 'rotorlb'\nhosts_per_node = 2";
    let bulk = load(8, None, 0.9, 20_000).into_iter().map(|it| Offer {
        input: 2 * it.input,
        outputs: vec![2 * it.outputs[0]],
        is_bulk: true,
        ..it
    });
    let pings = (0..200).map(|number| offer(97_000 * number, 1, 3 + 2 * (number % 7) as u16, 125));
    let outcome = simulate(16, &network(keys), bulk.chain(pings).collect());
    assert_eq!(outcome.counts.dropped.total(), 0);
    for record in &outcome.log {
        assert_eq!(record.is_bulk, record.input.0 != 1);
        match record.is_bulk {
            true => assert!(record.hops <= 2),
            // At each hop it waits for at most the cell that is under way.
            false => assert!(outcome.delay_ns(record) <= 1000 * (2 * u64::from(record.hops) + 1)),
        }
    }
}
