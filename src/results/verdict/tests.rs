//! Verdicts on made-up runs, in intervals of 100 ms.

use optiq_model::PortStats;

use super::*;

const INTERVAL_NS: u64 = 100_000_000;
/// The full-size packets that a line of 1 Gb/s carries in one.
const LINE_FULL: u64 = 8138;
const LAB: &str = "[runtime]\nhost_cores = [0]";

/// One interval of a run in which each of four hosts sends as much.
#[derive(Clone, Copy, Default)]
struct Interval {
    packets_a_host: u64,
    faulty: [u64; Fault::ALL.len()],
    host_load: Option<f64>,
}

fn busy(line_use: f64, host_load: f64) -> Interval {
    Interval {
        packets_a_host: (line_use * LINE_FULL as f64) as u64,
        host_load: Some(host_load),
        ..Interval::default()
    }
}

fn with(fault: Fault, packets: u64, mut interval: Interval) -> Interval {
    interval.faulty[fault as usize] = packets;
    interval
}

fn judge(settings: &str, stretches: &[(usize, Interval)]) -> Verdict {
    let config = Config::parse(&format!("[fabric]\nports = 4\n{settings}"), "").unwrap();
    let (model, mut evidence) = (Model::new(&config).unwrap(), Evidence::new(&config.fabric));
    let (mut reading, mut port) = (Reading::default(), PortStats::default());
    for interval in (stretches.iter()).flat_map(|&(count, it)| std::iter::repeat_n(it, count)) {
        port.received += interval.packets_a_host;
        port.received_bytes += interval.packets_a_host * 1514;
        reading = Reading {
            now_ns: reading.now_ns + INTERVAL_NS,
            packets: 4 * port.received,
            faulty: std::array::from_fn(|fault| reading.faulty[fault] + interval.faulty[fault]),
            ports: vec![port.clone(); 4],
        };
        evidence.end_interval(reading.clone());
        evidence.end_period(interval.host_load, &model.timing);
    }
    let counts = Snapshot {
        sent: reading.packets - reading.faulty[Fault::Dropped as usize],
        ..Snapshot::default()
    };
    let run = Run {
        config: &config,
        model: &model,
        counts: &counts,
        evidence: &evidence,
    };
    run.verdict()
}

fn causes(findings: &[Finding]) -> Vec<&str> {
    findings.iter().map(|it| &it.cause[..]).collect()
}

#[test]
fn a_run_without_errors_or_without_packets_is_faithful() {
    for stretches in [&[][..], &[(30, busy(0.0, 1.0))], &[(30, busy(0.97, 0.8))]] {
        let verdict = judge(LAB, stretches);
        assert!(verdict.is_faithful() && verdict.details().count() == 0);
        assert_eq!(verdict.tolerance_ns, 250_000);
    }
}

#[test]
fn the_same_errors_are_a_stall_if_they_come_at_once_and_condemn_if_they_keep_coming() {
    let calm = busy(0.5, 0.5);
    for (fault, cause, packets) in [
        (Fault::Late, "lateness", 15_000),
        (Fault::StampedLate, "receive_error", 15_000),
        (Fault::Dropped, "drops", 300),
    ] {
        let once = judge(
            LAB,
            &[(20, calm), (1, with(fault, packets, calm)), (9, calm)],
        );
        assert_eq!(
            (causes(&once.reasons), causes(&once.stalls)),
            (vec![], vec![cause])
        );
        assert_eq!(once.stalls[0].share, packets as f64 / (30.0 * 4.0 * 4069.0));

        let steady = judge(LAB, &[(30, with(fault, packets / 30, calm))]);
        assert_eq!(
            (causes(&steady.reasons), causes(&steady.stalls)),
            (vec![cause], vec![])
        );
        assert!(steady.cure.unwrap().contains("--dilation 2"));
    }
}

#[test]
fn a_stall_is_judged_apart_from_the_lateness_around_it() {
    let (calm, stall) = (busy(0.5, 0.5), with(Fault::Late, 12_000, busy(0.5, 0.5)));
    for (packets, is_faithful) in [(400, true), (700, false)] {
        let stretches = [
            (20, calm),
            (9, with(Fault::Late, packets, calm)),
            (1, stall),
        ];
        assert_eq!(judge(LAB, &stretches).is_faithful(), is_faithful);
    }
}

#[test]
fn one_stall_condemns_if_it_is_much_of_the_run() {
    let (calm, pings) = (busy(0.5, 0.5), busy(0.0002, 0.0));
    for stretches in [
        [(29, calm), (1, with(Fault::Late, 30_000, busy(1.0, 0.5)))],
        [(29, calm), (1, with(Fault::Dropped, 1000, calm))],
        [(600, pings), (1, with(Fault::Late, 10_000, calm))],
        [(0, pings), (1, with(Fault::Late, 4, pings))],
    ] {
        assert!(!judge("", &stretches).is_faithful());
    }
    assert!(judge("", &[(4, pings), (2, with(Fault::Late, 2, pings))]).is_faithful());
}

#[test]
fn full_cores_condemn_only_where_they_hold_traffic_back() {
    for (line_use, host_load, is_faithful) in [
        (0.82, 0.99, false),
        (0.07, 1.0, false),
        (0.95, 1.0, true),
        (0.3, 0.9, true),
        (0.001, 1.0, true),
    ] {
        let verdict = judge(LAB, &[(30, busy(line_use, host_load))]);
        assert_eq!(verdict.is_faithful(), is_faithful, "{verdict:?}");
        assert!((verdict.line_use.unwrap() - line_use).abs() < 0.01);
    }
    assert!(judge(LAB, &[(3, busy(0.5, 1.0)), (27, busy(0.97, 0.9))]).is_faithful());
}

#[test]
fn the_cure_grows_with_the_shortfall_and_from_the_dilation_in_force() {
    let needed = |dilation, line_use| {
        let verdict = judge(
            &format!("dilation = {dilation}\n{LAB}"),
            &[(30, busy(line_use, 1.0))],
        );
        assert_eq!(causes(&verdict.reasons), ["host_cores"]);
        verdict.dilation_needed.unwrap()
    };
    assert_eq!(
        [needed(1, 0.8), needed(1, 0.08), needed(10, 0.8)],
        [2, 16, 16]
    );
}

#[test]
fn a_fixed_schedules_short_circuits_narrow_the_tolerance() {
    for (schedule, tolerance_ns) in [
        (
            "4 180 1/2/3/0 900 -1/-1/-1/-1 20 2/3/0/1 20 -1/-1/-1/-1",
            45_000,
        ),
        ("1 5000 1/2/3/0", 250_000),
        (
            r#"{"configurations": [{"hold": 1000, "circuits": [[0, 1]]}]}"#,
            64_000,
        ),
    ] {
        let verdict = judge(
            &format!("scheduler = 'fixed'\nschedule = '{schedule}'"),
            &[],
        );
        assert_eq!(verdict.tolerance_ns, tolerance_ns);
    }
}
