//! `optiq lab`, as root and as an ordinary user.

use std::fs::{self, File, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::process::ExitStatusExt;
use std::path::PathBuf;

use rustix::process::{Pid, kill_process};
use serde_json::Value;

use crate::harness::{Lab, Run, Signal, Stats, User, wait_until};

fn kill(pid: &Value) {
    kill_process(
        Pid::from_raw(pid.as_i64().unwrap() as i32).unwrap(),
        Signal::KILL,
    )
    .unwrap();
}

fn a_whole_life(user: fn() -> User) {
    let Some(lab) = Lab::of(user) else { return };
    let own_names = fs::read("/etc/hosts").unwrap();
    let made = lab
        .command("up --hosts 3 --frame 500us --log log.csv --summary summary.json")
        .succeed();
    assert!(
        made.contains("198.18.2.1") && made.contains("2001:2:0:2::1"),
        "{made}"
    );
    assert_eq!(lab.command("status").succeed(), made);
    lab.command("up")
        .finish()
        .expect_error(1, &["already up", "optiq lab down"]);

    lab.shell("h0", "ping -4 -c 1 -w 60 h2 && ping -6 -c 1 -w 60 h1")
        .succeed();
    assert_eq!(
        lab.shell("h1", "ls /sys/class/net | grep -E '^(eth|p)'")
            .succeed(),
        "eth0\n"
    );
    assert_eq!(
        lab.shell("switch", "ls /sys/class/net | grep -E '^(eth|p)'")
            .succeed(),
        "p0\np1\np2\n"
    );
    assert_eq!(fs::read("/etc/hosts").unwrap(), own_names);
    let outside = lab.user.optiq().args(["stats", "--json"]).succeed();
    let inside = lab
        .command("exec h0 --")
        .arg(lab.user.program())
        .args(["stats", "--json"])
        .succeed();
    assert!(Stats::parse(&outside).count("sent") >= 4 && Stats::parse(&inside).count("sent") >= 4);

    let lodger = lab.lodger("h1");
    lab.command("down").finish().expect_error(0, &["ending"]);
    assert_eq!(lodger.wait().status.signal(), Some(libc::SIGTERM));
    lab.assert_gone();
    let summary = Stats::parse(&fs::read_to_string(lab.file("summary.json")).unwrap());
    summary.assert_balanced();
    assert_eq!(summary["settings"]["fabric"]["frame"], "500us");
    let rows = fs::read_to_string(lab.file("log.csv"))
        .unwrap()
        .lines()
        .count()
        - 1;
    assert!(rows as u64 >= summary.count("sent"));
    assert!(lab.command("down").succeed().contains("not up"));
    lab.command("status")
        .finish()
        .expect_error(1, &["not up", "optiq lab up"]);
}

#[test]
fn root_makes_uses_and_removes_a_lab() {
    a_whole_life(User::root);
}

#[test]
fn an_ordinary_user_makes_uses_and_removes_a_lab() {
    a_whole_life(User::ordinary);
}

#[test]
fn exec_passes_on_stdio_exit_codes_and_signals() {
    let Some(lab) = Lab::of(User::ordinary) else {
        return;
    };
    lab.up("--hosts 2 --no-switch --mtu 9000");
    fs::write(lab.file("input"), "in\n").unwrap();
    let mut echo = lab.shell(
        "h1",
        "cat - /sys/class/net/eth0/mtu; echo $OPTIQ_HOST >&2; exit 42",
    );
    let echoed = echo
        .stdin(File::open(lab.file("input")).unwrap())
        .finish()
        .expect_code(42);
    assert_eq!(
        (&echoed.stdout[..], &echoed.stderr[..]),
        ("in\n9000\n", "h1\n")
    );

    let lodger = lab.lodger("h0");
    lodger.signal(Signal::USR1);
    assert_eq!(lodger.wait().status.signal(), Some(libc::SIGUSR1));
    lab.command("exec h0 -- no-such-program")
        .finish()
        .expect_error(127, &["no-such-program"]);
    lab.command("exec h2 -- true")
        .finish()
        .expect_error(2, &["h0 to h1"]);
    let mut from_inside = lab.command("exec h0 --");
    from_inside.arg(lab.user.program()).args(["lab", "down"]);
    from_inside.finish().expect_error(1, &["leave the lab"]);
}

#[test]
fn down_after_a_crash_removes_the_lab_and_nothing_else() {
    let Some(lab) = Lab::of(User::ordinary) else {
        return;
    };
    lab.up("--name other --hosts 2 --no-switch");
    let mut neighbour = lab
        .command("exec --name other h0 -- /bin/sleep 600")
        .background();
    let made = lab.up("--hosts 2");
    let lodger = lab.lodger("h0");
    fs::write(lab.file("labs/default/notes.txt"), "mine").unwrap();

    kill(&made["pid"]);
    let switch = PathBuf::from(format!("/proc/{}", made["switch"]["pid"]));
    wait_until("the switch to follow its daemon", || {
        !lab.user.processes().contains(&switch)
    });
    lab.command("status")
        .finish()
        .expect_error(1, &["was killed", "optiq lab down"]);
    lab.command("down").succeed();
    assert_eq!(lodger.wait().status.signal(), Some(libc::SIGTERM));
    assert_eq!(fs::read_dir(lab.file("labs/default")).unwrap().count(), 1);
    assert_eq!(
        fs::read_to_string(lab.file("labs/default/notes.txt")).unwrap(),
        "mine"
    );
    assert!(!neighbour.has_ended());
    lab.command("status --name other").succeed();
}

#[test]
fn numbers_that_were_reused_after_a_reboot_harm_nobody() {
    let Some(lab) = Lab::of(User::root) else {
        return;
    };
    let made = lab.up("--hosts 2");
    kill(&made["pid"]);
    wait_until("the lab to die", || lab.user.processes().is_empty());

    // The dead lab's process and namespace numbers now belong to a live lab's program.
    lab.up("--name other --hosts 2 --no-switch");
    let mut bystander = lab
        .shell("h0", "echo here; exec sleep 600")
        .env("OPTIQ_LAB", "other")
        .background();
    bystander.wait_for_output("here");
    let read =
        |name| -> Value { serde_json::from_slice(&fs::read(lab.file(name)).unwrap()).unwrap() };
    let mut stale = read("labs/default/lab.json");
    stale["switch"]["pid"] = bystander.pid().into();
    stale["hosts"] = read("labs/other/lab.json")["hosts"].clone();
    fs::write(lab.file("labs/default/lab.json"), stale.to_string()).unwrap();

    lab.up("--hosts 2");
    lab.shell("h0", "ping -c 1 -w 60 h1").succeed();
    lab.command("down").succeed();
    assert!(!bystander.has_ended());
}

#[test]
fn a_switch_that_died_is_reported_and_the_hosts_stay() {
    let Some(lab) = Lab::of(User::root) else {
        return;
    };
    kill(&lab.up("--hosts 2")["switch"]["pid"]);
    wait_until("the daemon to notice", || {
        !lab.command("status").finish().status.success()
    });
    lab.command("status")
        .finish()
        .expect_error(1, &["switch has ended", "SIGKILL"]);
    lab.shell("h1", "true").succeed();
    lab.command("down")
        .finish()
        .expect_error(1, &["is down", "SIGKILL"]);
    lab.assert_gone();
}

#[test]
fn a_configuration_of_ones_own_runs_with_the_options_over_it() {
    let Some(lab) = Lab::of(User::root) else {
        return;
    };
    let own = "[fabric]\nline_rate = '10G'\nspeedup = 3\n[[route]]\nprefix = '198.18.1.0/24'\nport = 'h1'";
    fs::write(lab.file("own.toml"), own).unwrap();
    lab.up("--hosts 2 --config own.toml --line-rate 100M --driver af_xdp,af_packet");
    lab.shell("h0", "ping -4 -c 1 -w 60 h1").succeed();
    let stats = lab.stats();
    let fabric = &stats["settings"]["fabric"];
    assert_eq!(
        (fabric["line_rate"].as_str(), fabric["speedup"].as_u64()),
        (Some("100Mbps"), Some(3))
    );
    assert_eq!(
        [&stats["ports"][0]["driver"], &stats["ports"][1]["driver"]],
        ["af_xdp", "af_packet"]
    );
}

#[test]
fn a_lab_that_cannot_start_says_why_and_leaves_nothing() {
    let Some(lab) = Lab::of(User::ordinary) else {
        return;
    };
    fs::write(lab.file("typo.toml"), "[fabric]\n\nspeedupp = 2").unwrap();
    for (options, code, words) in [
        ("--hosts 65", 2, "64"),
        ("--name ../up", 2, "letters"),
        ("--no-switch --log x", 2, "--no-switch"),
        ("--config typo.toml", 2, "typo.toml, line 3"),
        ("--config absent.toml", 2, "absent.toml"),
        ("--line-rate fast", 2, "fast"),
        ("--scheduler gredy", 2, "greedy"),
        ("--dilation slow", 2, "slow"),
        ("--line-queue 3kB", 2, "nor a time"),
        ("--send-wait 5", 2, "unit"),
        ("--host-cores 1000", 2, "1000"),
        ("--dilation auto --scheduler gredy", 2, "greedy"),
        ("--driver af_xdp", 1, "run as root"),
    ] {
        lab.command(&format!("up {options}"))
            .finish()
            .expect_error(code, &[words]);
        lab.assert_gone();
    }
}

#[test]
fn a_directory_that_is_not_the_labs_own_is_left_alone() {
    let Some(lab) = Lab::of(User::root) else {
        return;
    };
    fs::create_dir_all(lab.file("labs/default")).unwrap();
    fs::write(lab.file("labs/default/switch.toml"), "mine").unwrap();
    let set_mode =
        |mode| fs::set_permissions(lab.file("labs/default"), Permissions::from_mode(mode));
    set_mode(0o777).unwrap();
    lab.command("up")
        .finish()
        .expect_error(1, &["only you can write"]);
    set_mode(0o755).unwrap();
    lab.command("up")
        .finish()
        .expect_error(1, &["files that no lab made"]);
    lab.command("down").succeed();
    assert_eq!(
        fs::read_to_string(lab.file("labs/default/switch.toml")).unwrap(),
        "mine"
    );
}
