//! Nothing that happens to the control socket, the log or the output disturbs forwarding.

use std::fs::{self, File};
use std::io::{BufRead, BufReader, Write};
use std::os::unix::fs::PermissionsExt;
use std::os::unix::net::{UnixDatagram, UnixStream};
use std::path::Path;
use std::process::{Command, Stdio};

use optiq_netns::ChildSetup;
use serde_json::Value;
use tempfile::TempDir;

use crate::harness::{Net, Run, Signal, Stats, optiq, wait_until};

fn assert_forwards(net: &Net, count: u32) {
    let (from, to) = (net.host(0).raw(), net.host(1).raw());
    for first in (0..count).step_by(200) {
        let packets: Vec<_> = (first..count.min(first + 200))
            .map(|number| net.host(0).packet_to(net.host(1), 60, number))
            .collect();
        packets.iter().for_each(|packet| from.send(packet));
        assert_eq!(to.receive_many(packets.len()), packets);
    }
}

/// `optiq run` in a folder of its own, for tests that choose its files and streams.
fn run_in(net: &Net, folder: &Path, wrapper: &[&str]) -> Command {
    fs::write(folder.join("s.toml"), net.config("af_packet").to_string()).unwrap();
    let words = [
        wrapper,
        &[
            env!("CARGO_BIN_EXE_optiq"),
            "run",
            "s.toml",
            "--summary",
            "s.json",
        ],
    ]
    .concat();
    let mut command = net.switch_namespace().command(words[0]);
    command
        .args(&words[1..])
        .current_dir(folder)
        .stdin(Stdio::null());
    command
}

fn summary_in(folder: &Path) -> Stats {
    Stats::parse(&fs::read_to_string(folder.join("s.json")).unwrap())
}

#[test]
fn the_socket_is_its_owners_alone_and_goes_with_the_switch() {
    let Some(net) = Net::quiet(2) else { return };
    let switch = net.start(net.config("auto"));
    let socket = switch.socket();
    assert_eq!(
        fs::metadata(&socket).unwrap().permissions().mode() & 0o777,
        0o600
    );
    let _outcome = switch.stop();
    assert!(!socket.exists());
    optiq()
        .arg("stats")
        .arg("--socket")
        .arg(&socket)
        .finish()
        .expect_error(1, &["no switch answers", "optiq run"]);
}

#[test]
fn stuck_and_garbling_clients_disturb_nobody() {
    let Some(net) = Net::quiet(2) else { return };
    let switch = net.start(net.config("auto"));
    let connect = || UnixStream::connect(switch.socket()).unwrap();
    let _silent: Vec<_> = (0..100).map(|_| connect()).collect();
    let mut deaf = connect();
    deaf.write_all(
        format!(
            "{{\"command\":\"follow\"}}\n{}",
            "{\"command\":\"stats\"}\n".repeat(2000)
        )
        .as_bytes(),
    )
    .unwrap();

    let mut garbler = connect();
    garbler.write_all(b"\xff\x00\n[]\n{\"command\":\"reboot\"}\n{\"command\":\"set\",\"settings\":{\"fabric\":7}}\n{\"command\":\"stats\"}\n").unwrap();
    // The switch hangs up at its limit, so this may fail half way.
    let _ = garbler.write_all(&vec![b' '; 3 << 20]);
    let replies = BufReader::new(garbler).lines().map_while(Result::ok);
    let replies: Vec<Value> = replies
        .map(|line| serde_json::from_str(&line).unwrap())
        .collect();
    assert_eq!(
        replies
            .iter()
            .map(|reply| reply["ok"] == true)
            .collect::<Vec<_>>(),
        [false, false, false, false, true, false]
    );
    assert!(
        replies[5]["error"]
            .as_str()
            .unwrap()
            .contains("at most 1048576 bytes")
    );

    assert_forwards(&net, 1000);
    switch.wait_for_stats(|stats| stats.count("sent") == 1000);
    switch.stop();
}

#[test]
fn a_full_disk_costs_only_the_log_and_is_reported() {
    let Some(net) = Net::quiet(2) else { return };
    for (wrapper, log) in [
        (&[][..], "/dev/full"),
        (&["prlimit", "--fsize=40000"][..], "log.csv"),
    ] {
        let folder = TempDir::new().unwrap();
        let mut switch = run_in(&net, folder.path(), wrapper)
            .args(["--log", log])
            .background();
        switch.wait_for_output("ready");
        assert_forwards(&net, 2000);
        switch.signal(Signal::INT);
        switch.wait().expect_error(1, &["packet log", "not whole"]);
        let summary = summary_in(folder.path());
        assert!(summary.count("log.missing_rows") > 0);
        assert_eq!(
            (
                summary.count("sent"),
                summary.count("log.rows") + summary.count("log.missing_rows")
            ),
            (2000, 2000)
        );
        if let Ok(text) = fs::read_to_string(folder.path().join("log.csv")) {
            assert!(text.ends_with('\n'));
            assert_eq!(text.lines().count() as u64, 1 + summary.count("log.rows"));
        }
    }
}

#[test]
fn a_log_that_nobody_reads_neither_stalls_nor_hangs_the_switch() {
    let Some(net) = Net::quiet(2) else { return };
    let folder = TempDir::new().unwrap();
    let pipe = folder.path().join("pipe");
    rustix::fs::mkfifoat(rustix::fs::CWD, &pipe, rustix::fs::Mode::RWXU).unwrap();
    let _never_read = File::options().read(true).write(true).open(&pipe).unwrap();
    let mut switch = run_in(&net, folder.path(), &[])
        .args(["--log", "pipe"])
        .background();
    switch.wait_for_output("ready");
    assert_forwards(&net, 4000);
    switch.signal(Signal::TERM);
    switch.wait().expect_error(1, &["nothing reads it"]);
    assert!(summary_in(folder.path()).count("log.missing_rows") > 0);
}

#[test]
fn closed_output_pipes_change_nothing_and_systemd_hears_of_readiness() {
    let Some(net) = Net::quiet(2) else { return };
    let folder = TempDir::new().unwrap();
    let manager = UnixDatagram::bind(folder.path().join("notify")).unwrap();
    manager
        .set_read_timeout(Some(crate::harness::PATIENCE))
        .unwrap();
    let hear = || {
        let mut message = [0; 64];
        let length = manager.recv(&mut message).unwrap();
        String::from_utf8_lossy(&message[..length]).into_owned()
    };
    let (_, closed) = std::io::pipe().unwrap();
    let mut command = run_in(&net, folder.path(), &[]);
    command
        .env("NOTIFY_SOCKET", folder.path().join("notify"))
        .stdout(closed.try_clone().unwrap())
        .stderr(closed);
    let mut switch = command.ends_with_parent(Signal::KILL).spawn().unwrap();
    assert_eq!(hear(), "READY=1");
    assert_forwards(&net, 10);
    rustix::process::kill_process(rustix::process::Pid::from_child(&switch), Signal::TERM).unwrap();
    assert_eq!(hear(), "STOPPING=1");
    assert!(switch.wait().unwrap().success());
    assert_eq!(summary_in(folder.path()).count("sent"), 10);
}

#[test]
fn a_start_that_fails_leaves_earlier_results_alone() {
    let Some(net) = Net::quiet(2) else { return };
    let folder = TempDir::new().unwrap();
    fs::write(folder.path().join("log.csv"), "earlier").unwrap();
    run_in(&net, folder.path(), &[])
        .args(["--log", "s.toml"])
        .finish()
        .expect_error(2, &["would overwrite"]);
    let mut command = run_in(&net, folder.path(), &[]);
    fs::write(folder.path().join("s.toml"), "[[port]]\ndevice = 'absent'").unwrap();
    assert!(!command.args(["--log", "log.csv"]).finish().status.success());
    assert_eq!(
        fs::read_to_string(folder.path().join("log.csv")).unwrap(),
        "earlier"
    );
    assert!(!folder.path().join("s.json").exists());
}

#[test]
fn no_thread_keeps_privileges_beyond_reopening_its_ports() {
    const NET_ADMIN_AND_NET_RAW: u64 = 1 << 12 | 1 << 13;
    let Some(net) = Net::quiet(2) else { return };
    let switch = net.start(net.config("af_packet"));
    for task in fs::read_dir(format!("/proc/{}/task", switch.process.pid())).unwrap() {
        let status = fs::read_to_string(task.unwrap().path().join("status")).unwrap();
        let permitted = status
            .lines()
            .find_map(|line| line.strip_prefix("CapPrm:"))
            .unwrap();
        assert_eq!(
            u64::from_str_radix(permitted.trim(), 16).unwrap() & !NET_ADMIN_AND_NET_RAW,
            0,
            "{status}"
        );
        assert!(status.contains("NoNewPrivs:\t1"));
    }
    switch.stop();
}

#[test]
fn an_idle_switch_sleeps_and_wakes_for_a_packet() {
    let Some(net) = Net::quiet(2) else { return };
    let core = optiq_workers::Layout::allowed_cores()[0];
    for driver in crate::harness::DRIVERS {
        let switch = net.start(
            net.config(driver)
                .runtime(&format!("cores = {:?}", [core; 5])),
        );
        let all_asleep = || {
            let tasks = fs::read_dir(format!("/proc/{}/task", switch.process.pid())).unwrap();
            tasks.flatten().all(|task| {
                fs::read_to_string(task.path().join("status"))
                    .is_ok_and(|status| status.contains("State:\tS"))
            })
        };
        for _ in 0..3 {
            wait_until("all threads to sleep", all_asleep);
            assert_forwards(&net, 1);
        }
        switch.stop();
    }
}

#[test]
fn a_stop_lets_packets_out_unless_it_is_asked_for_again_later() {
    let Some(net) = Net::quiet(2) else { return };
    for (frame, is_impatient) in [("200ms", false), ("20s", true)] {
        let switch = net.start(
            net.config("af_packet")
                .fabric(&format!("frame = '{frame}'"))
                .runtime("buffers = 100"),
        );
        net.host(0)
            .raw()
            .send(&net.host(0).packet_to(net.host(1), 60, 0));
        switch.wait_for_stats(|stats| stats.count("received") == 1);
        switch.signal(Signal::INT);
        if is_impatient {
            // A reply shows that the first signal has been seen.
            switch.stats();
            std::thread::sleep(std::time::Duration::from_millis(400));
        }
        let outcome = switch.stop();
        assert_eq!(
            (outcome.count("dropped.shutdown"), outcome.log().len()),
            (is_impatient.into(), 1)
        );
    }
}
