//! The line's queue and the buffers, which are counted in modelled time.

use optiq_model::DropReason;

use crate::traffic::{FRAME_NS, Offer, ROUND_NUMBERS, flow, offer, simulate};

const MS: u64 = 1_000_000;
const FIXED: &str = "scheduler = 'fixed'\nschedule = '1 0'";

#[test]
fn a_packet_is_one_entry_of_the_lines_queue_however_many_outputs_it_has() {
    for ports in [3, 4, 9, 70] {
        let burst = |outputs: Vec<u16>| {
            let packet = Offer {
                outputs,
                ..offer(0, 0, 0, 1250)
            };
            let fabric = format!("{ROUND_NUMBERS}\nline_queue = 100");
            let log = simulate(ports.into(), &fabric, vec![packet; 150]).log;
            let lost = log
                .iter()
                .filter(|it| it.dropped == Some(DropReason::LineFull) && it.output.0 == 1);
            lost.map(|record| record.id).collect::<Vec<_>>()
        };
        // Ten arrive in the first frame, and a hundred may wait.
        for outputs in [vec![1], vec![1, 2], (1..ports).collect()] {
            assert_eq!(burst(outputs), (110..150).collect::<Vec<_>>());
        }
    }
}

#[test]
fn packets_on_the_fibre_keep_their_buffers() {
    for fabric in ["", "release = 'eager'", FIXED] {
        let fabric = format!(
            "{ROUND_NUMBERS}\n{fabric}\npropagation_delay = '50ms'\n[runtime]\nbuffers = 1300"
        );
        let outcome = simulate(2, &fabric, flow(0, 1, 125, 5000, 0..200 * MS));
        let sent: Vec<_> = outcome.sent().collect();
        let inside = |(index, record): (usize, &&optiq_model::Record)| {
            let arrival_ns = outcome.model.timing.nanos(record.arrival);
            index + 1 - sent.partition_point(|earlier| earlier.departure_ns <= arrival_ns)
        };
        // Four fifths of the buffers.
        assert_eq!(
            sent.iter().enumerate().map(inside).max(),
            Some(1040),
            "{fabric}"
        );
        assert_eq!(sent.len(), 4 * 1040);
        assert_eq!(
            outcome.counts.dropped.total(),
            outcome.counts.dropped.get(DropReason::NoBuffer)
        );
    }
}

#[test]
fn a_buffer_is_free_at_the_end_of_the_frame_after_its_packet_has_crossed() {
    // 16 buffers hold 13 packets. A batch crosses in the next frame, and a lit circuit at once.
    for (fabric, free_ns) in [("", 3 * FRAME_NS), (FIXED, 2 * FRAME_NS)] {
        let mut trace = vec![offer(30_000, 0, 1, 125); 13];
        trace.extend([free_ns - 2000, free_ns - 1000].map(|at| offer(at, 0, 1, 125)));
        let log = simulate(
            2,
            &format!("{ROUND_NUMBERS}\n{fabric}\n[runtime]\nbuffers = 16"),
            trace,
        )
        .log;
        let dropped: Vec<u64> = log
            .iter()
            .filter(|it| it.dropped.is_some())
            .map(|it| it.id)
            .collect();
        assert_eq!(dropped, [13], "{fabric}");
    }
}
