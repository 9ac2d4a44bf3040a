//! `optiq demo`, as root and as an ordinary user.

use std::fs;
use std::path::Path;

use crate::harness::{Run, Signal, Turn, User, have, wait_until};

/// The most memory that a process has had, in KiB.
fn peak_memory(process: &Path) -> u64 {
    let status = fs::read_to_string(process.join("status")).unwrap_or_default();
    let peak = status
        .lines()
        .find_map(|line| line.strip_prefix("VmHWM:")?.strip_suffix("kB"));
    peak.map_or(0, |peak| peak.trim().parse().unwrap())
}

fn runs_and_leaves_nothing(user: fn() -> User, options: &[&str], driver: &str) {
    let Some(_turn) = Turn::take() else { return };
    let user = user();
    let mut demo = user
        .optiq()
        .args(["demo", "--duration", "1s"])
        .args(options)
        .background();
    let mut peak = 0;
    wait_until("the demo to end", || {
        peak = peak.max(
            user.processes()
                .iter()
                .map(|process| peak_memory(process))
                .sum(),
        );
        demo.has_ended()
    });
    let report = demo.wait().expect_code(0).stdout;
    for words in [
        driver, "TCP IPv4", "UDP IPv4", "UDP IPv6", "Schedule", "▒h", "3T", "Lateness", "faithful",
    ] {
        assert!(report.contains(words), "no {words:?} in:\n{report}");
    }
    assert!(
        report.lines().all(|line| line.chars().count() <= 80),
        "{report}"
    );
    assert!(!report.contains('\x1b'), "colour in a file");
    assert!((1..250_000).contains(&peak), "{peak} KiB");
    assert!(user.processes().is_empty() && user.files().is_empty());
}

#[test]
fn root_sees_traffic_cross_either_driver() {
    runs_and_leaves_nothing(User::root, &[], "af_packet");
    runs_and_leaves_nothing(User::root, &["--driver", "af_xdp"], "af_xdp");
}

#[test]
fn an_ordinary_user_sees_traffic_cross_af_packet_ports() {
    runs_and_leaves_nothing(User::ordinary, &[], "af_packet");
}

#[test]
fn a_demo_that_is_cut_short_leaves_nothing() {
    let Some(_turn) = Turn::take() else { return };
    for user in [User::root(), User::ordinary()] {
        for signal in [Signal::INT, Signal::KILL] {
            // A shell that starts the tests in the background has them ignore SIGINT.
            let mut command = user.command("env");
            command.arg("--default-signal=INT").arg(user.program());
            let mut demo = command.args(["demo", "--duration", "60s"]).background();
            demo.wait_for_output("Sending");
            assert_eq!(user.processes().len(), 2);
            demo.signal(signal);
            assert!(!demo.wait().status.success());
            wait_until("the switch to follow", || user.processes().is_empty());
            assert!(user.files().is_empty(), "{:?}", user.files());
        }
    }
}

#[test]
fn where_user_namespaces_are_forbidden_the_command_to_use_is_printed() {
    let Some(_turn) = Turn::take() else { return };
    if !have(&["unshare", "setpriv"]) {
        return;
    }
    let user = User::ordinary();
    // The limit is that of a user namespace made for this test, not the machine's.
    let forbid =
        r#"echo 0 > /proc/sys/user/max_user_namespaces && exec setpriv --bounding-set=-all "$@""#;
    for words in ["demo", "lab up --hosts 2"] {
        let mut command = user.command("unshare");
        command.args(["--map-root-user", "sh", "-c", forbid, "sh"]);
        let refusal = command.arg(user.program()).args(words.split(' ')).finish();
        let sudo = format!("sudo {} {words}\n", user.program().display());
        refusal.expect_error(1, &[&sudo, "sysctl"]);
        assert!(user.files().is_empty());
    }
}
