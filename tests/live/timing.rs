//! Live runs keep the model's times, and their logs replay exactly.

use std::collections::BTreeMap;
use std::fmt::Debug;
use std::thread;
use std::time::Duration;

use optiq_ports::clocks::monotonic_ns;
use optiq_workers::Layout;
use rustix::process::Signal;

use crate::harness::{BROADCAST, Config, DRIVERS, Net, Outcome, Row, Run, ethernet, optiq};

const PACKETS: u32 = 300;

/// Three hosts send packets of many sizes to each other at once. Returns what the switch left.
fn exchange(net: &Net, config: Config) -> Outcome {
    let routes = net.hosts().iter().enumerate().map(|(index, host)| {
        let mac = host.mac().map(|byte| format!("{byte:02x}")).join(":");
        format!("[[route]]\nmac = '{mac}'\nport = 'h{index}'\n")
    });
    let switch = net.start(config.tables(&routes.collect::<String>()));
    let sockets: Vec<_> = net.hosts().iter().map(|host| host.raw()).collect();
    let packet = |from: usize, number: u32| {
        let to = if number.is_multiple_of(50) {
            BROADCAST
        } else {
            net.host((from + 1 + number as usize % 2) % 3).mac()
        };
        ethernet(
            to,
            net.host(from).mac(),
            60 + number as usize * 37 % 1455,
            number,
        )
    };
    let expected = |from: usize, to: usize| {
        let is_for =
            move |packet: &Vec<u8>| packet[..6] == BROADCAST || packet[..6] == net.host(to).mac();
        (0..PACKETS)
            .map(move |number| packet(from, number))
            .filter(is_for)
            .collect::<Vec<_>>()
    };
    thread::scope(|scope| {
        for (from, socket) in sockets.iter().enumerate() {
            scope.spawn(move || (0..PACKETS).for_each(|number| socket.send(&packet(from, number))));
        }
    });
    for (to, socket) in sockets.iter().enumerate() {
        let others = [(to + 1) % 3, (to + 2) % 3];
        let seen = socket.receive_many(others.iter().map(|&from| expected(from, to).len()).sum());
        for from in others {
            let from_there = seen
                .iter()
                .filter(|packet| packet[6..12] == net.host(from).mac());
            assert!(
                from_there.eq(&expected(from, to)),
                "from {from} to {to}: changed or out of order"
            );
        }
    }
    switch.stop()
}

/// No packet left early, and `optiq simulate` gives each the same arrival and departure.
pub fn assert_replays_exactly(outcome: &Outcome) {
    let live = outcome.log();
    assert_eq!(outcome.dropped(), 0);
    assert_eq!(
        (live.len() as u64, outcome.count("log.missing_rows")),
        (outcome.count("sent"), 0)
    );
    let lateness = live.iter().map(|row| {
        row.sent_ns
            .unwrap()
            .checked_sub(row.departure_ns.unwrap())
            .expect("it left early")
    });
    assert_eq!(lateness.max(), Some(outcome.count("lateness_ns.max")));
    let delays = live
        .iter()
        .map(|row| row.departure_ns.unwrap() - row.arrival_ns.unwrap());
    assert_eq!(delays.max(), Some(outcome.count("delay_ns.max")));

    assert_eq!(fates(live), fates(replay(outcome)));
}

fn replay(outcome: &Outcome) -> Vec<Row> {
    let mut simulate = optiq();
    (simulate.arg("simulate").arg(outcome.config_path()))
        .arg("--trace")
        .arg(outcome.log_path());
    let replayed = simulate.args(["--log", "-"]).succeed();
    let rows = csv::Reader::from_reader(replayed.as_bytes()).into_deserialize();
    rows.map(Result::unwrap).collect()
}

/// What the model made of each packet, by id and output.
fn fates(rows: Vec<Row>) -> BTreeMap<impl Ord + Debug, impl PartialEq + Debug> {
    let fate = |row: Row| {
        (
            (row.id, row.output),
            (row.arrival_ns, row.departure_ns, row.dropped),
        )
    };
    rows.into_iter().map(fate).collect()
}

#[test]
fn a_log_with_floods_and_drops_replays_to_the_same_drops() {
    let Some(net) = Net::quiet(3) else { return };
    let (host, other) = (net.host(0), net.host(1));
    let cases = [
        ("line_queue = 100", "", "line_full"),
        // The default is shorter live than in a simulation.
        ("", "", "line_full"),
        ("propagation_delay = '50ms'", "buffers = 100", "no_buffer"),
        ("voq_limit = '3000B'", "", "voq_full"),
    ];
    for (driver, (fabric, runtime, reason)) in DRIVERS.into_iter().cycle().zip(cases) {
        let fabric = format!("line_rate = '20M'\nframe = '20ms'\n{fabric}");
        let switch = net.start(net.config(driver).fabric(&fabric).runtime(runtime));
        let socket = host.raw();
        for number in 0..9000 {
            let to = [BROADCAST, other.mac(), host.mac()][number as usize % 3];
            socket.send(&ethernet(to, host.mac(), 400, number));
            if number % 500 == 0 {
                thread::sleep(Duration::from_millis(2));
            }
        }
        let outcome = switch.stop();
        for reason in [reason, "same_port"] {
            assert!(
                outcome.count(&format!("dropped.{reason}")) > 0,
                "{fabric}: no {reason}"
            );
        }
        assert!(fates(outcome.log()) == fates(replay(&outcome)), "{fabric}");
    }
}

#[test]
fn on_one_thread_and_on_a_thread_a_role() {
    let Some(net) = Net::quiet(3) else { return };
    let allowed = Layout::allowed_cores();
    for (driver, release) in DRIVERS.into_iter().zip(["phased", "eager"]) {
        for threads in [1, 2, 7] {
            let cores: Vec<usize> = allowed.iter().copied().cycle().take(threads).collect();
            let config = net
                .config(driver)
                .fabric(&format!("frame = '200us'\nrelease = '{release}'"));
            let outcome = exchange(&net, config.runtime(&format!("cores = {cores:?}")));
            assert_replays_exactly(&outcome);
            assert_eq!(
                (
                    outcome.count("flood_copies"),
                    outcome.count("buffers_leaked")
                ),
                (18, 0)
            );
        }
    }
}

#[test]
fn with_a_preemptive_scheduler_a_fixed_schedule_and_a_packet_switch() {
    let Some(net) = Net::quiet(3) else { return };
    let fixed = "scheduler = 'fixed'\nschedule = '4 180 1/2/0 20 -1/-1/-1 180 2/0/1 20 -1/-1/-1'";
    for fabric in ["scheduler = 'solstice'\npropagation_delay = '2ms'", fixed] {
        let config = net
            .config("auto")
            .fabric(fabric)
            .tables("[packet_switch]\nrate = '100M'\nthreshold = '4KB'");
        assert_replays_exactly(&exchange(&net, config));
    }
}

#[test]
fn dilation_slows_the_whole_model() {
    let Some(net) = Net::quiet(3) else { return };
    let fabric =
        "line_rate = '100G'\nframe = '10us'\nreconfiguration_delay = '1us'\ndilation = 2000";
    let switch = net.start(net.config("auto").fabric(fabric));
    let (from, to) = (net.host(0).raw(), net.host(1).raw());
    let start = std::time::Instant::now();
    from.send(&net.host(0).packet_to(net.host(1), 60, 0));
    to.receive();
    // At least one whole frame, which is 20 ms on the clock.
    assert!(start.elapsed().as_millis() >= 19);
    assert!(switch.stop().count("delay_ns.max") < 30_000);
    assert_replays_exactly(&exchange(&net, net.config("auto").fabric(fabric)));
}

#[test]
fn packets_keep_their_spacing_in_the_log_though_the_switch_was_stopped() {
    let Some(net) = Net::quiet(2) else { return };
    let fabrics = [
        "",
        "scheduler = 'fixed'\nschedule = '1 0'",
        "release = 'eager'\ndilation = 10",
    ];
    for (driver, (fabric, dilation)) in DRIVERS
        .into_iter()
        .flat_map(|driver| (fabrics.into_iter().zip([1, 1, 10])).map(move |case| (driver, case)))
    {
        let switch = net.start(net.config(driver).fabric(fabric));
        let (from, to) = (net.host(0).raw(), net.host(1).raw());
        let packet = net.host(0).packet_to(net.host(1), 100, 0);
        switch.signal(Signal::STOP);
        thread::sleep(Duration::from_millis(5));
        let send = |_| {
            thread::sleep(Duration::from_millis(1));
            let before_ns = monotonic_ns();
            from.send(&packet);
            before_ns..monotonic_ns()
        };
        let sent: Vec<_> = (0..150).map(send).collect();
        switch.signal(Signal::CONT);
        to.receive_many(150);
        let outcome = switch.stop();
        let mut log = outcome.log();
        log.sort_by_key(|row| row.id);
        // The kernel stamps a packet within the host's send call, unless it puts the softirq off.
        let is_in_call = |(row, call): &(&Row, &std::ops::Range<u64>)| {
            let came_ns = outcome.count("started_monotonic_ns") + row.received_ns * dilation;
            (call.start - dilation..call.end + 1000).contains(&came_ns)
        };
        let exact = log.iter().zip(&sent).filter(is_in_call).count();
        assert!(exact >= 140, "{driver}, {fabric}: {exact} of 150");
        assert_eq!(outcome.count("receive_error_ns.p90"), 0);
        assert!(outcome.count("lateness_ns.max") * dilation > 100_000_000);
        assert_replays_exactly(&outcome);
    }
}
