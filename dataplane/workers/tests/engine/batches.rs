//! Batches that fit: the model's own example, a literal reading of the model, and Theorem IV.5.

use std::collections::BTreeMap;

use fastrand::Rng;
use optiq_config::Release;
use optiq_control::schedulers::Greedy;
use optiq_control::{Cells, Constraints, Demand, Model, Schedule, Scheduler};

use crate::traffic::{FRAME_NS, Offer, ROUND_NUMBERS, flow, offer, settings, simulate};

fn example() -> Vec<Offer> {
    vec![
        offer(0, 0, 1, 1000),
        offer(500, 0, 2, 300),
        offer(2000, 2, 1, 500),
        offer(3000, 1, 0, 125),
        offer(97_500, 1, 2, 500),
    ]
}

#[test]
fn the_worked_example() {
    let phased = simulate(3, ROUND_NUMBERS, example());
    let arrivals: Vec<u64> = phased.log.iter().map(|record| record.arrival.0).collect();
    assert_eq!(arrivals, [8, 11, 6, 4, 102]);
    assert_eq!(
        phased.departures(),
        [208_000, 203_000, 212_000, 201_000, 304_000]
    );
    assert_eq!(
        (phased.counts.frames, phased.counts.overloaded_frames),
        (4, 0)
    );
    assert_eq!(
        (
            phased.counts.delay_ns.percentile(50.0),
            phased.counts.delay_ns.max()
        ),
        (200_000, 206_000)
    );

    let eager = simulate(3, &format!("{ROUND_NUMBERS}\nrelease = 'eager'"), example());
    assert_eq!(
        eager.departures(),
        [117_000, 119_000, 121_000, 107_000, 211_000]
    );
}

#[test]
fn propagation_adds_to_each_departure_and_to_the_bound() {
    let outcome = simulate(
        3,
        &format!("{ROUND_NUMBERS}\npropagation_delay = '1ms'"),
        example(),
    );
    assert_eq!(
        outcome.departures(),
        [1_208_000, 1_203_000, 1_212_000, 1_201_000, 1_304_000]
    );
    assert_eq!(
        (outcome.counts.delay_bound_ns, outcome.counts.over_bound),
        (1_300_000, 0)
    );
}

#[test]
fn a_week_at_400_gigabits_does_not_drift() {
    // A slot is 1.28 ns and T is 781,250 slots, so a week is a whole number of frames.
    const WEEK_NS: u64 = 7 * 86_400 * 1_000_000_000;
    let trace = vec![offer(0, 0, 1, 64), offer(WEEK_NS, 0, 1, 64)];
    let outcome = simulate(2, "line_rate = '400G'", trace);
    assert_eq!(outcome.departures(), [2_000_002, WEEK_NS + 2_000_002]);
}

#[test]
fn the_last_allowed_time_does_not_overflow() {
    for fabric in [
        "line_rate = '100T'\ncell_size = 1\nframe = '50us'\nspeedup = 1000",
        "line_rate = '1M'\nframe = '1s'",
    ] {
        let horizon_ns = settings(2, fabric).1.timing.horizon_ns();
        let outcome = simulate(2, fabric, vec![offer(horizon_ns, 0, 1, 1500)]);
        assert!(outcome.delay_ns(&outcome.log[0]) < outcome.counts.delay_bound_ns);
    }
}

fn greedy(matrix: &[Vec<u64>], delay: Cells) -> Schedule {
    let mut schedule = Schedule::default();
    Greedy::default().schedule(
        &Demand::from_rows(matrix).unwrap(),
        Constraints::new(delay),
        &mut schedule,
    );
    schedule
}

/// The departures by id and output, worked out batch by batch as the model is written, up to the
/// first batch that does not fit.
fn literal_model(model: &Model, trace: &[Offer]) -> BTreeMap<(u64, u16), u64> {
    let (timing, ports) = (&model.timing, model.ports);
    let (t, slot, speedup) = (timing.frame.0, timing.slot, timing.speedup);
    let mut input_free = vec![0; ports];
    let mut batches: BTreeMap<u64, Vec<(u64, usize, usize, u64)>> = BTreeMap::new();
    for (id, offer) in (0..).zip(trace) {
        let (input, cells) = (
            usize::from(offer.input),
            u64::from(offer.bytes.div_ceil(timing.cell_size)),
        );
        input_free[input] = (offer.received_ns * slot.denominator)
            .div_ceil(slot.numerator)
            .max(input_free[input])
            + cells;
        let copies = offer
            .outputs
            .iter()
            .map(|&output| (id, input, usize::from(output), cells));
        batches
            .entry((input_free[input] - 1) / t)
            .or_default()
            .extend(copies);
    }

    let (mut departures, mut output_free) = (BTreeMap::new(), vec![0; ports]);
    for (index, packets) in batches {
        let mut matrix = vec![vec![0; ports]; ports];
        packets
            .iter()
            .for_each(|&(_, input, output, cells)| matrix[input][output] += cells);
        let (mut tick, mut leaving) = (0, Vec::new());
        for configuration in greedy(&matrix, model.delay).configurations() {
            tick += model.delay.0;
            for circuit in configuration.circuits {
                let mut crossed = tick;
                let voq = packets.iter().filter(|packet| {
                    (packet.1, packet.2) == (circuit.input.index(), circuit.output.index())
                });
                for &(id, _, output, cells) in voq {
                    crossed += cells;
                    let start = match model.release {
                        Release::Phased => (index + 2) * t,
                        Release::Eager => {
                            (index + 1) * t
                                + (crossed * speedup.denominator).div_ceil(speedup.numerator)
                        }
                    };
                    output_free[output] = start.max(output_free[output]) + cells;
                    leaving.push((
                        (id, output as u16),
                        (output_free[output] * slot.numerator).div_ceil(slot.denominator),
                    ));
                }
            }
            tick += configuration.hold.0;
        }
        if tick * speedup.denominator > t * speedup.numerator
            || output_free.iter().any(|&free| free > (index + 3) * t)
        {
            break;
        }
        departures.extend(leaving);
    }
    departures
}

#[test]
fn departures_are_those_of_the_literal_model() {
    let mut compared = 0;
    for seed in 0..400 {
        let mut random = Rng::with_seed(seed);
        let ports = random.u16(2..7);
        let fabric = format!(
            "line_rate = '{}'\ncell_size = {}\nframe = '{}us'\nreconfiguration_delay = '{}ns'\nspeedup = '{}'\nrelease = '{}'",
            random.choice(["1G", "2.5G", "3G", "10G"]).unwrap(),
            random.choice([53, 64, 125, 256]).unwrap(),
            random.u32(30..150),
            random.u32(0..4000),
            random
                .choice(["1", "1.5", "4/3", "2", "2.37", "5"])
                .unwrap(),
            random.choice(["phased", "eager"]).unwrap(),
        );
        let (_, model) = settings(ports.into(), &fabric);
        let gap_ns = model.timing.nanos(optiq_control::Slot(
            model.timing.cells(random.u32(2000..8000)).0,
        )) / u64::from(ports);
        let mut now = 0;
        let next = |_| {
            now += if random.u8(..100) == 0 {
                random.u64(..2_000_000)
            } else {
                random.u64(..2 * gap_ns)
            };
            let mut packet = offer(
                now,
                random.u16(..ports),
                random.u16(..ports),
                random.u32(14..1519),
            );
            if random.u8(..30) == 0 {
                packet.outputs = (0..ports).filter(|&port| port != packet.input).collect();
            }
            packet
        };
        let trace: Vec<Offer> = (0..400).map(next).collect();

        let expected = literal_model(&model, &trace);
        let outcome = simulate(ports.into(), &fabric, trace);
        for record in &outcome.log {
            if let Some(&departure_ns) = expected.get(&(record.id, record.output.0)) {
                assert_eq!(record.departure_ns, departure_ns, "seed {seed}: {record:?}");
                assert!(outcome.delay_ns(record) <= outcome.counts.delay_bound_ns);
                compared += 1;
            }
        }
        let all_fit = expected.len() == outcome.log.len();
        assert!(
            !all_fit || outcome.counts.overloaded_frames == 0,
            "seed {seed}"
        );
    }
    assert!(
        compared > 80_000,
        "only {compared} packets were in batches that fit"
    );
}

/// The packets of one frame, back to back on each line, for a matrix of 125-byte cells.
fn batch(frame: u64, matrix: &[Vec<u64>], random: &mut Rng) -> Vec<Offer> {
    let mut trace = Vec::new();
    for (input, row) in (0..).zip(matrix) {
        for (output, mut left) in (0..).zip(row.iter().copied()) {
            while left > 0 {
                let cells = random.u64(1..=left.min(12));
                trace.push(offer(frame * FRAME_NS, input, output, 125 * cells as u32));
                left -= cells;
            }
        }
    }
    trace
}

/// A matrix with a non-preemptive schedule of exactly T = 100, so admissible with nothing to spare.
fn tight_matrix(ports: usize, delay: u64, random: &mut Rng) -> Vec<Vec<u64>> {
    let mut outputs: Vec<usize> = (0..ports).collect();
    random.shuffle(&mut outputs);
    let count = random.usize(1..=ports);
    let mut holds = vec![1; count];
    (0..100 - (delay + 1) * count as u64)
        .for_each(|_| holds[random.usize(..count).min(random.usize(..count))] += 1);
    let mut matrix = vec![vec![0; ports]; ports];
    for (shift, &hold) in holds.iter().enumerate() {
        for (input, row) in matrix.iter_mut().enumerate() {
            row[outputs[(input + shift) % ports]] = if input == 0 || random.bool() {
                hold
            } else {
                random.u64(..=hold)
            };
        }
    }
    matrix
}

#[test]
fn admissible_traffic_waits_less_than_three_frames() {
    for seed in 0..120 {
        let mut random = Rng::with_seed(seed);
        let ports = random.choice([2, 3, 4, 5, 8, 13, 33]).unwrap();
        let (delay, speedup) = (
            random.u64(0..100 / ports as u64),
            random.choice([2.0, 2.0, 2.5, 4.0]).unwrap(),
        );
        let fabric = format!(
            "cell_size = 125\nframe = '100us'\nreconfiguration_delay = '{}ns'\nspeedup = {speedup}\nrelease = '{}'\nscheduler = '{}'",
            delay as f64 * 1000.0 / speedup,
            random.choice(["phased", "eager"]).unwrap(),
            random.choice(["greedy", "refined"]).unwrap(),
        );
        let trace = (0..20)
            .flat_map(|frame| batch(frame, &tight_matrix(ports, delay, &mut random), &mut random));
        let counts = simulate(ports, &fabric, trace.collect()).counts;
        assert_eq!(
            (
                counts.dropped.total(),
                counts.overloaded_frames,
                counts.over_bound
            ),
            (0, 0, 0),
            "seed {seed}"
        );
        assert!(
            counts.sent >= 20 && counts.delay_ns.max() < 3 * FRAME_NS,
            "seed {seed}"
        );
    }
}

#[test]
fn the_bound_is_tight_to_one_slot() {
    // The packet that arrives first is in the last configuration of an output that is full.
    let trace = [vec![offer(0, 0, 1, 125)], flow(2, 1, 125, 1000, 0..99_000)].concat();
    let outcome = simulate(
        3,
        "cell_size = 125\nframe = '100us'\nreconfiguration_delay = 0",
        trace,
    );
    assert_eq!(outcome.counts.delay_ns.max(), 3 * FRAME_NS - 1000);
}

#[test]
fn a_speedup_under_two_can_break_the_bound() {
    // After Theorem IV.3: five holds of 20 serve it in T, and the greedy takes four more of 19.
    let matrix: Vec<Vec<u64>> = (0..5)
        .map(|input| {
            if input < 4 {
                vec![20, 20, 20, 20, 19]
            } else {
                vec![0; 5]
            }
        })
        .collect();
    let worst_delay = |speedup: &str| {
        let fabric = format!(
            "cell_size = 125\nframe = '100us'\nreconfiguration_delay = 0\nspeedup = {speedup}"
        );
        let trace = (0..10).flat_map(|frame| batch(frame, &matrix, &mut Rng::with_seed(frame)));
        simulate(5, &fabric, trace.collect()).counts.delay_ns.max()
    };
    assert!(worst_delay("2") < 3 * FRAME_NS);
    assert!(worst_delay("1.1") > 3 * FRAME_NS);
}

#[test]
fn a_preemptive_schedule_splits_packets_across_configurations() {
    // One packet a VOQ, and every decomposition puts two VOQs in two configurations each.
    let cells = [[5, 7, 0], [7, 2, 3], [0, 3, 9]];
    let entries = (0..).zip(cells).flat_map(|(input, row)| {
        (0..)
            .zip(row)
            .map(move |(output, cells)| offer(0, input, output, 125 * cells))
    });
    let trace = entries.filter(|packet| packet.bytes > 0);
    let outcome = simulate(
        3,
        &format!("{ROUND_NUMBERS}\nscheduler = 'bvn'\nrelease = 'eager'"),
        trace.collect(),
    );
    assert!(outcome.counts.configurations > 2);
    assert_eq!(
        (
            outcome.counts.sent,
            outcome.counts.circuit_cells,
            outcome.counts.overloaded_frames
        ),
        (7, 36, 0)
    );
}
