//! The live workers under random traffic, stalls, port failures and changes.

use fastrand::Rng;
use optiq_control::schedulers::ALGORITHMS;
use optiq_control::{Model, PortId};
use optiq_model::{Change, DropReason, FrameRecord, Record, Simulation, Verdict};
use optiq_workers::Workers;

use crate::network::{Case, ROUTINGS};
use crate::rig::{Health, Rig, packet};
use crate::traffic::{FRAME_NS, ROUND_NUMBERS, assert_lines_are_obeyed};

const MS: u64 = 1_000_000;

/// The settings that may change while a switch runs.
fn random_scheduling(ports: usize, random: &mut Rng) -> serde_json::Value {
    let names = ALGORITHMS
        .iter()
        .filter(|algorithm| algorithm.live)
        .map(|algorithm| algorithm.name);
    let shift = |by: usize| {
        (0..ports)
            .map(|input| ((input + by) % ports).to_string())
            .collect::<Vec<_>>()
            .join(" ")
    };
    serde_json::json!({
        "fabric": {
            "scheduler": random.choice(names.chain(["greedy", "fixed", "fixed", "fixed"]).collect::<Vec<_>>()),
            "schedule": (1..ports).map(shift).collect::<Vec<_>>().join("\n"),
            "slice": format!("{}us", random.u32(35..170)),
            "reconfiguration_delay": format!("{}ns", random.u32(..30_000)),
            "release": random.choice(["phased", "eager"]),
            "voq_limit": format!("{} cells", random.u32(30..600)),
        },
        "packet_switch": (random.u8(..3) == 0).then(|| serde_json::json!({"rate": "130M", "threshold": "300B"})),
    })
}

fn random_rig(has_two_delays: bool, random: &mut Rng) -> (Rig, Workers) {
    let ports = random.usize(2..6);
    let mut settings = random_scheduling(ports, random);
    for (key, choices) in [
        ("speedup", ["1", "1.7", "2"]),
        ("cell_size", ["64", "125", "200"]),
        ("propagation_delay", ["0", "0", "250us"]),
    ] {
        settings["fabric"][key] = random.choice(choices).into();
    }
    if settings["packet_switch"].is_object() && has_two_delays {
        settings["packet_switch"]["propagation_delay"] = "31.003us".into();
    }
    settings["fabric"]["frame"] = "100us".into();
    match random.u8(..3) {
        0 => settings["fabric"]["line_queue"] = random.u32(1..40).into(),
        1 => settings["fabric"]["line_queue"] = format!("{}us", random.u32(..300)).into(),
        _ => {}
    }
    if random.bool() {
        settings["runtime"] = serde_json::json!({"buffers": random.u32(16..60)});
    }
    if random.bool() {
        settings["runtime"]["send_wait"] = format!("{}us", random.u32(..150)).into();
    }
    settings
        .as_object_mut()
        .unwrap()
        .retain(|_, table| !table.is_null());
    let text = optiq_config::Config::json_to_toml(&settings).unwrap();
    on_random_threads(ports, text.strip_prefix("[fabric]").unwrap(), random)
}

/// A network with room in its slices for full-size packets, or one that has batches.
fn random_network(random: &mut Rng) -> (Case, (Rig, Workers)) {
    let mut case = Case::random(random.choice(ROUTINGS).unwrap(), random);
    (case.slice_ns, case.limit) = (case.slice_ns + 15_000, case.limit + 30);
    let (hosts, uplinks) = (case.hosts, case.uplinks);
    let mut fabric = match random.u8(..4) {
        0 => format!("{ROUND_NUMBERS}\n[network]\nhosts_per_node = {hosts}\nuplinks = {uplinks}"),
        _ => case.text(),
    };
    if random.bool() {
        fabric = format!("propagation_delay = '250us'\n{fabric}\n[runtime]\nbuffers = 40");
    }
    let rig = on_random_threads(case.ports(), &fabric, random);
    (case, rig)
}

fn on_random_threads(ports: usize, fabric: &str, random: &mut Rng) -> (Rig, Workers) {
    let cores: Vec<usize> = (0..random.usize(1..=2 * ports + 1)).collect();
    let (rig, workers) = Rig::new(ports, fabric, &cores);
    (0..ports).for_each(|port| rig.cable(port).has_stamps = random.bool());
    (rig, workers)
}

/// Offers bursts and steps the workers in random order, with some stalled for frames on end.
/// Returns the length of each input's packets.
fn churn(
    rig: &Rig,
    workers: &mut Workers,
    random: &mut Rng,
    mut meddle: impl FnMut(&mut Workers, &mut Rng),
) -> Vec<Vec<usize>> {
    let ports = rig.cables.len();
    let mut lengths = vec![Vec::new(); ports];
    let mut stalled_for = vec![0; workers.all.len()];
    let (rarity, favourite) = (random.u32(8..100), random.usize(..ports));
    for _ in 0..4000 {
        rig.clock.pass(if random.u32(..1500) == 0 {
            3 * MS
        } else {
            random.u64(..2000)
        });
        if random.u32(..rarity) == 0 {
            let (input, mut output) = (
                random.usize(..ports),
                if random.bool() {
                    favourite
                } else {
                    random.usize(..ports)
                },
            );
            output = if output == input {
                (input + 1) % ports
            } else {
                output
            };
            for _ in 0..random.u32(1..8) {
                let (number, len) = (lengths[input].len() as u64, random.usize(22..1519));
                rig.offer(
                    input,
                    &packet(input, (random.u8(..20) > 0).then_some(output), number, len),
                );
                lengths[input].push(len);
            }
        }
        meddle(workers, random);
        for (worker, stall) in workers.all.iter_mut().zip(&mut stalled_for) {
            match *stall {
                0 if random.u32(..700) == 0 => *stall = random.u32(..600),
                0 if random.bool() => drop(worker.round(&rig.clock, true)),
                0 => {}
                _ => *stall -= 1,
            }
        }
    }
    (0..ports).for_each(|port| rig.cable(port).health = Health::Well);
    rig.run(workers, MS);
    for _ in 0..300 {
        if workers.counters.packet_counts().queued > 0 {
            rig.run(workers, MS);
        }
    }
    lengths
}

/// Every packet is accounted for once, and what was sent is what was logged: whole, in order, and
/// not before its time.
fn assert_faithful(rig: &Rig, workers: Workers, lengths: &[Vec<usize>]) -> Vec<Record> {
    let ports = rig.cables.len();
    let (counts, log) = rig.finish(workers);
    assert_eq!((counts.received, counts.queued), (log.len() as u64, 0));
    assert_eq!(
        counts.received - counts.flood_copies,
        lengths.iter().map(Vec::len).sum::<usize>() as u64
    );
    for reason in DropReason::ALL {
        assert_eq!(
            counts.dropped.get(reason),
            log.iter()
                .filter(|record| record.dropped == Some(reason))
                .count() as u64
        );
    }
    assert_eq!(counts.dropped.get(DropReason::Shutdown), 0);
    assert_lines_are_obeyed(&rig.model, &log);
    for output in 0..ports {
        let mut sent: Vec<&Record> = log
            .iter()
            .filter(|record| record.output.index() == output && record.dropped.is_none())
            .collect();
        sent.sort_by_key(|record| record.departure_ns);
        let mut cable = rig.cable(output);
        if rig.model.timing.has_two_propagations() {
            // A packet that control is late with cannot overtake one that has gone.
            let name = |bytes: &[u8]| bytes[6..22].to_vec();
            sent.sort_by_key(|it| name(&packet(it.input.index(), None, it.id / ports as u64, 22)));
            cable.outgoing.sort_by_key(|(_, seen)| name(seen.head()));
        }
        assert_eq!(cable.outgoing.len(), sent.len());
        for ((taken_ns, seen), record) in cable.outgoing.iter().zip(sent) {
            assert!(
                record.departure_ns <= record.sent_ns && record.sent_ns < *taken_ns,
                "{record:?}"
            );
            let (input, number) = (record.input.index(), record.id / ports as u64);
            assert_eq!(
                seen.head()[6..],
                packet(input, None, number, lengths[input][number as usize])[6..]
            );
        }
    }
    (0..ports).for_each(|port| rig.cable(port).outgoing.clear());
    assert_eq!(rig.pool.buffers_out(), 0, "not all packets were freed");
    log
}

fn replay(rig: &Rig, log: &[Record]) -> Vec<Record> {
    let mut packets: Vec<&[Record]> = log.chunk_by(|a, b| a.id == b.id).collect();
    packets.sort_by_key(|copies| copies[0].received_ns);
    let mut simulation = Simulation::as_live(&rig.config, &rig.model, Vec::new());
    for copies in packets {
        let outputs: Vec<PortId> = copies.iter().map(|copy| copy.output).collect();
        simulation.offer(
            copies[0].id,
            copies[0].received_ns,
            copies[0].input,
            Verdict::for_outputs(&outputs),
            copies[0].bytes,
        );
    }
    let mut replayed = simulation.finish().unwrap().1;
    replayed.sort_by_key(|record| (record.id, record.output));
    replayed
}

#[test]
fn stalls_and_thread_layouts_change_no_modelled_time_and_no_drop() {
    let mut reasons = Vec::new();
    for seed in 0..360 {
        let mut random = Rng::with_seed(seed);
        let (rig, mut workers) = match seed {
            ..240 => random_rig(seed % 2 == 0, &mut random),
            _ => random_network(&mut random).1,
        };
        let lengths = churn(&rig, &mut workers, &mut random, |_, _| {});
        let log = assert_faithful(&rig, workers, &lengths);
        for (live, simulated) in log.iter().zip(replay(&rig, &log)) {
            assert_eq!(
                *live,
                Record {
                    sent_ns: live.sent_ns,
                    ..simulated
                },
                "seed {seed}: {}",
                rig.config.to_json()
            );
        }
        reasons.extend(log.iter().filter_map(|record| record.dropped));
    }
    for reason in [
        DropReason::VoqFull,
        DropReason::LineFull,
        DropReason::NoBuffer,
    ] {
        assert!(
            reasons.iter().filter(|&&it| it == reason).count() > 1000,
            "{reason:?}"
        );
    }
}

#[test]
fn packets_are_conserved_through_port_failures_and_changes() {
    for seed in 0..80 {
        let mut random = Rng::with_seed(seed);
        let (rig, mut workers) = random_rig(false, &mut random);
        let ports = rig.cables.len();
        let mut changes = 0;
        let lengths = churn(&rig, &mut workers, &mut random, |workers, random| {
            if random.u32(..200) == 0 {
                rig.cable(random.usize(..ports)).health = random
                    .choice([Health::Well, Health::Slow, Health::Blocked, Health::Down])
                    .unwrap();
            }
            changes += workers.applied.try_iter().count();
            if random.u32(..300) == 0 {
                let config = rig
                    .config
                    .patched(&random_scheduling(ports, random))
                    .unwrap();
                let _ = workers
                    .changes
                    .try_send(Change::new(&config, &Model::new(&config).unwrap()));
            }
        });
        assert!(changes > 0, "seed {seed}");
        assert_faithful(&rig, workers, &lengths);
    }
}

#[test]
fn a_network_changes_its_circuits_and_routing_and_loses_no_packet() {
    for seed in 0..60 {
        let mut random = Rng::with_seed(seed);
        let (mut case, (rig, mut workers)) = random_network(&mut random);
        let (ample, mut changes) = ("10MB", 0);
        let mut change = |workers: &mut Workers, random: &mut Rng| {
            // Any schedule with any routing may lose packets. These lose none.
            let mut patch = match random.u8(..4) {
                _ if seed % 2 == 0 => {
                    case.routings = vec![random.choice(ROUTINGS).unwrap()];
                    case.shuffle_circuits(random);
                    case.changeable()
                }
                0 => serde_json::json!({"fabric": {"scheduler": "greedy"}}),
                _ => serde_json::json!({"fabric": {"slice": "40us"}, "network": {
                    "topology": random.choice(["rotor", "opera"]), "seed": random.u8(..), "hop_limit": 254,
                    "routing": random.choice(["direct", "vlb", "rotorlb", "earliest"]), "bulk_routing": null,
                }}),
            };
            patch["fabric"]["speedup"] = rig.config.fabric.speedup.into();
            patch["fabric"]["voq_limit"] = ample.into();
            let config = rig.config.patched(&patch).unwrap();
            let _ = (workers.changes).try_send(Change::new(&config, &Model::new(&config).unwrap()));
        };
        change(&mut workers, &mut random);
        rig.run(&mut workers, MS);
        let lengths = churn(&rig, &mut workers, &mut random, |workers, random| {
            changes += workers.applied.try_iter().count();
            if random.u32(..100) == 0 {
                change(workers, random);
            }
        });
        let log = assert_faithful(&rig, workers, &lengths);
        let is_lost = |it: &&Record| it.dropped.is_some_and(|why| why != DropReason::NoBuffer);
        assert!(changes > 3, "seed {seed}");
        assert!(
            seed % 2 == 0 || log.iter().find(is_lost).is_none(),
            "seed {seed}"
        );
    }
}

#[test]
fn a_blocked_output_holds_up_no_other_and_recovers() {
    let (rig, mut workers) = Rig::new(
        3,
        &format!("{ROUND_NUMBERS}\n[runtime]\nbuffers = 64"),
        &[0],
    );
    let mut numbers = 0..;
    for health in [Health::Blocked, Health::Well] {
        rig.cable(1).health = health;
        for _ in 0..500 {
            for output in [1, 2] {
                rig.offer(0, &packet(0, Some(output), numbers.next().unwrap(), 100));
            }
            rig.run(&mut workers, FRAME_NS);
        }
        rig.run(&mut workers, 4 * FRAME_NS);
    }
    let (counts, log) = rig.finish(workers);
    assert_eq!((counts.ports[1].sent, counts.ports[2].sent), (500, 1000));
    assert!(counts.dropped.get(DropReason::TxBlocked) > 0);
    assert!(
        log.iter()
            .filter(|record| record.output.0 == 2)
            .all(|record| record.sent_ns - record.departure_ns < 6000)
    );
}

#[test]
fn after_a_long_stall_the_next_packet_is_on_time() {
    let (rig, mut workers) = Rig::new(2, ROUND_NUMBERS, &[0, 1, 2, 3, 4]);
    for number in 0..2 {
        rig.offer(0, &packet(0, Some(1), number, 100));
        rig.run(
            &mut workers,
            if number == 0 { 10_000 } else { 4 * FRAME_NS },
        );
        rig.clock.pass(3_600_000 * MS);
    }
    let lateness: Vec<u64> = rig
        .finish(workers)
        .1
        .iter()
        .map(|record| record.sent_ns - record.departure_ns)
        .collect();
    assert!(
        lateness[0] > 3_599_000 * MS && lateness[1] < 6000,
        "{lateness:?}"
    );
}

#[test]
fn what_is_inside_at_the_end_is_counted_and_logged() {
    for scheduler in [
        "",
        "scheduler = 'fixed'\nschedule = '1 2 0'",
        "[packet_switch]\nrate = '1G'\npropagation_delay = '10us'\nthreshold = '1MB'",
        "[network]",
        "[network]\ntopology = 'rotor'\nrouting = 'vlb'",
    ] {
        let (rig, mut workers) = Rig::new(3, &format!("{ROUND_NUMBERS}\n{scheduler}"), &[0]);
        (0..60).for_each(|number| rig.offer(0, &packet(0, None, number, 1500)));
        rig.run(&mut workers, 250_000);
        let (counts, log) = rig.finish(workers);
        assert_eq!((counts.received, counts.queued, log.len()), (120, 0, 120));
        assert!(counts.sent > 0 && counts.dropped.get(DropReason::Shutdown) > 60);
    }
}

#[test]
fn no_scheduler_makes_the_packet_path_allocate() {
    const PORTS: usize = 16;
    for algorithm in ALGORITHMS.iter().filter(|algorithm| algorithm.live) {
        let fabric = format!(
            "reconfiguration_delay = '100ns'\nscheduler = '{}'",
            algorithm.name
        );
        let (rig, mut workers) = Rig::new(PORTS, &fabric, &[0]);
        let mut random = Rng::with_seed(4);
        let offer = |number| {
            let output = (number + random.usize(1..PORTS)) % PORTS;
            (
                number % PORTS,
                packet(number % PORTS, Some(output), 0, random.usize(60..1500)),
            )
        };
        let offers: Vec<_> = (0..4000).map(offer).collect();
        rig.reserve(offers.len());
        let allocations = allocation_counter::measure(|| {
            offers
                .iter()
                .for_each(|(input, packet)| rig.offer(*input, packet));
            rig.run(&mut workers, 40 * MS);
        });
        let sent = rig.finish(workers).0.sent;
        assert_eq!(
            (allocations.count_total, sent),
            (0, 4000),
            "{}",
            algorithm.name
        );
    }
}

#[test]
fn the_packet_path_does_not_allocate() {
    let overload = "voq_limit = '50 cells'\necn_threshold = '20 cells'\nline_queue = 100";
    let fixed = "scheduler = 'fixed'\nschedule = '3 50 1/2/3/0 50 2/3/0/1 50 3/0/1/2'\n[packet_switch]\nrate = '100M'";
    for fabric in [
        format!("{ROUND_NUMBERS}\n{overload}"),
        format!("frame = '100us'\nreconfiguration_delay = '40us'\n{overload}"),
        format!("{overload}\n{fixed}"),
        format!("{overload}\n{fixed}\npropagation_delay = '30us'"),
        format!("{ROUND_NUMBERS}\n{overload}\n[network]\nuplinks = 2"),
    ]
    .into_iter()
    .chain(ROUTINGS[..5].iter().map(|routing| {
        let network = format!("topology = 'opera'\nuplinks = 3\nrouting = '{routing}'");
        format!("{ROUND_NUMBERS}\n{overload}\nslice = '20us'\n[network]\n{network}")
    })) {
        let (rig, mut workers) = Rig::new(4, &fabric, &[0]);
        let mut random = Rng::with_seed(3);
        let offers: Vec<_> = (0..4000)
            .map(|number| {
                (
                    number % 4,
                    packet(
                        number % 4,
                        (number % 9 > 0).then(|| random.usize(..4)),
                        0,
                        600,
                    ),
                )
            })
            .collect();
        rig.reserve(12_000);
        workers
            .blank_frames
            .send(FrameRecord::with_room(4))
            .unwrap();
        let allocations = allocation_counter::measure(|| {
            for (input, packet) in &offers {
                rig.offer(*input, packet);
                rig.run(&mut workers, if random.u8(..5) == 0 { 5000 } else { 0 });
            }
            rig.run(&mut workers, 5 * MS);
        });
        assert_eq!(allocations.count_total, 0, "{fabric}");
        assert_eq!(workers.frames.len(), usize::from(!fabric.contains("opera")));
        let counts = rig.finish(workers).0;
        assert!(
            counts.sent > 500 && counts.dropped.get(DropReason::VoqFull) > 0,
            "{counts:?}"
        );
    }
}
