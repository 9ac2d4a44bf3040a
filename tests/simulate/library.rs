//! Simulation through the library.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use optiq::{Constraints, Demand, Packet, Schedule, Scheduler, Settings, Simulation, Workload};
use serde_json::Value;

use crate::harness::{EXAMPLE, Folder};

/// A built-in scheduler, and a count of its calls.
struct Counted(Box<dyn Scheduler>, Arc<AtomicU64>);

impl Scheduler for Counted {
    fn schedule(&mut self, demand: &Demand, constraints: Constraints, schedule: &mut Schedule) {
        self.1.fetch_add(1, Relaxed);
        self.0.schedule(demand, constraints, schedule);
    }
}

fn wrapping(settings: &Settings, inner: &'static str) -> (Settings, Arc<AtomicU64>) {
    let calls = Arc::<AtomicU64>::default();
    let counter = calls.clone();
    let own = settings.clone().with_scheduler("mine", move || {
        Box::new(Counted(optiq::scheduler(inner).unwrap(), counter.clone()))
    });
    (own.unwrap(), calls)
}

fn switch(rest: &str) -> (Folder, Settings) {
    let folder = Folder::new(rest);
    let settings = Settings::load(folder.path("switch.toml")).unwrap();
    (folder, settings)
}

/// The summary and the log.
fn results(folder: &Folder, simulation: Simulation) -> (String, String) {
    let summary = simulation.log(folder.path("library.csv")).run().unwrap();
    (summary.to_json(), folder.read("library.csv"))
}

#[test]
fn the_library_gives_the_commands_results() {
    let (folder, settings) = switch("ports = 3");
    folder.write("trace.csv", EXAMPLE);
    folder.write("matrix.txt", "0 3 1\n2 0 0\n0 1 0\n");
    let made = |workload| Simulation::of_workload(&settings, workload);
    let packets = [
        (0, 0, 1, 1000),
        (500, 0, 2, 300),
        (2000, 2, 1, 500),
        (3000, 1, 0, 125),
        (97500, 1, 2, 500),
    ]
    .map(|(time, input, output, bytes)| Packet::new(time, input, output, bytes));
    let matrix = folder.path("matrix.txt");
    for (arguments, simulation) in [
        (
            "--workload uniform --packets 2000",
            made(Workload::pattern("uniform").packets(2000)),
        ),
        (
            "--workload skewed --load 0.3 --packet-size 700 --duration 9ms --seed 5",
            made(
                Workload::pattern("Skewed")
                    .load(0.1 + 0.2)
                    .packet_size(700)
                    .duration(Duration::from_millis(9))
                    .seed(5),
            ),
        ),
        (
            &format!("--matrix {} --packets 500", matrix.display()),
            made(Workload::matrix(&matrix).packets(500)),
        ),
        (
            "--trace trace.csv",
            Simulation::of_trace(&settings, folder.path("trace.csv")),
        ),
        (
            "--trace trace.csv",
            Simulation::of_packets(&settings, packets),
        ),
    ] {
        let output = folder.run(&format!("{arguments} --log log.csv --summary summary.json"));
        assert!(output.status.success(), "{output:?}");
        let expected = (folder.read("summary.json"), folder.read("log.csv"));
        assert_eq!(results(&folder, simulation), expected, "{arguments}");
    }
}

#[test]
fn packets_in_memory_may_come_in_any_order() {
    let (folder, settings) = switch("ports = 4");
    let mut random = fastrand::Rng::with_seed(1);
    let mut trace = "id,received_ns,input,output,bytes\n".to_owned();
    let mut packets = Vec::new();
    for id in 0..500 {
        let (time, bytes) = (random.u64(..100) * 10_000, random.u32(1..1500));
        let (input, output) = (random.usize(..4), random.usize(..4));
        trace += &format!("{id},{time},{input},{output},{bytes}\n");
        packets.push(Packet::new(time, input, output, bytes));
    }
    folder.write("trace.csv", trace);
    assert_eq!(
        results(&folder, Simulation::of_packets(&settings, packets)),
        results(
            &folder,
            Simulation::of_trace(&settings, folder.path("trace.csv"))
        )
    );
    let nothing = Simulation::of_packets(&settings, []).run().unwrap();
    assert_eq!((nothing.received(), nothing.max_delay_ns()), (0, 0));
}

#[test]
fn an_own_scheduler_that_wraps_the_greedy_gives_its_departures() {
    for (seed, pattern) in (0..).zip(["uniform", "permutation", "hotspot", "skewed"]) {
        let (folder, greedy) = switch(&format!("ports = {}", 3 + seed));
        let (own, calls) = wrapping(&greedy, "greedy");
        let workload = Workload::pattern(pattern)
            .load(0.1)
            .packet_size(250)
            .packets(3000);
        let [(summary, log), (_, own_log)] = [&greedy, &own].map(|settings| {
            results(
                &folder,
                Simulation::of_workload(settings, workload.clone().seed(seed)),
            )
        });
        let frames = &serde_json::from_str::<Value>(&summary).unwrap()["frames"];
        assert_eq!(frames["overloaded"], 0, "{pattern}");
        assert_eq!(own_log, log, "{pattern}");
        assert!(calls.load(Relaxed) >= frames["busy"].as_u64().unwrap());
    }
}

#[test]
fn an_own_scheduler_replaces_a_fixed_schedule_and_the_summary_names_it() {
    let (_, fixed) = switch("ports = 3\nscheduler = 'fixed'\nschedule = '1 2 0'\nslice = '50us'");
    let (own, _) = wrapping(&fixed, "greedy");
    let [fixed_summary, summary] = [&fixed, &own].map(|settings| {
        let off_the_schedule = [Packet::new(0, 0, 2, 100)];
        Simulation::of_packets(settings, off_the_schedule)
            .run()
            .unwrap()
    });
    assert_eq!(
        (fixed_summary.scheduler(), fixed_summary.sent()),
        ("fixed", 0)
    );
    assert_eq!((summary.scheduler(), summary.sent()), ("mine", 1));
    assert!(summary.to_string().starts_with("scheduler mine\n"));
    assert!(own.warnings()[0].contains("mine"));

    let [fixed_json, json] = [&fixed_summary, &summary]
        .map(|summary| serde_json::from_str::<Value>(&summary.to_json()).unwrap());
    assert_eq!(json["own_scheduler"], "mine");
    assert_eq!(json["model"]["bound_guaranteed"], false);
    assert_eq!(json["settings"], fixed_json["settings"]);
}

#[test]
fn bad_arguments_are_errors_that_name_them() {
    let (folder, settings) = switch("ports = 2");
    let uniform = || Workload::pattern("uniform").packets(10);
    let made = |workload| Simulation::of_workload(&settings, workload);
    let given = |packet| Simulation::of_packets(&settings, [Packet::new(0, 0, 1, 60), packet]);
    for (simulation, words) in [
        (made(Workload::pattern("even")), "choose one of uniform,"),
        (made(Workload::matrix(folder.path("absent"))), "absent"),
        (made(uniform().load(0.0)), "load: "),
        (made(uniform().load(-0.5)), "load: "),
        (made(uniform().load(1.5).seed(2)), "load: "),
        (made(uniform().load(f64::NAN)), "load: "),
        (made(uniform().load(f64::MAX)), "load: "),
        (made(uniform().packet_size(0)), "packet_size: "),
        (made(uniform().packet_size(u32::MAX)), "packet_size: "),
        (made(uniform().duration(Duration::ZERO)), "duration: "),
        (made(uniform().duration(Duration::MAX)), "duration: "),
        (made(uniform()).log(folder.path("switch.toml")), "overwrite"),
        (
            given(Packet::new(0, 2, 0, 60)),
            "packet 1: there is no port 2",
        ),
        (
            given(Packet::new(0, 0, 1 << 16, 60)),
            "packet 1: there is no port",
        ),
        (given(Packet::new(0, 0, 1, 0)), "packet 1: it has 0 bytes"),
        (
            given(Packet::new(u64::MAX, 0, 1, 60)),
            "past this switch's limit",
        ),
    ] {
        let error = simulation.run().unwrap_err();
        assert!(
            error.is_bad_input() && error.to_string().contains(words),
            "{error}"
        );
    }
    for name in ["", "greedy", "fixed", "a\nb", "<b>", &"x".repeat(65)] {
        let build = || optiq::scheduler("greedy").unwrap();
        let error = settings.clone().with_scheduler(name, build).unwrap_err();
        assert!(error.to_string().contains("cannot be named"), "{error}");
    }
    let error = Settings::parse("[fabric]\nports = 2\nframe = 'soon'").unwrap_err();
    assert!(
        error.is_bad_input() && error.to_string().contains("frame"),
        "{error}"
    );
}

#[test]
fn a_result_that_is_no_schedule_is_an_error_with_its_frame_and_cause() {
    struct Connects([(usize, usize); 2]);
    impl Scheduler for Connects {
        fn schedule(&mut self, _: &Demand, _: Constraints, schedule: &mut Schedule) {
            let circuits = self
                .0
                .map(|(input, output)| optiq::Circuit::between(input, output));
            schedule.push(optiq::Cells(u64::MAX), circuits);
        }
    }
    let run = |circuits| {
        let settings = switch("ports = 3")
            .1
            .with_scheduler("mine", move || Box::new(Connects(circuits)));
        let packets = [Packet::new(250_000, 0, 1, 100)];
        Simulation::of_packets(&settings.unwrap(), packets).run()
    };
    for (circuits, cause) in [
        ([(0, 1), (2, 1)], "in use"),
        ([(0, 1), (2, 3)], "no such port"),
    ] {
        let error = run(circuits).err().unwrap().to_string();
        assert!(
            error.contains("frame 3") && error.contains(cause),
            "{error}"
        );
    }
    assert_eq!(run([(0, 1), (1, 0)]).unwrap().sent(), 1);
}
