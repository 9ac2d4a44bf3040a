//! `optiq lab flows`, with the kernel's TCP.

use std::collections::{HashMap, HashSet};
use std::fs;
use std::process::Command;

use serde_json::Value;

use crate::harness::{Lab, Run, Signal, User, wait_until};

type Row = HashMap<String, String>;

fn flows(lab: &Lab, rows: &str, options: &str) -> Command {
    fs::write(
        lab.file("flows.csv"),
        format!("id,src,dst,bytes,start_ns,after\n{rows}"),
    )
    .unwrap();
    lab.command(
        format!("flows --flows flows.csv --flow-log log.csv --summary summary.json {options}")
            .trim_end(),
    )
}

/// The flow log by id, and the summary.
fn results(lab: &Lab) -> (HashMap<String, Row>, Value) {
    let mut log = csv::Reader::from_path(lab.file("log.csv")).unwrap();
    let rows = log.deserialize().map(|row: Result<Row, _>| row.unwrap());
    let log = rows.map(|row| (row["id"].clone(), row)).collect();
    (
        log,
        serde_json::from_slice(&fs::read(lab.file("summary.json")).unwrap()).unwrap(),
    )
}

fn number(row: &Row, column: &str) -> u64 {
    row[column].parse().unwrap()
}

fn sockets_in(lab: &Lab, host: &str) -> usize {
    lab.shell(host, "cat /proc/net/tcp")
        .succeed()
        .lines()
        .count()
        - 1
}

#[test]
fn flows_run_in_their_order_on_real_sockets_and_losses_are_counted() {
    for user in [User::root, User::ordinary] {
        let Some(lab) = Lab::of(user) else { return };
        lab.up("--hosts 3 --line-rate 100M --line-queue 2ms");
        let rows = "last,h2,h0,1,3000000,big small\nbig,0,1,1000000,0,\nsmall,1,2,2000,5000000,\n";
        flows(&lab, rows, "--transport reno").succeed();
        let (log, summary) = results(&lab);
        let finish = number(&log["big"], "finish_ns").max(number(&log["small"], "finish_ns"));
        assert!(number(&log["last"], "start_ns") >= finish + 3_000_000);
        assert!(number(&log["small"], "start_ns") >= 5_000_000);
        assert!(
            log.values()
                .all(|row| row["slowdown"].parse::<f64>().unwrap() > 1.0)
        );
        let dropped = summary["dropped"]["line_full"].as_u64().unwrap();
        assert!(dropped > 0 && number(&log["big"], "retransmitted") >= dropped / 2);
        assert!(summary["ports"][1]["sent_bytes"].as_u64() > Some(1_000_000));
        assert_eq!(summary["flows"]["unfinished"], 0);
        assert_eq!(sockets_in(&lab, "h0"), 0);

        let unknown = flows(&lab, rows, "--transport renovate").finish();
        unknown.expect_error(2, &["\"renovate\"", "choose one of", "reno"]);
        flows(&lab, "a,0,3,1,0,\n", "")
            .finish()
            .expect_error(2, &["line 2", "not a host"]);
        assert_eq!(results(&lab).0.len(), 3);
    }
}

#[test]
fn a_dilated_lab_reports_modelled_time_and_says_that_it_started_flows_late() {
    let Some(lab) = Lab::of(User::root) else {
        return;
    };
    lab.up("--hosts 2 --frame 100us --dilation 1000");
    flows(&lab, "a,0,1,20000,100000,\n", "").succeed();
    let (log, summary) = results(&lab);
    // Two rounds of slow start: a frame and a bit there, two back, and two there again.
    assert!(
        (500_000..900_000).contains(&number(&log["a"], "fct_ns")),
        "{log:?}"
    );
    assert_eq!(
        summary["flows"]["starts"]["origin_ns"].as_u64().unwrap() % 99_840,
        0
    );
    lab.command("down").succeed();

    lab.up("--hosts 2 --line-rate 100M");
    let running = flows(&lab, "a,0,1,1,0,\nb,0,1,1,1000000000,a\n", "").background();
    wait_until("the first flow's end", || {
        lab.stats().count("sent") >= 8 && sockets_in(&lab, "h0") == 2
    });
    running.signal(Signal::STOP);
    std::thread::sleep(std::time::Duration::from_millis(1300));
    running.signal(Signal::CONT);
    assert!(
        running
            .wait()
            .expect_code(0)
            .stderr
            .contains("flows started over 250 µs late")
    );
    assert!(results(&lab).1["flows"]["starts"]["lateness_ns"]["max"].as_u64() > Some(200_000_000));
}

#[test]
fn flows_that_cannot_finish_or_are_interrupted_are_counted_and_leave_no_socket() {
    let Some(lab) = Lab::of(User::root) else {
        return;
    };
    let only_two =
        "[fabric]\nports = 3\nline_rate = '50M'\nscheduler = 'fixed'\nschedule = '1 0 -1'";
    fs::write(lab.file("switch.toml"), only_two).unwrap();
    lab.up("--config switch.toml");
    let rows = "fine,0,1,1000,0,\ncut,0,2,1000,0,\nnext,1,0,1000,0,cut\n";
    let ended = flows(&lab, rows, "--patience 800ms")
        .finish()
        .expect_code(0);
    assert!(
        ended.stderr.contains("2 of 3 flows did not finish")
            && ended.stderr.contains("\"cut\" from h0 to h2")
    );
    let (log, _) = results(&lab);
    assert_eq!(
        ["fine", "cut", "next"].map(|id| log[id]["fct_ns"].is_empty()),
        [false, true, true]
    );

    let running = flows(&lab, "long,0,1,300000000,0,\nnext,1,0,1,0,long\n", "").background();
    wait_until("traffic", || lab.stats().count("sent") > 300);
    running.signal(Signal::INT);
    running.wait().expect_error(1, &["interrupted"]);
    assert_eq!(results(&lab).1["flows"]["unfinished"], 2);
    assert_eq!(sockets_in(&lab, "h0"), 0);
}

#[test]
fn the_data_of_large_flows_is_marked_as_bulk() {
    let Some(lab) = Lab::of(User::root) else {
        return;
    };
    let network = "[fabric]\nline_rate = '100M'\n[network]\nnodes = 6\ntopology = 'rotor'\nrouting = 'vlb'\nbulk_routing = 'direct'";
    fs::write(lab.file("switch.toml"), network).unwrap();
    lab.up("--config switch.toml --log packets.csv");
    flows(
        &lab,
        "a,0,1,100000,0,\nb,2,3,100001,0,\n",
        "--bulk-above 100kB",
    )
    .succeed();
    lab.command("down").succeed();
    let mut packets = csv::Reader::from_path(lab.file("packets.csv")).unwrap();
    let packets = packets
        .deserialize()
        .map(|row: Result<Row, _>| row.unwrap());
    let relayed = packets.filter(|row| row["hops"] == "2" && number(row, "bytes") > 1000);
    assert_eq!(
        HashSet::from_iter(relayed.map(|row| number(&row, "input"))),
        HashSet::from([0])
    );
}
