//! A network in a lab, with real hosts.

use std::collections::BTreeMap;
use std::fs;

use serde_json::{Value, json};

use crate::harness::{Lab, Run, Stats, User};

const OPERA: &str = "[fabric]\nline_rate = '100M'\nslice = '1ms'\n[network]\nnodes = 6\nuplinks = 3\n\
                     topology = 'opera'\nrouting = 'shortest'\nbulk_routing = 'rotorlb'\nhop_delay = '3us'";

/// By id and output, without the time at which each was really sent.
fn modelled_rows(log: &str) -> BTreeMap<(String, String), BTreeMap<String, String>> {
    let rows = csv::Reader::from_reader(log.as_bytes()).into_deserialize();
    let keyed = |row: csv::Result<BTreeMap<String, String>>| {
        let mut row = row.unwrap();
        row.remove("sent_ns");
        ((row["id"].clone(), row["output"].clone()), row)
    };
    rows.map(keyed).collect()
}

#[test]
fn a_live_log_replays_exactly_with_its_hops_and_its_bulk() {
    let Some(lab) = Lab::of(User::root) else {
        return;
    };
    fs::write(lab.file("opera.toml"), OPERA).unwrap();
    lab.up("--config opera.toml --log log.csv --summary summary.json");
    // The type of service 32 is the DSCP value 8.
    for (host, options) in [
        ("h0", "-4 h3"),
        ("h1", "-6 h5"),
        ("h2", "-4 -Q 32 h4"),
        ("h5", "-6 -Q 32 h0"),
    ] {
        (lab.shell(
            host,
            &format!("ping -q -c 50 -i 0.003 -s 2000 -w 60 {options}"),
        ))
        .succeed();
    }
    let settings = lab.user.optiq().args(["ctl", "show"]).succeed();
    lab.command("down").succeed();
    fs::write(lab.file("again.toml"), settings).unwrap();
    let words = ["simulate", "again.toml", "--trace", "log.csv", "--log", "-"];
    let replayed = modelled_rows(&lab.user.optiq().args(words).succeed());
    let live = modelled_rows(&fs::read_to_string(lab.file("log.csv")).unwrap());
    assert_eq!(live, replayed);

    let large = || live.values().filter(|row| row["bytes"].len() == 4);
    let is_bulk_host = |row: &BTreeMap<String, String>| ["2", "4"].contains(&&row["input"][..]);
    assert!(
        large()
            .filter(|row| is_bulk_host(row))
            .all(|row| row["bulk"] == "1")
    );
    assert_eq!(large().filter(|row| row["bulk"] == "1").count(), 200);
    assert!(large().any(|row| row["hops"] != "1"));
    let summary = Stats::parse(&fs::read_to_string(lab.file("summary.json")).unwrap());
    summary.assert_balanced();
    let hops = summary["network"]["hops"].as_array().unwrap().iter();
    assert_eq!(
        hops.filter_map(Value::as_u64).sum::<u64>(),
        summary.count("sent")
    );
}

#[test]
fn ctl_changes_a_schedule_a_routing_and_a_table_and_no_packet_is_lost() {
    let Some(lab) = Lab::of(User::root) else {
        return;
    };
    lab.up("--hosts 3 --topology rotor --routing vlb --slice 5ms");
    let ctl = |words: &str| {
        let mut command = lab.user.optiq();
        command.arg("ctl").args(words.split(' '));
        command
    };
    fs::write(lab.file("ring.txt"), "1 2 0\n").unwrap();
    let next = |node| {
        (0..3)
            .filter(move |&it| it != node)
            .map(move |it| format!("{node},{it},*,0,0\n"))
    };
    fs::write(
        lab.file("table.csv"),
        String::from_iter((0..3).flat_map(next)),
    )
    .unwrap();
    let mut ping = lab
        .shell(
            "h0",
            "ping -4 -c 1 -w 60 h2 && echo begun && ping -4 -q -c 1000 -i 0.002 -W 60 h2",
        )
        .background();
    ping.wait_for_output("begun");
    for change in [
        "--routing rotorlb",
        "--schedule-file ring.txt --routing earliest",
        "--table-file table.csv",
        "--scheduler greedy",
        "--topology opera --routing direct --slice 3ms",
    ] {
        let sent = lab.stats().count("sent");
        crate::harness::wait_until("traffic", || lab.stats().count("sent") > sent + 4);
        ctl(&format!("set {change}")).succeed();
    }
    let network = &lab.stats()["settings"]["network"];
    assert_eq!(
        [&network["topology"], &network["routing"]],
        [&json!("opera"), &json!("direct")]
    );
    assert!(ping.wait().stdout.contains(" 1000 received"));
    assert!(
        lab.stats()["dropped"]
            .as_object()
            .unwrap()
            .values()
            .all(|count| count == 0)
    );

    for (words, why) in [
        ("set --scheduler ideal", "restart"),
        ("set --routing rotorl", "did you mean `rotorlb`"),
        ("set --routing table", "needs a time-flow table"),
        ("set --packet-switch-rate 1M", "single switch"),
        ("follow", "no frames"),
    ] {
        let error = ctl(words).finish();
        assert!(
            !error.status.success() && error.stderr.contains(why),
            "{words}: {}",
            error.stderr
        );
    }
}
