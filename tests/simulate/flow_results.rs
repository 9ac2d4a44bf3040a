//! What a simulation of flows reads, writes and refuses.

use std::collections::BTreeSet;

use serde_json::json;

use crate::harness::{Folder, Row, assert_refused, peak_memory, rows, succeeded};

const SIZES: &str = "2000,0.5\n20000,0.9\n200000,1\n";
const POISSON: &str = "--flow-sizes sizes.csv --flow-count 300 --load 0.3 --seed 5";

fn folder(rest: &str) -> Folder {
    let folder = Folder::new(rest);
    folder.write("sizes.csv", SIZES);
    folder
}

#[test]
fn any_workload_written_as_a_flow_file_gives_the_same_flow_log() {
    let folder = folder("ports = 4\nvoq_limit = '30KB'");
    for workload in [
        POISSON,
        "--flow-sizes sizes.csv --sampling linear --duration 20ms",
        "--collective incast --size 100kB --rounds 2",
        "--collective ring-all-reduce --size 100kB",
        "--collective all-to-all --size 100kB --members 3",
    ] {
        let log = folder.stdout(&format!("{workload} --flow-log -"));
        assert!(
            log.starts_with("id,src,dst,bytes,start_ns,finish_ns,fct_ns,slowdown,retransmitted\n")
        );
        assert!(rows(&log).len() >= 6 && rows(&log).iter().all(|row| row.number("fct_ns") > 0));
        let file = folder.stdout(&format!("{workload} --write-flows -"));
        assert_eq!(
            succeeded(folder.pipe("--flows - --flow-log -", file.as_bytes())),
            log
        );
    }
}

#[test]
fn the_summary_has_the_flow_logs_percentiles_by_size_and_the_mean_size() {
    let folder = folder("ports = 4\nvoq_limit = '30KB'");
    let summary = folder.summary(&format!("{POISSON} --flow-log flows.csv"));
    let (flows, log) = (&summary["flows"], rows(&folder.read("flows.csv")));
    assert_eq!(
        flows["sizes"],
        json!({"sampling": "steps", "mean_bytes": 29_000})
    );
    assert!(
        folder
            .stdout(POISSON)
            .contains("sampling steps, with a mean of 29,000 bytes")
    );
    let retransmitted: u64 = log.iter().map(|row| row.number("retransmitted")).sum();
    assert!(retransmitted > 0 && flows["retransmitted"] == retransmitted);
    for (place, bytes) in [2000, 20_000, 200_000].into_iter().enumerate() {
        let class = &flows["by_size"][place];
        assert_eq!(class["up_to_bytes"], bytes * 3 / 2);
        for column in ["fct_ns", "slowdown"] {
            let own = log.iter().filter(|row| row.number("bytes") == bytes);
            let mut values: Vec<f64> = own.map(|row| row.text(column).parse().unwrap()).collect();
            values.sort_by(f64::total_cmp);
            assert_eq!(class["count"], values.len());
            for (name, percent) in [("p50", 50), ("p99", 99), ("max", 100)] {
                let exact = values[(values.len() * percent).div_ceil(100) - 1];
                let ratio = class[column][name].as_f64().unwrap() / exact;
                assert!((0.999_999..1.001).contains(&ratio), "{column} {name}");
            }
        }
    }
}

#[test]
fn acknowledgements_cross_the_fabric_and_the_packet_log_replays() {
    let folder = folder("ports = 4\nline_queue = '400us'");
    folder.stdout(&format!("{POISSON} --log log.csv"));
    let sorted = |log: String| {
        let mut lines: Vec<String> = log.lines().map(str::to_owned).collect();
        lines.sort();
        lines
    };
    let log = folder.read("log.csv");
    assert!(
        rows(&log)
            .iter()
            .filter(|row| row.number("bytes") == 66)
            .count()
            > 1000
    );
    assert_eq!(sorted(folder.log_of(&log)), sorted(log));
}

#[test]
fn under_a_busy_fixed_schedule_a_flow_finishes_as_its_last_packet_leaves() {
    let row = |shift: u16| Vec::from_iter((0..32).map(|port| ((port + shift) % 32).to_string()));
    let schedule = Vec::from_iter((1..32).map(|shift| row(shift).join(" "))).join("\n");
    let folder = Folder::new(&format!(
        "ports = 32\nscheduler = 'fixed'\nslice = '100us'\nschedule = '''{schedule}'''"
    ));
    folder.write("sizes.csv", "10,0.5\n2000,1\n");
    let flows = folder.stdout(
        "--flow-sizes sizes.csv --flow-count 3000 --transport ideal --log log.csv --flow-log -",
    );
    let times = |log: &str, columns: [&str; 2]| {
        BTreeSet::from_iter(rows(log).iter().map(|row| columns.map(|it| row.number(it))))
    };
    let departures = times(&folder.read("log.csv"), ["output", "departure_ns"]);
    assert!(times(&flows, ["dst", "finish_ns"]).is_subset(&departures));
}

#[test]
fn a_flow_that_can_never_finish_is_counted_with_those_that_wait_for_it() {
    // Only 0 and 1 reach each other. 2 reaches 3, which cannot answer.
    let folder = Folder::new("ports = 4\nscheduler = 'fixed'\nschedule = '1 0 3 -1'");
    let flows = "id,src,dst,bytes,start_ns,group,after\nfine,0,1,50000,0,good,\ncut,0,2,50000,9,bad,\n\
                 next,1,0,10,0,bad,cut fine\nmute,2,3,50000,0,,\n";
    folder.write("flows.csv", flows);
    for (transport, unfinished) in [("reno", 3), ("dctcp", 3), ("ideal", 2)] {
        let summary = folder.summary(&format!(
            "--flows flows.csv --flow-log log.csv --transport {transport}"
        ));
        assert_eq!(summary["flows"]["unfinished"], unfinished);
        assert!(
            summary["warnings"]
                .to_string()
                .contains(&format!("{unfinished} of 4 flows did not finish"))
        );
        let groups = &summary["flows"]["groups"];
        assert!(groups[0]["time_ns"].is_u64() && groups[1]["time_ns"].is_null());
        let log = folder.read("log.csv");
        assert!(
            log.contains("\ncut,0,2,50000,9,,,,") && log.contains("\nnext,1,0,10,,,,,0\n"),
            "{log}"
        );
    }
}

#[test]
fn every_transport_finishes_on_every_fabric_and_the_baseline_gets_the_same_flows() {
    let network = "[network]\nnodes = 8\nhosts_per_node = 2\nuplinks = 4";
    let flows_of = |log: &str| {
        let columns =
            |row: &Row| ["id", "src", "dst", "bytes", "start_ns"].map(|it| row.number(it));
        BTreeSet::from_iter(rows(log).iter().map(columns))
    };
    let baseline = folder(&format!("scheduler = 'ideal'\n{network}"));
    let wanted = flows_of(&baseline.stdout(&format!("{POISSON} --flow-log -")));
    assert!(wanted.iter().all(|flow| flow[1] / 2 != flow[2] / 2));
    let routings = ["direct", "vlb", "rotorlb", "shortest", "earliest"];
    let sliced = routings.map(|routing| format!("topology = 'opera'\nrouting = '{routing}'"));
    for circuits in sliced.into_iter().chain([String::new()]) {
        let folder = folder(&format!(
            "voq_limit = '40KB'\necn_threshold = '20KB'\n{network}\n{circuits}"
        ));
        for transport in ["reno", "dctcp", "ideal"] {
            let log = folder.stdout(&format!("{POISSON} --transport {transport} --flow-log -"));
            assert_eq!(flows_of(&log), wanted);
            let is_sound = |row: &Row| row.text("slowdown").parse().is_ok_and(|it: f64| it >= 1.0);
            assert!(rows(&log).iter().all(is_sound), "{transport} {circuits}");
        }
    }
}

#[test]
fn the_data_of_large_flows_takes_the_routing_for_bulk() {
    let folder = Folder::new(
        "[network]\nnodes = 8\ntopology = 'rotor'\nrouting = 'vlb'\nbulk_routing = 'direct'",
    );
    folder.write("flows.csv", "0 1 300000 0\n2 3 300001 0\n");
    folder.stdout("--flows flows.csv --bulk-above 300kB --log log.csv");
    let relayed = rows(&folder.read("log.csv"))
        .into_iter()
        .filter(|row| row.text("hops") == "2");
    assert_eq!(
        BTreeSet::from_iter(relayed.map(|row| row.number("input"))),
        [0, 1, 3].into()
    );
}

#[test]
fn a_sweeps_point_has_the_figures_of_the_single_run() {
    let folder = folder("ports = 4");
    let sweep = "--flow-sizes sizes.csv --flow-count 300 --sweep load=0.1,0.3 --sweep seed=4,5";
    let points = rows(&folder.stdout(&format!("{sweep} --plot plot.svg")));
    let flows = &folder.summary(POISSON)["flows"];
    assert_eq!(flows["fct_ns"]["p99"], points[3].number("fct_p99_ns"));
    assert_ne!(points[3].text("fct_mean_ns"), points[1].text("fct_mean_ns"));
    let slowdown: f64 = points[3].text("up_to_30000_slowdown_p50").parse().unwrap();
    assert_eq!(flows["by_size"][1]["slowdown"]["p50"], slowdown);
    assert!(
        folder
            .read("plot.svg")
            .contains("Slowdown, 99th percentile")
    );

    let incast = "--collective incast --size 50kB";
    let points = rows(&folder.stdout(&format!("{incast} --sweep frame=1us,100us")));
    assert_eq!(points[0].text("group_incast_ns"), "");
    let time_ns = &folder.summary(incast)["flows"]["groups"][0]["time_ns"];
    assert_eq!(*time_ns, points[1].number("group_incast_ns"));
}

#[test]
fn an_id_stays_text_in_the_flow_log() {
    let folder = Folder::new("ports = 2");
    folder.write(
        "flows.csv",
        "id,src,dst,bytes,start_ns\n\"a,\"\"b\",0,1,1,0\n=1+1,0,1,1,0\n-3,0,1,1,0\n",
    );
    let log = rows(&folder.stdout("--flows flows.csv --flow-log -"));
    assert_eq!(
        Vec::from_iter(log.iter().map(|row| row.text("id"))),
        ["a,\"b", "'=1+1", "-3"]
    );
}

#[test]
fn bad_flows_and_options_are_refused_and_spoil_no_result() {
    let folder = folder("ports = 4");
    folder.write(
        "cycle.csv",
        "src,dst,bytes,start_ns,after\n0,1,5,0,\n0,1,5,0,2\n1,0,5,0,1\n",
    );
    folder.write("log.csv", "old");
    for (options, words) in [
        (
            "--flows cycle.csv",
            "cycle.csv, line 3: the dependencies form a cycle",
        ),
        ("--flow-sizes cycle.csv", "cycle.csv, line 2"),
        ("--flows log.csv", "would overwrite"),
        ("--flow-sizes sizes.csv --flow-count 1e9", "limit"),
        ("--flow-sizes sizes.csv --duration 1e6s", "limit"),
        ("--collective incast --size 1kB --members 5", "4 hosts"),
        ("--collective incast", "--size"),
        ("--flows cycle.csv --transport bbr", "dctcp"),
        ("--flows cycle.csv --load 0.2", "cannot be used"),
        ("--flows cycle.csv --workload uniform", "cannot be used"),
        ("--flow-sizes sizes.csv --packets 5", "cannot be used"),
        ("--workload uniform", "--flow"),
        ("--trace cycle.csv", "--flow"),
    ] {
        assert_refused(&folder.run(&format!("{options} --flow-log log.csv")), words);
        assert_eq!(folder.read("log.csv"), "old");
    }
}

#[test]
fn four_times_the_flows_take_no_more_memory() {
    let folder = Folder::new("ports = 4");
    let [short, long] = [40_000u64, 160_000].map(|count| {
        // Last first, and each second one waits for the one below it.
        let row = |id| match id % 2 {
            0 => format!("flow-{id},0,1,100,{},\n", id * 5000),
            _ => format!("flow-{id},2,3,100,0,flow-{}\n", id - 1),
        };
        let flows: String = (0..count).rev().map(row).collect();
        folder.write(
            "flows.csv",
            format!("id,src,dst,bytes,start_ns,after\n{flows}"),
        );
        peak_memory(&folder, "--flows flows.csv --flow-log log.csv")
    });
    // Holding only the further ids would take 4 MiB.
    assert!(long < short + 2048, "{short} KiB grew to {long} KiB");
}
