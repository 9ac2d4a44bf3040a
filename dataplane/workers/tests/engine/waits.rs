//! The wait for an input line, with its limit and its marks, and the wait to send in batches.

use fastrand::Rng;
use optiq_model::{DropReason, Record};

use crate::rig::{Rig, SEGMENT_BYTES, packet};
use crate::traffic::{FRAME_NS, ROUND_NUMBERS, offer, simulate};

const SLOT_NS: u64 = 1000;

#[test]
fn a_line_drops_and_marks_by_the_wait_that_a_literal_queue_gives() {
    let (mut all_dropped, mut all_marked) = (0, 0);
    for seed in 0..200 {
        let mut random = Rng::with_seed(seed);
        let (limit, threshold) = (random.u64(..400), random.u64(..200));
        let fabric = random.choice([
            "",
            "release = 'eager'",
            "scheduler = 'fixed'\nschedule = '1 0'",
        ]);
        let (mut trace, mut now_ns) = (Vec::new(), 0);
        for _ in 0..300 {
            now_ns += if random.u8(..8) == 0 {
                random.u64(..90_000)
            } else {
                0
            };
            trace.push(offer(now_ns, 0, 1, random.u32(60..1519)));
        }

        let (mut free, mut marked, mut arrivals) = (0, 0, Vec::new());
        for packet in &trace {
            let earliest = packet.received_ns.div_ceil(SLOT_NS);
            let wait = free.max(earliest) - earliest;
            if wait <= limit {
                free = earliest + wait + u64::from(packet.bytes.div_ceil(125));
                marked += u64::from(wait > threshold);
            }
            arrivals.push((wait <= limit).then_some(free));
        }

        let limits = format!("line_queue = '{limit}us'\nline_ecn_threshold = '{threshold}us'");
        let outcome = simulate(
            2,
            &format!("{ROUND_NUMBERS}\n{limits}\n{}", fabric.unwrap()),
            trace,
        );
        let kept = |it: &Record| (it.dropped != Some(DropReason::LineFull)).then_some(it.arrival.0);
        assert_eq!(
            outcome.log.iter().map(kept).collect::<Vec<_>>(),
            arrivals,
            "seed {seed}"
        );
        let counts = &outcome.counts;
        assert_eq!(counts.ecn_marked, marked, "seed {seed}");
        (all_dropped, all_marked) = (all_dropped + counts.dropped.total(), all_marked + marked);

        let waits = outcome
            .sent()
            .map(|it| it.arrival.0 * SLOT_NS - it.received_ns);
        let transits = outcome.sent().map(|it| it.departure_ns - it.received_ns);
        for (measured, exact) in [
            (&counts.line_wait_ns, waits.collect::<Vec<_>>()),
            (&counts.transit_ns, transits.collect()),
        ] {
            assert_eq!(
                (measured.count(), Some(measured.max())),
                (counts.sent, exact.iter().copied().max())
            );
            assert_eq!(measured.sum(), exact.iter().sum::<u64>() as f64);
        }
    }
    assert!(all_dropped > 1000 && all_marked > 1000);
}

/// The lateness of each of so many packets that come at once, and the calls that sent them.
fn sent_with(send_wait_us: u64, packets: u64, bytes: u32) -> (Vec<u64>, u64) {
    let settings = format!("{ROUND_NUMBERS}\n[runtime]\nsend_wait = '{send_wait_us}us'");
    let (rig, mut workers) = Rig::new(2, &settings, &[0]);
    (0..packets).for_each(|number| rig.offer(0, &packet(0, Some(1), number, bytes as usize)));
    rig.run(&mut workers, (packets / 10 + 5) * FRAME_NS);
    let (counts, log) = rig.finish(workers);
    assert_eq!(counts.sent, packets);
    let lateness: Vec<u64> = log.iter().map(|it| it.sent_ns - it.departure_ns).collect();
    assert_eq!(
        Some(counts.lateness_ns.max()),
        lateness.iter().copied().max()
    );
    (lateness, counts.send_call_ns.count())
}

#[test]
fn a_wait_for_more_packets_saves_calls_is_bounded_and_counts_as_lateness() {
    // The rig looks at the clock every 5 µs.
    const STEP_NS: u64 = 5200;
    for (wait_us, calls) in [(0, 300), (9, 300), (10, 150), (45, 60), (95, 30)] {
        let (lateness, made) = sent_with(wait_us, 300, 1250);
        let (most, waited_ns) = (*lateness.iter().max().unwrap(), wait_us / 10 * 10_000);
        // The first frame is not full, so its last call may be short.
        assert!((calls..=calls + 1).contains(&made), "{wait_us} µs: {made}");
        assert!(
            (waited_ns..waited_ns + STEP_NS).contains(&most),
            "{wait_us} µs: {most}"
        );
    }
    // Neither a lone packet waits, nor one that the port could not join to others.
    for (packets, bytes) in [(1, 1250), (300, SEGMENT_BYTES - 1)] {
        let (lateness, _) = sent_with(1000, packets, bytes);
        assert!(lateness.iter().all(|&ns| ns < STEP_NS), "{bytes} bytes");
    }
}
