//! When the model is told that a packet came, and what is said of the error in that.

use crate::rig::{Rig, packet};
use crate::traffic::{FRAME_NS, ROUND_NUMBERS};

const MS: u64 = 1_000_000;
const FABRICS: [&str; 3] = [
    "",
    "release = 'eager'",
    "scheduler = 'fixed'\nschedule = '1 0'",
];

#[test]
fn a_stall_changes_no_stamped_time_and_shows_as_the_error_of_the_others() {
    for (fabric, cores) in FABRICS
        .into_iter()
        .flat_map(|it| [(it, &[0][..]), (it, &[0, 1, 2, 3, 4])])
    {
        for has_stamps in [true, false] {
            let (rig, mut workers) = Rig::new(2, &format!("{ROUND_NUMBERS}\n{fabric}"), cores);
            rig.cable(0).has_stamps = has_stamps;
            rig.run(&mut workers, MS);
            let stamps: Vec<u64> = (2..152).map(|number| number * MS).collect();
            for &stamp_ns in &stamps {
                rig.offer_stamped(0, &packet(0, Some(1), 0, 100), stamp_ns);
            }
            rig.clock.pass(151 * MS);
            rig.run(&mut workers, 20 * MS);
            let (counts, log) = rig.finish(workers);
            let (error, received) = (
                &counts.receive_error_ns,
                log.iter().map(|it| it.received_ns),
            );
            assert_eq!((counts.sent, error.count()), (150, 150));
            if has_stamps {
                assert_eq!(
                    (received.collect::<Vec<_>>(), error.max()),
                    (stamps, 0),
                    "{fabric}"
                );
                assert!(counts.lateness_ns.max() > 149 * MS);
            } else {
                let worst = received
                    .zip(stamps)
                    .map(|(told, came)| told - came)
                    .max()
                    .unwrap();
                assert!((worst..worst + 2 * MS).contains(&error.max()), "{fabric}");
            }
        }
    }
}

#[test]
fn a_frame_waits_for_stamps_if_it_has_time_and_one_that_is_too_late_is_measured() {
    // The frame ends at 1 ms, and the packet is stamped 3 µs before that.
    let stamp_ns = 10 * FRAME_NS - 3000;
    for (fabric, shown_after_ns, is_exact) in [
        ("", 15_000, true),
        ("", 40_000, false),
        (FABRICS[1], 15_000, false),
    ] {
        let (rig, mut workers) = Rig::new(2, &format!("{ROUND_NUMBERS}\n{fabric}"), &[0]);
        rig.cable(0).has_stamps = true;
        rig.run(&mut workers, 10 * FRAME_NS + shown_after_ns);
        rig.offer_stamped(0, &packet(0, Some(1), 0, 100), stamp_ns);
        rig.run(&mut workers, MS);
        let (counts, log) = rig.finish(workers);
        let error_ns = if is_exact { 0 } else { 3000 };
        assert_eq!(
            (log[0].received_ns, counts.receive_error_ns.max()),
            (stamp_ns + error_ns, error_ns)
        );
    }
}

#[test]
fn a_stamp_from_the_future_is_not_believed() {
    let (rig, mut workers) = Rig::new(2, ROUND_NUMBERS, &[0]);
    rig.cable(0).has_stamps = true;
    rig.offer_stamped(0, &packet(0, Some(1), 0, 100), 1000 * MS);
    rig.run(&mut workers, MS);
    let (counts, log) = rig.finish(workers);
    assert!(counts.sent == 1 && log[0].received_ns < 6000, "{log:?}");
}
