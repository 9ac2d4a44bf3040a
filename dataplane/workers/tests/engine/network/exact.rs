//! Every departure is that of the literal model, however time is stepped.

use std::collections::{BTreeMap, BTreeSet};

use fastrand::Rng;
use optiq_model::{Observer, Record, Simulation};

use super::case::ROUTINGS;
use super::literal::{Fate, Literal};
use super::{Case, MICROSECOND_SLOTS};
use crate::traffic::{Offer, offer, settings, simulate};

#[derive(Default)]
struct Heard {
    records: Vec<Record>,
    marked: BTreeSet<u64>,
}

impl Observer for Heard {
    fn packet(&mut self, record: &Record) {
        self.records.push(*record);
    }

    fn marked(&mut self, id: u64) {
        self.marked.insert(id);
    }
}

/// Steps from event to event, as a closed loop does. No packet may be heard of after it has left.
fn closely(ports: usize, fabric: &str, trace: &[Offer]) -> Heard {
    let (config, model) = settings(ports, fabric);
    let mut simulation = Simulation::new(&config, &model, Heard::default());
    let mut offers = (0..).zip(trace).peekable();
    loop {
        let (heard, offer_ns) = (
            simulation.observer().records.len(),
            offers.peek().map(|it| it.1.received_ns),
        );
        let event_ns = simulation.next_event_ns();
        let Some(now_ns) = event_ns.into_iter().chain(offer_ns).min() else {
            break;
        };
        if event_ns == Some(now_ns) {
            simulation.advance_to(now_ns);
        }
        if let Some((id, offer)) = offers.next_if(|it| it.1.received_ns == now_ns) {
            offer.make(id, &mut simulation);
        }
        for record in &simulation.observer().records[heard..] {
            assert!(
                record.dropped.is_some() || record.departure_ns >= now_ns,
                "{record:?} at {now_ns}\n{fabric}"
            );
        }
    }
    let heard = simulation.observer().records.len();
    let (_, mut all) = simulation.finish().unwrap();
    assert!(
        all.records[heard..]
            .iter()
            .all(|record| record.dropped.is_some()),
        "{fabric}"
    );
    all.records.sort_by_key(|record| (record.id, record.output));
    all
}

#[test]
fn every_routing_gives_the_departures_drops_and_marks_of_the_literal_model() {
    for routing in ROUTINGS {
        let mut compared = 0;
        for seed in 0..150 {
            let mut random = Rng::with_seed(seed);
            let case = Case::random(routing, &mut random);
            let packets = if case.routings.contains(&"earliest") {
                12
            } else {
                120
            };
            let trace = case.traffic(packets, &mut random);
            let literal = Literal::run(&case, &trace);
            if literal.had_tie {
                continue;
            }
            let heard = closely(case.ports(), &case.text(), &trace);
            for record in &heard.records {
                let expected = literal.fates[&(record.id, record.output.index())];
                let is_flooded = trace[record.id as usize].outputs.len() > 1;
                let fate = Fate {
                    end: record.dropped.map_or(Ok(record.departure_ns), Err),
                    hops: record.hops,
                    is_marked: if is_flooded {
                        expected.is_marked
                    } else {
                        heard.marked.contains(&record.id)
                    },
                };
                assert_eq!(fate, expected, "seed {seed}: {record:?}\n{}", case.text());
            }
            let outcome = simulate(case.ports(), &case.text(), trace);
            assert_eq!(outcome.log, heard.records, "{routing}, seed {seed}");
            let marked = literal.fates.values().filter(|fate| fate.is_marked);
            assert_eq!(outcome.counts.ecn_marked, marked.count() as u64);
            compared += 1;
        }
        assert!(compared >= 60, "{routing}: {compared}");
    }
}

#[test]
fn the_counts_of_hops_reordering_and_uplinks_follow_from_the_log() {
    let mut reordered_in_all = 0;
    for (seed, routing) in (0..60).zip(ROUTINGS.into_iter().cycle()) {
        let mut random = Rng::with_seed(seed);
        let case = Case::random(routing, &mut random);
        let outcome = simulate(case.ports(), &case.text(), case.traffic(300, &mut random));
        let mut sent = Vec::from_iter(outcome.sent());
        sent.sort_by_key(|record| record.departure_ns);
        let (mut latest, mut reordered, mut hops) = (BTreeMap::new(), 0, Vec::new());
        for record in sent {
            let latest = latest.entry((record.input, record.output)).or_insert(0);
            reordered += u64::from(record.id < *latest);
            *latest = record.id.max(*latest);
            hops.resize(hops.len().max(usize::from(record.hops) + 1), 0);
            hops[usize::from(record.hops)] += 1;
        }
        let counts = &outcome.counts;
        assert_eq!((counts.reordered, &counts.hops), (reordered, &hops));
        let cells =
            |record: &Record| u64::from(record.hops) * u64::from(record.bytes.div_ceil(125));
        let carried: u64 = outcome.log.iter().map(cells).sum();
        assert_eq!(
            [counts.uplink_cells.iter().sum(), counts.circuit_cells],
            [carried; 2]
        );
        reordered_in_all += reordered;
    }
    assert!(reordered_in_all > 100);
}

#[test]
fn in_an_empty_network_earliest_is_the_best_of_all_paths_and_no_routing_is_sooner() {
    for seed in 0..150 {
        let mut random = Rng::with_seed(seed);
        let mut case = Case::random("earliest", &mut random);
        (case.hosts, case.limit, case.hop_limit) = (1, 1000, 100);
        let (from, to) = (0, random.u16(1..case.nodes as u16));
        let lone = |number: u64| {
            offer(
                20_000_000 * number + random.u64(..300_000),
                from,
                to,
                random.u32(1..750),
            )
        };
        let trace = Vec::from_iter((0..8).map(lone));
        let mut run = |routing| {
            case.routings = vec![routing];
            simulate(case.nodes, &case.text(), trace.clone()).log
        };
        let (earliest, others) = (run("earliest"), ROUTINGS.map(run));
        for (place, record) in earliest.iter().enumerate() {
            let (tick, cells) = (
                case.tick_at(record.arrival.0),
                record.bytes.div_ceil(125).into(),
            );
            let best = case.best_paths(tick, cells, &mut vec![0], to.into(), u8::MAX);
            let best =
                (best.into_iter().min()).map(|((slot, hops), _)| (1000 * (slot + cells), hops));
            let found = record
                .dropped
                .is_none()
                .then_some((record.departure_ns, record.hops));
            assert_eq!(found, best, "seed {seed}");
            let mut sent = others
                .iter()
                .map(|log| log[place])
                .filter(|it| it.dropped.is_none());
            assert!(sent.all(|it| found.is_some_and(|found| found.0 <= it.departure_ns)));
        }
    }
}

#[test]
fn every_other_fabric_too_tells_of_a_packet_by_its_departure() {
    let fixed = "scheduler = 'fixed'\nschedule = \"1 2 3 0\\n2 3 0 1\\n3 0 1 2\"\nslice = '70us'";
    let hybrid = "[packet_switch]\nrate = '100M'\npropagation_delay = '3us'";
    for fabric in [
        "",
        "release = 'eager'",
        "scheduler = 'ideal'",
        &format!("propagation_delay = '130us'\n{hybrid}\nthreshold = 300"),
        "[network]\nuplinks = 2\nhosts_per_node = 2",
        "release = 'eager'\n[network]\nhop_delay = '170us'",
        fixed,
        &format!("{fixed}\nspeedup = 1\nvoq_limit = '20 cells'"),
        &format!("{fixed}\nspeedup = 1.7\nline_rate = '1.3G'"),
        &format!("{fixed}\npropagation_delay = '9us'\n{hybrid}"),
    ] {
        for seed in 0..10 {
            let mut random = Rng::with_seed(seed);
            let mut case = Case::random("direct", &mut random);
            (case.nodes, case.hosts) = (4, 1);
            let (fabric, trace) = (
                format!("{MICROSECOND_SLOTS}\n{fabric}"),
                case.traffic(150, &mut random),
            );
            assert_eq!(
                closely(4, &fabric, &trace).records,
                simulate(4, &fabric, trace).log,
                "{fabric}"
            );
        }
    }
}

#[test]
fn the_example_in_the_manual() {
    let rotor = "slice = '20us'\nreconfiguration_delay = '2us'\n[network]\ntopology = 'rotor'\nhop_delay = '500ns'";
    let departures = |routing| {
        let trace = vec![offer(0, 0, 3, 500), offer(13_000, 1, 2, 500)];
        let outcome = simulate(
            4,
            &format!("{MICROSECOND_SLOTS}\n{rotor}\nrouting = '{routing}'"),
            trace,
        );
        Vec::from_iter(
            outcome
                .log
                .iter()
                .map(|it| (it.departure_ns / 1000, it.hops)),
        )
    };
    assert_eq!(departures("direct"), [(51, 1), (71, 1)]);
    assert_eq!(departures("vlb"), [(31, 2), (51, 2)]);
    assert_eq!(departures("earliest"), [(23, 3), (51, 2)]);
}
