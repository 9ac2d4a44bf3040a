//! A live switch through the library, with a scheduler of a user's own.

use std::fs;
use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use optiq::{Constraints, Demand, Schedule, Scheduler, Settings, Switch};
use tempfile::TempDir;

use crate::harness::{DRIVERS, Net, Run, Signal, Stats, optiq, skip, wait_until};

const METRICS: &str = "127.0.0.1:9464";

/// The greedy, and a count of its calls.
struct Counted(Box<dyn Scheduler>, Arc<AtomicU64>);

impl Scheduler for Counted {
    fn schedule(&mut self, demand: &Demand, constraints: Constraints, schedule: &mut Schedule) {
        self.1.fetch_add(1, Relaxed);
        self.0.schedule(demand, constraints, schedule);
    }
}

fn counted(settings: Settings) -> (Settings, Arc<AtomicU64>) {
    let calls = Arc::<AtomicU64>::default();
    let counter = calls.clone();
    let own = settings.with_scheduler("mine", move || {
        Box::new(Counted(
            optiq::scheduler("greedy").unwrap(),
            counter.clone(),
        ))
    });
    (own.unwrap(), calls)
}

fn settings(net: &Net, driver: &str, socket: &Path) -> Settings {
    let runtime = format!(
        "control_socket = '{}'\nmetrics = '{METRICS}'",
        socket.display()
    );
    Settings::parse(&net.config(driver).runtime(&runtime).to_string()).unwrap()
}

fn inside<T: Send>(net: &Net, work: impl FnOnce() -> T + Send) -> T {
    net.switch_namespace().run(|| Ok(work())).unwrap()
}

fn pass_a_packet(net: &Net) {
    let (from, to) = (net.host(0).raw(), net.host(1).raw());
    let packet = net.host(0).packet_to(net.host(1), 200, 7);
    from.send(&packet);
    assert_eq!(to.receive(), packet);
}

/// What a library must leave alone, of this thread and its process.
fn process_state() -> Vec<String> {
    let labels = [
        "SigIgn",
        "CapEff",
        "CapPrm",
        "NoNewPrivs",
        "Cpus_allowed:",
        "Umask",
    ];
    let status = fs::read_to_string("/proc/thread-self/status").unwrap();
    let caught = status.lines().find_map(|line| line.strip_prefix("SigCgt:"));
    let caught = u64::from_str_radix(caught.unwrap().trim(), 16).unwrap();
    let stop_signals = [Signal::HUP, Signal::INT, Signal::TERM]
        .map(|signal| format!("{signal:?} {}", caught >> (signal.as_raw() - 1) & 1));
    let is_watched = |line: &&str| labels.iter().any(|label| line.starts_with(label));
    let lines = status.lines().filter(is_watched).map(str::to_owned);
    lines.chain(stop_signals).collect()
}

#[test]
fn a_switch_runs_inside_a_program_and_leaves_nothing_behind() {
    let Some(net) = Net::quiet(2) else { return };
    let folder = TempDir::new().unwrap();
    let (socket, log) = (folder.path().join("socket"), folder.path().join("log.csv"));
    for driver in DRIVERS {
        let (settings, calls) = counted(settings(&net, driver, &socket));
        inside(&net, || {
            let before = process_state();
            let switch = Switch::builder(&settings).log(&log).start().unwrap();
            assert_eq!(process_state(), before);
            assert!(
                switch.to_string().starts_with("2 ports, mine on "),
                "{switch}"
            );
            pass_a_packet(&net);
            wait_until("the count", || switch.summary().unwrap().sent() == 1);

            let (mut scrape, mut page) = (TcpStream::connect(METRICS).unwrap(), String::new());
            scrape.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").unwrap();
            scrape.read_to_string(&mut page).unwrap();
            assert!(page.contains("scheduler=\"mine\""), "{page}");

            let summary = switch.stop().unwrap();
            assert_eq!((summary.scheduler(), summary.received()), ("mine", 1));
            assert_eq!(fs::read_to_string(&log).unwrap().lines().count(), 2);
            assert!(calls.load(Relaxed) > 0);

            // The same ports and addresses can be had again, also after a switch is only dropped.
            drop(Switch::builder(&settings).start().unwrap());
            assert!(!socket.exists());
            TcpListener::bind(METRICS).unwrap();
        });
    }
}

#[test]
fn a_change_keeps_an_own_scheduler_unless_it_names_another() {
    let Some(net) = Net::quiet(2) else { return };
    let folder = TempDir::new().unwrap();
    let (socket, schedule) = (folder.path().join("socket"), folder.path().join("schedule"));
    fs::write(&schedule, "1 0\n").unwrap();
    let (settings, calls) = counted(settings(&net, "af_packet", &socket));
    let switch = inside(&net, || Switch::builder(&settings).start().unwrap());
    for (change, in_force, in_settings) in [
        ("--reconfiguration-delay 3us", "mine", "greedy"),
        ("--scheduler greedy", "greedy", "greedy"),
        ("--reconfiguration-delay 4us", "greedy", "greedy"),
        ("--scheduler mine", "mine", "greedy"),
        (
            &format!("--schedule-file {}", schedule.display()),
            "fixed",
            "fixed",
        ),
        ("--scheduler mine", "mine", "fixed"),
        ("--scheduler refined", "refined", "refined"),
    ] {
        let mut ctl = optiq();
        ctl.args(["ctl", "set"]).args(change.split(' '));
        ctl.arg("--socket").arg(&socket).succeed();
        let before = calls.load(Relaxed);
        pass_a_packet(&net);
        assert_eq!(calls.load(Relaxed) > before, in_force == "mine", "{change}");
        let summary = switch.summary().unwrap();
        assert_eq!(summary.scheduler(), in_force, "{change}");
        let stats = Stats::parse(&summary.to_json());
        assert_eq!(
            stats["settings"]["fabric"]["scheduler"], in_settings,
            "{change}"
        );
    }
    assert_eq!(switch.stop().unwrap().dropped(), 0);
}

#[test]
fn failures_to_start_and_to_schedule_are_errors() {
    struct Broken;
    impl Scheduler for Broken {
        fn schedule(&mut self, _: &Demand, _: Constraints, _: &mut Schedule) {
            panic!("out of ideas");
        }
    }

    let Some(net) = Net::quiet(2) else { return };
    let folder = TempDir::new().unwrap();
    let start = |settings: &Settings| inside(&net, || Switch::builder(settings).start());
    let error = start(&Settings::parse("[fabric]\nports = 2").unwrap()).unwrap_err();
    assert!(
        error.is_bad_input() && error.to_string().contains("[[port]]"),
        "{error}"
    );

    let settings = settings(&net, "af_packet", &folder.path().join("socket"));
    let switch = start(
        &settings
            .with_scheduler("broken", || Box::new(Broken))
            .unwrap(),
    )
    .unwrap();
    net.host(0)
        .raw()
        .send(&net.host(0).packet_to(net.host(1), 60, 0));
    wait_until("the switch to stop", || switch.summary().is_err());
    let error = switch.stop().unwrap_err().to_string();
    assert!(
        error.contains("out of ideas") && error.contains("broken"),
        "{error}"
    );
}

/// Cargo builds the examples for a test run that names no target.
fn example() -> Option<PathBuf> {
    let path = Path::new(env!("CARGO_BIN_EXE_optiq")).with_file_name("examples/own_scheduler");
    if !path.exists() {
        skip("the example is not built; run `cargo build --examples`");
    }
    path.exists().then_some(path)
}

#[test]
fn the_example_simulates_and_runs_live() {
    let Some(example) = example() else { return };
    let simulated = Command::new(&example).succeed();
    assert!(simulated.contains("shifts    sent 50000"), "{simulated}");

    let Some(net) = Net::quiet(2) else { return };
    let folder = TempDir::new().unwrap();
    fs::write(
        folder.path().join("switch.toml"),
        net.config("af_packet").to_string(),
    )
    .unwrap();
    let mut command = net.switch_namespace().command(&example);
    let mut process = command.arg("switch.toml").current_dir(&folder).background();
    process.wait_for_output("ready: 2 ports, shifts on");
    pass_a_packet(&net);
    for thread in fs::read_dir(format!("/proc/{}/task", process.pid())).unwrap() {
        let status = fs::read_to_string(thread.unwrap().path().join("status")).unwrap();
        assert!(status.contains("NoNewPrivs:\t1"), "{status}");
    }
    process.signal(Signal::INT);
    let stdout = process.wait().expect_code(0).stdout;
    assert!(
        stdout.contains("scheduler shifts") && stdout.contains(" 1 sent"),
        "{stdout}"
    );
}

#[test]
fn a_result_that_is_no_schedule_stops_the_switch_with_its_cause() {
    struct Twice;
    impl Scheduler for Twice {
        fn schedule(&mut self, _: &Demand, _: Constraints, schedule: &mut Schedule) {
            schedule.push(optiq::Cells(10), [optiq::Circuit::between(0, 1); 2]);
        }
    }
    let Some(net) = Net::quiet(2) else { return };
    let folder = TempDir::new().unwrap();
    let settings = settings(&net, "af_packet", &folder.path().join("socket"));
    let settings = settings
        .with_scheduler("twice", || Box::new(Twice))
        .unwrap();
    let switch = inside(&net, || Switch::builder(&settings).start().unwrap());
    net.host(0)
        .raw()
        .send(&net.host(0).packet_to(net.host(1), 200, 7));
    let error = switch.wait().err().unwrap().to_string();
    assert!(
        error.contains("is no schedule") && error.contains("in use"),
        "{error}"
    );
}
