//! The workers on real threads.

use std::time::{Duration, Instant};

use optiq_workers::{Failure, Layout, Switch};

use crate::rig::{Health, Rig, packet};

#[test]
fn a_worker_that_panics_stops_all_and_leaves_a_whole_log() {
    let (rig, mut workers) = Rig::new(2, "", &[Layout::allowed_cores()[0]; 5]);
    let mut log = workers.log.take().unwrap();
    rig.cable(1).health = Health::Panics;
    (0..50).for_each(|number| rig.offer(0, &packet(0, Some(1), number, 1500)));
    let mut switch = Switch::start(&rig.config, &rig.layout, workers).unwrap();
    let deadline = Instant::now() + Duration::from_secs(60);
    while !switch.has_stopped() {
        assert!(Instant::now() < deadline, "the switch is still running");
        std::thread::sleep(Duration::from_millis(1));
    }
    let mut stopped = switch.stop();
    log.read(usize::MAX, &mut stopped.last_records);
    assert_eq!(
        stopped.failure,
        Some(Failure::Panic("the port broke".into()))
    );
    assert_eq!(
        (
            stopped.snapshot.received,
            stopped.snapshot.queued,
            stopped.last_records.len()
        ),
        (50, 0, 50)
    );
}
