//! The transports on a path whose losses, delays and marks the test chooses.

use std::collections::BTreeMap;

use optiq_flows::transport::{self, Packet, Progress, Settings, TRANSPORTS, Wire};

const MS: u64 = 1_000_000;
/// Each way takes a millisecond, and a segment this long on the source's line.
const SEGMENT_NS: u64 = 1000;
const SETTINGS: Settings = Settings {
    least_rto_ns: 200 * MS,
    window_limit: 1000,
    handshake_ns: 2 * MS,
    always_uses_ecn: false,
};

#[derive(Clone, Copy)]
enum Fate {
    Carried,
    Dropped,
    Marked,
    LateBy(u64),
}

struct Path<'a> {
    /// Is given each packet, and for data how often that segment was sent before.
    fate: &'a mut dyn FnMut(&Packet, usize) -> Fate,
    now_ns: u64,
    line_ends_ns: u64,
    inside: BTreeMap<(u64, usize), (Packet, Fate)>,
    /// The time and the number of each segment sent.
    sent: Vec<(u64, u64)>,
    acks: usize,
}

impl Wire for Path<'_> {
    fn send(&mut self, packet: Packet) {
        let (left_ns, before) = if let Packet::Data { segment, .. } = packet {
            let before = self.sent.iter().filter(|sent| sent.1 == segment).count();
            self.sent.push((self.now_ns, segment));
            self.line_ends_ns = self.line_ends_ns.max(self.now_ns) + SEGMENT_NS;
            (self.line_ends_ns, before)
        } else {
            self.acks += 1;
            (self.now_ns, 0)
        };
        let fate = (self.fate)(&packet, before);
        let late_ns = if let Fate::LateBy(ns) = fate { ns } else { 0 };
        let key = (left_ns + MS + late_ns, self.sent.len() + self.acks);
        self.inside.insert(key, (packet, fate));
    }

    fn line_ends_ns(&self) -> u64 {
        self.line_ends_ns
    }
}

struct Run {
    is_received: bool,
    end_ms: u64,
    retransmitted: u64,
    acks: usize,
    sent: Vec<(u64, u64)>,
}

impl Run {
    /// The segments sent in each round trip.
    fn rounds(&self) -> Vec<usize> {
        let rounds = self.sent.chunk_by(|a, b| b.0 - a.0 < MS / 2);
        rounds.map(<[_]>::len).collect()
    }
}

fn run(name: &str, segments: u64, mut fate: impl FnMut(&Packet, usize) -> Fate) -> Run {
    let mut connection = (transport::find(name).unwrap().open)(segments, &SETTINGS);
    let mut path = Path {
        fate: &mut fate,
        now_ns: 0,
        line_ends_ns: 0,
        inside: BTreeMap::new(),
        sent: Vec::new(),
        acks: 0,
    };
    while let Progress::Running(wake_ns) = connection.progress() {
        let wake_ns = wake_ns.unwrap_or(u64::MAX).max(path.now_ns);
        match path.inside.first_entry().filter(|it| it.key().0 <= wake_ns) {
            Some(entry) => {
                let ((now_ns, _), (packet, fate)) = entry.remove_entry();
                path.now_ns = now_ns;
                match fate {
                    Fate::Dropped => connection.hear_of_drop(packet),
                    _ => {
                        connection.receive(now_ns, packet, matches!(fate, Fate::Marked), &mut path)
                    }
                }
            }
            None => {
                assert!(wake_ns < u64::MAX, "it is stuck");
                path.now_ns = wake_ns;
                connection.wake(wake_ns, &mut path);
            }
        }
    }
    Run {
        is_received: connection.progress() == Progress::Received,
        end_ms: path.now_ns / MS,
        retransmitted: connection.retransmitted(),
        acks: path.acks,
        sent: path.sent,
    }
}

/// The first transmission of the chosen segments has this fate.
fn once(chosen: impl Fn(u64) -> bool, fate: Fate) -> impl FnMut(&Packet, usize) -> Fate {
    move |packet, before| match *packet {
        Packet::Data { segment, .. } if before == 0 && chosen(segment) => fate,
        _ => Fate::Carried,
    }
}

#[test]
fn the_window_starts_at_ten_and_doubles_and_later_acknowledgements_cover_two_segments() {
    let run = run("reno", 310, |_, _| Fate::Carried);
    assert_eq!(run.rounds(), [10, 20, 40, 80, 160]);
    assert_eq!((run.end_ms, run.acks), (9, 16 + (310 - 16) / 2));
}

#[test]
fn several_losses_in_a_window_are_mended_in_one_round_and_halve_it_once() {
    let lost = |segment| [71, 90, 91, 120].contains(&segment);
    let run = run("reno", 600, once(lost, Fate::Dropped));
    assert_eq!(run.retransmitted, 4);
    let rounds = run.rounds();
    assert_eq!(rounds[..4], [10, 20, 40, 80]);
    assert!(
        rounds[4..9].iter().all(|sent| (40..45).contains(sent)),
        "{rounds:?}"
    );
}

#[test]
fn a_lost_tail_is_found_by_a_probe_and_a_lost_probe_by_timeouts_that_double() {
    let probed = run("reno", 10, once(|segment| segment >= 7, Fate::Dropped));
    assert_eq!((probed.retransmitted, probed.is_received), (3, true));
    assert!(probed.end_ms < 15, "{}", probed.end_ms);

    let dead = run("reno", 10, |_, _| Fate::Dropped);
    let times: Vec<u64> = dead.sent[10..15].iter().map(|sent| sent.0 / MS).collect();
    assert_eq!(times, [6, 208, 612, 1420, 3036]);
    // Linux gives up after about a quarter of an hour.
    assert!(!dead.is_received && (900_000..1_000_000).contains(&dead.end_ms));
}

#[test]
fn reordering_costs_one_needless_recovery_which_is_taken_back() {
    let late = |segment| segment % 25 == 12;
    let run = run("reno", 630, once(late, Fate::LateBy(MS / 5)));
    assert_eq!(run.retransmitted, 1);
    assert!(run.end_ms <= 13, "{}", run.end_ms);
}

#[test]
fn a_timeout_that_a_pause_caused_is_taken_back() {
    let run = run("reno", 310, |packet, _| match *packet {
        Packet::Data { sent_ns, .. } if (4 * MS..300 * MS).contains(&sent_ns) => {
            Fate::LateBy(300 * MS - sent_ns / MS * MS)
        }
        _ => Fate::Carried,
    });
    assert!(
        run.retransmitted <= 2 && run.end_ms <= 312,
        "{} {}",
        run.retransmitted,
        run.end_ms
    );
}

#[test]
fn the_segment_that_a_timeout_resends_is_acknowledged_at_once() {
    let run = run("reno", 310, |packet, _| match *packet {
        Packet::Data { sent_ns, .. } if (4 * MS..100 * MS).contains(&sent_ns) => Fate::Dropped,
        _ => Fate::Carried,
    });
    let times = run.sent.iter().map(|sent| sent.0 / MS);
    let after = Vec::from_iter(times.filter(|&ms| ms > 100).take(3));
    assert_eq!(after, [212, 214, 214]);
}

#[test]
fn a_second_timeout_after_progress_halves_the_threshold_again() {
    // All of the round of 160 is lost, and then the round of 16 that resends some of it.
    let run = run("reno", 400, |packet, before| match (packet, before) {
        (
            Packet::Data {
                segment: 150..=310, ..
            },
            0,
        ) => Fate::Dropped,
        (
            Packet::Data {
                segment: 165..=180, ..
            },
            1,
        ) => Fate::Dropped,
        _ => Fate::Carried,
    });
    let rounds = run.rounds();
    assert_eq!(rounds[4..17], [160, 1, 1, 2, 4, 8, 16, 1, 2, 4, 8, 9, 10]);
}

#[test]
fn lost_acknowledgements_do_not_pass_for_a_long_round_trip() {
    // The tail's probe waits for two round trips, as the sender has measured them.
    let mut tail = once(|segment| segment >= 37, Fate::Dropped);
    let run = run("reno", 40, |packet, before| match packet {
        Packet::Ack(ack) if ack.echo_ns < 100 * MS => Fate::Dropped,
        _ => tail(packet, before),
    });
    assert!(run.is_received && run.end_ms < 230, "{}", run.end_ms);
}

#[test]
fn dctcp_cuts_its_window_by_half_the_share_of_marks() {
    // With a share p marked, a cut of W·p/2 and a growth of 1 − p cancel at W = 2(1 − p)/p.
    for (one_in, windows) in [(1, 2..=2), (10, 15..=21)] {
        let run = run(
            "dctcp",
            3000,
            once(|segment| segment % one_in == 0, Fate::Marked),
        );
        let rounds = run.rounds();
        let late = rounds[rounds.len() - 10];
        assert!(
            windows.contains(&late) && run.retransmitted == 0,
            "{rounds:?}"
        );
    }
}

#[test]
fn every_transport_gets_through_any_mix_of_loss_reordering_and_marks() {
    for (transport, seed) in TRANSPORTS
        .iter()
        .flat_map(|it| (0..150).map(move |seed| (it, seed)))
    {
        let mut random = fastrand::Rng::with_seed(seed);
        let (segments, faulty) = (random.u64(1..400), random.f64() * 0.4);
        let mut arrived = vec![false; segments as usize];
        let run = run(transport.name, segments, |packet, _| {
            let faults = [
                Fate::Dropped,
                Fate::Marked,
                Fate::LateBy(random.u64(..5 * MS)),
            ];
            let fate = if random.f64() < faulty {
                faults[random.usize(..3)]
            } else {
                Fate::Carried
            };
            if let Packet::Data { segment, .. } = *packet {
                arrived[segment as usize] |= !matches!(fate, Fate::Dropped);
            }
            fate
        });
        assert!(
            run.is_received && !arrived.contains(&false),
            "{} {seed}",
            transport.name
        );
        assert_eq!(run.sent.len() as u64, segments + run.retransmitted);
    }
}
