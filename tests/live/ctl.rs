//! Changes to a running switch, by `optiq ctl` and by the example client.

use std::fs;
use std::process::Command;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::Instant;

use serde_json::{Value, json};
use tempfile::NamedTempFile;

use crate::harness::{Net, PATIENCE, Run, Switch, have, optiq, wait_until};

const ETALON: &str = "4 180 1/2/0 20 -1/-1/-1 180 2/0/1 20 -1/-1/-1";
const OPENOPTICS: &str = "1 2 0\n2 0 1\n";
const OWN: &str = r#"{"configurations": [{"hold": "3ms", "circuits": [[0, 2]]},
                                         {"hold": "2ms", "circuits": [[1, 2]]}]}"#;

fn ctl(switch: &Switch, words: &str) -> Command {
    let mut command = optiq();
    command.arg("ctl").args(words.split_whitespace());
    command.arg("--socket").arg(switch.socket());
    command
}

fn set_schedule(switch: &Switch, text: &str, more: &str) -> Command {
    let file = switch.socket().with_file_name("schedule");
    fs::write(&file, text).unwrap();
    ctl(
        switch,
        &format!("set --schedule-file {} {more}", file.display()),
    )
}

fn settings(switch: &Switch) -> Value {
    serde_json::from_str(&ctl(switch, "show --json").succeed()).unwrap()
}

/// Runs `work` while hosts 0 and 1 keep a window of packets on their way to host 2. Each must come,
/// whole and in order. `work` gets a function that waits until more have.
fn under_load(net: &Net, switch: &Switch, work: impl FnOnce(&dyn Fn()) + Send) {
    const WINDOW: u32 = 100;
    let sockets = [0, 1, 2].map(|host| net.host(host).raw());
    // So that the switch learns where host 2 is.
    sockets[2].send(&net.host(2).packet_to(net.host(0), 60, 0));
    switch.wait_for_stats(|stats| stats.count("sent") == 2);
    let packet = |from: usize, number: u32| {
        let len = 60 + (number as usize * 397) % 1440;
        net.host(from).packet_to(net.host(2), len, number)
    };
    let arrived = AtomicU32::new(0);
    let flow = || {
        let before = arrived.load(Relaxed);
        wait_until("traffic", || arrived.load(Relaxed) > before + 3 * WINDOW);
    };
    thread::scope(|scope| {
        let work = scope.spawn(|| work(&flow));
        let (start, mut sent, mut received) = (Instant::now(), [0; 2], [0; 2]);
        loop {
            let is_loading = !work.is_finished() && start.elapsed() < PATIENCE;
            for from in 0..2 {
                while is_loading && sent[from] < received[from] + WINDOW {
                    sockets[from].send(&packet(from, sent[from]));
                    sent[from] += 1;
                }
            }
            if sent == received {
                break;
            }
            let next = sockets[2].receive();
            let from = usize::from(next[6..12] == net.host(1).mac());
            assert!(next == packet(from, received[from]), "lost or out of order");
            received[from] += 1;
            arrived.fetch_add(1, Relaxed);
        }
    });
}

#[test]
fn changes_under_load_lose_nothing_and_keep_order() {
    let Some(net) = Net::quiet(3) else { return };
    // Two inputs overload the output, so the VOQs hold packets at every change. The lines are slow
    // enough for that on a busy machine too.
    let switch = net.start(net.config("auto").fabric("line_rate = '30Mbps'"));
    let schedulers = [
        "refined", "bvn", "double", "adjust", "solstice", "eclipse", "rotor", "greedy",
    ];
    let mut changes = Vec::new();
    for (name, schedule) in schedulers
        .iter()
        .zip([ETALON, OPENOPTICS, OWN].iter().cycle())
    {
        changes.extend([
            (Some(schedule), String::new()),
            (None, format!("--scheduler {name}")),
        ]);
    }
    changes.extend(schedulers.map(|name| (None, format!("--scheduler {name}"))));
    changes.extend([
        (
            None,
            "--release eager --reconfiguration-delay 100us --voq-limit 1MB".into(),
        ),
        (
            None,
            "--release phased --ecn-threshold 1kB --routes 02:00:00:00:02:01=h2".into(),
        ),
        (None, "--release eager --forward-to h0=h2".into()),
        (Some(&ETALON), String::new()),
        (Some(&OPENOPTICS), "--slice 300us".into()),
    ]);
    under_load(&net, &switch, |flow| {
        for (schedule, words) in &changes {
            match schedule {
                Some(text) => set_schedule(&switch, text, words).succeed(),
                None => ctl(&switch, &format!("set {words}")).succeed(),
            };
            flow();
        }
    });
    let outcome = switch.stop();
    assert_eq!(outcome.dropped(), 0, "{:?}", outcome.summary);
    assert_eq!(outcome.count("changes"), changes.len() as u64);
    assert!(outcome.count("frames.overloaded") > 0);
    assert_eq!(outcome["settings"]["fabric"]["schedule"], OPENOPTICS);
}

#[test]
fn a_bad_change_is_refused_whole() {
    let Some(net) = Net::quiet(3) else { return };
    let switch = net.start(net.config("auto"));
    let before = settings(&switch);
    for (words, message) in [
        ("--scheduler gredy", "did you mean `greedy`"),
        ("--scheduler optimal", "too slow"),
        ("--scheduler fixed", "needs a schedule"),
        ("--reconfiguration-delay 5ms", "too short"),
        ("--ecn-threshold lots", "ecn_threshold"),
        (
            "--routes 198.18.1.0/24=h1,198.18.2.0/24=h9",
            "no port is named \"h9\"",
        ),
        ("--routes 198.18.1.0/24", "has no `=`"),
        ("--forward-to h7=h1", "no port is named \"h7\""),
        ("--schedule-file /no/such/file", "cannot read /no/such/file"),
    ] {
        let mut command = ctl(&switch, &format!("set --voq-limit 1MB {words}"));
        command.finish().expect_error(2, &[message]);
    }
    set_schedule(&switch, "1 2 0\n1 1 0", "--voq-limit 1MB")
        .finish()
        .expect_error(2, &["line 2", "two circuits at once"]);
    assert_eq!(settings(&switch), before);
    assert_eq!(switch.stop().count("changes"), 0);
}

#[test]
fn each_setting_takes_effect_and_can_be_undone() {
    let Some(net) = Net::quiet(3) else { return };
    let switch = net.start(net.config("auto"));
    let before = settings(&switch);
    let sockets = [0, 1, 2].map(|host| net.host(host).raw());
    let packet = net.host(0).packet_to(net.host(1), 1000, 0);
    let set = |words: &str| ctl(&switch, &format!("set {words}")).succeed();

    set("--routes 02:00:00:00:01:01=h2,2001:2::/48=h0 --ecn-threshold 9kB");
    sockets[0].send(&packet);
    assert_eq!(sockets[2].receive(), packet);
    set("--forward-to h0=h1");
    sockets[0].send(&packet);
    assert_eq!(sockets[1].receive(), packet);

    // What `show` prints is a configuration with those settings.
    let file = NamedTempFile::new().unwrap();
    fs::write(&file, ctl(&switch, "show").succeed()).unwrap();
    let shown = optiq_config::Config::load(&file).unwrap();
    assert_eq!(shown.to_json(), settings(&switch));

    // With no circuit, two packets fit the VOQ and wait for the packet switch.
    set_schedule(&switch, "-1 -1 -1", "--voq-limit 2500").succeed();
    (0..5).for_each(|_| sockets[0].send(&packet));
    switch.wait_for_stats(|stats| stats.count("dropped.voq_full") == 3);
    set("--packet-switch-rate 100M");
    sockets[1].receive_many(2);

    set(
        "--scheduler greedy --routes none --forward-to h0= --voq-limit default \
         --ecn-threshold none --packet-switch-rate none",
    );
    assert_eq!(settings(&switch), before);
    assert_eq!(switch.stop().count("paths.packet_switch.packets"), 2);
}

#[test]
fn a_follower_sees_each_frames_demand_and_schedule() {
    let Some(net) = Net::quiet(2) else { return };
    let switch = net.start(net.config("auto"));
    let mut counted = ctl(&switch, "follow --json --count 1").background();
    let endless = ctl(&switch, "follow").background();
    let socket = net.host(0).raw();
    wait_until("frames", || {
        let sent = switch.stats().count("sent");
        socket.send(&net.host(0).packet_to(net.host(1), 640, 0));
        switch.wait_for_stats(|stats| stats.count("sent") > sent);
        counted.has_ended() && !endless.stdout().is_empty()
    });
    let frame: Value = serde_json::from_str(&counted.wait().expect_code(0).stdout).unwrap();
    assert_eq!(frame["demand"], json!([[0, 1, 10]]));
    assert_eq!(
        frame["configurations"],
        json!([{"hold": 10, "circuits": [[0, 1]]}])
    );
    switch.stop();
    let text = endless.wait().expect_code(0).stdout;
    assert!(
        text.contains("length 89, delay 79\n  demand 0>1:10\n  hold 10 0>1\n"),
        "{text}"
    );
}

#[test]
fn the_python_client_changes_the_schedule_under_load() {
    let Some(net) = Net::quiet(3).filter(|_| have(&["python3"])) else {
        return;
    };
    let switch = net.start(net.config("auto").fabric("line_rate = '200Mbps'"));
    under_load(&net, &switch, |flow| {
        flow();
        let printed = Command::new("python3")
            .arg(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/client.py"))
            .arg(switch.socket())
            .args(["--rounds", "5"])
            .succeed();
        assert_eq!(printed.matches("from frame").count(), 5, "{printed}");
    });
    let outcome = switch.stop();
    assert_eq!((outcome.dropped(), outcome.count("changes")), (0, 5));
    assert_eq!(outcome["settings"]["fabric"]["scheduler"], "fixed");
}
