//! Networks from the command line: their files, results, sweeps and faults.

use std::process::{Command, Output};

use serde_json::{Value, json};

use crate::harness::{Folder, HEADER, assert_refused, column, rows, succeeded};

const ROTOR: &str = "slice = '20us'\n[network]\nnodes = 4\ntopology = 'rotor'\n";

fn optiq(folder: &Folder, words: &str) -> Output {
    let mut command = Command::new(env!("CARGO_BIN_EXE_optiq"));
    (command
        .current_dir(folder.path(""))
        .args(words.split(' '))
        .output())
    .unwrap()
}

#[test]
fn the_log_and_the_summary_have_hops_and_the_log_replays() {
    let folder = Folder::new(&format!("{ROTOR}bulk_routing = 'vlb'"));
    let log =
        folder.log_of("received_ns,input,output,bytes,bulk\n0,0,3,500,0\n1,0,3,500,1\n0,2,2,125,0");
    assert!(log.starts_with(
        "id,received_ns,input,output,bytes,arrival_ns,departure_ns,sent_ns,dropped,hops,bulk\n"
    ));
    assert_eq!(column(&log, "departure_ns"), [53_000, 33_000, 2000]);
    assert_eq!(
        [column(&log, "hops"), column(&log, "bulk")],
        [[1, 2, 0], [0, 1, 0]]
    );
    assert_eq!(folder.log_of(&log), log);

    let summary = folder.summary("--trace trace.csv");
    let network = &summary["network"];
    assert_eq!(
        (&summary["reordered"], &network["mean_hops"]),
        (&json!(1), &json!(1.0))
    );
    assert_eq!(network["hops"], json!([1, 1, 1]));
    assert_eq!(network["uplink_cells"], json!([[8], [4], [0], [0]]));
    assert_eq!(network["uplink_use"][0][0], 0.150943);
    assert_eq!(
        network["schedule"],
        json!([[1, 2, 3, 0], [2, 3, 0, 1], [3, 0, 1, 2]])
    );
    assert_eq!(network["cycle_ns"], 60_000);

    let plain = Folder::new("ports = 4");
    assert!(
        plain
            .log_of(format!("{HEADER}0,0,1,100"))
            .contains(",dropped\n")
    );
    assert!(plain.summary("--trace trace.csv").get("network").is_none());
}

#[test]
fn a_schedule_from_check_and_a_table_give_what_their_topology_and_routing_do() {
    let workload = "--workload uniform --load 0.3 --packets 3000 --log -";
    let folder =
        Folder::new("slice = '30us'\n[network]\nnodes = 6\nuplinks = 2\ntopology = 'rotor'");
    let expected = folder.stdout(workload);
    let checked: Value =
        serde_json::from_str(&succeeded(optiq(&folder, "check switch.toml --json"))).unwrap();
    assert_eq!(checked["warnings"], json!([]));

    let own = Folder::new(
        "slice = '30us'\nschedule_file = 'rows.txt'\n[network]\nnodes = 6\nuplinks = 2\ntable_file = 't.csv'",
    );
    own.write("rows.txt", checked["schedule"].to_string());
    let entry = |(node, shift): (usize, usize)| {
        [node, (node + shift) % 6, (shift - 1) % 2, (shift - 1) / 2]
    };
    let entries = (0..6).flat_map(|node| (1..6).map(move |shift| entry((node, shift))));
    for (heading, line) in [
        (
            "node,destination,arrival_slice,uplink,send_slice\n",
            "N,D,*,U,S\n",
        ),
        ("", "N D * U S\n"),
        (
            "\u{feff}My table\r\n\"Send slice\";Uplink;note;Arrival Slice;Destination;Node\r\n",
            "S.0;U;x;\"*\";D;N\r\n",
        ),
    ] {
        let fill = |numbers: [usize; 4]| {
            let letters = ["N", "D", "U", "S"].into_iter().zip(numbers);
            letters.fold(line.to_owned(), |line, (letter, it)| {
                line.replace(letter, &it.to_string())
            })
        };
        own.write(
            "t.csv",
            heading.to_owned() + &String::from_iter(entries.clone().map(fill)),
        );
        assert_eq!(own.stdout(workload), expected);
    }

    // The summary's settings depend on no other file.
    let settings = optiq_config::Config::json_to_toml(
        &own.summary("--workload uniform --packets 9")["settings"],
    );
    folder.write("switch.toml", settings.unwrap());
    assert_eq!(folder.stdout(workload), expected);
}

#[test]
fn check_refuses_what_is_wrong_with_its_place_and_its_cure() {
    let (schedule, table) = (
        "schedule_file = 'f'\n[network]\nnodes = 3",
        format!("{ROTOR}table_file = 'f'"),
    );
    for (settings, file, words) in [
        (
            schedule,
            "1 2 0\n\n2 2 -1",
            "f, line 3: slice 1, node 1, uplink 0: node 2 hears 2 circuits",
        ),
        (
            schedule,
            "1 2 7",
            "line 1: slice 0, node 2, uplink 0: there is no node 7",
        ),
        (
            schedule,
            "1 2 0 1",
            "a row has 4 entries, and 3 nodes with uplinks = 1 need 3",
        ),
        (schedule, "1 x 0", "\"x\" is neither"),
        (schedule, "# nothing", "no rows"),
        (
            &table,
            "0,1,*,0,0\n0,1,*,0,1",
            "f, line 2: line 1 has the same",
        ),
        (
            &table,
            "0,4,*,0,0",
            "there is no destination 4; choose 0 to 3",
        ),
        (&table, "0,1,*,1,0", "there is no uplink 1"),
        (
            &table,
            "0,1,*,0,0\n0,2,3,0,0",
            "f, line 2: there is no slice 3",
        ),
        (&table, "0,1,*,0", "send_slice \"\" is not a whole number"),
        (
            &table,
            "node,destination,uplink,send_slice\n0,1,0,0",
            "`arrival_slice`",
        ),
        (
            &table,
            "0,1,*,0,0\nnode,destination,arrival_slice,uplink,send_slice",
            "above the heading",
        ),
        (&table, "", "no entries"),
        (&table, "0,0,1,0,0,0", "more than 5 values"),
        (
            &format!("{table}\nuplinks = 2"),
            "0,1,*,1,1",
            "uplink 1 of node 0 is dark in slice 1",
        ),
        (&format!("{ROTOR}routing = 'table'"), "", "add table_file"),
        (
            &format!("{ROTOR}routing = 'vbl'"),
            "",
            "line 9: routing: \"vbl\" is not known; did you mean `vlb`",
        ),
        (
            &format!("scheduler = 'greedy'\n{ROTOR}"),
            "",
            "topology: the greedy scheduler makes circuits",
        ),
        (
            &format!("schedule = '1 2 3 0'\n{ROTOR}"),
            "",
            "a schedule is given too",
        ),
        (
            &format!("ports = 5\n{ROTOR}"),
            "",
            "are 4 ports, but there are 5",
        ),
        (
            &format!("{ROTOR}[packet_switch]\nrate = '1M'"),
            "",
            "single switch",
        ),
        (&ROTOR.replace("20us", "5us"), "", "all dark"),
        (
            &ROTOR.replace("20us", "5.5us"),
            "",
            "too short for its dark time and one cell",
        ),
        (
            "[network]\nnodes = 4\nrouting = 'vlb'",
            "",
            "give a `topology`",
        ),
        ("[network]\nuplinks = 2", "", "nodes: this key is missing"),
        (
            "[network]\nnodes = 10\ntopology = 'shale'",
            "",
            "use 16, or change `dimensions`",
        ),
        (
            "[network]\nnodes = 200\nhosts_per_node = 6",
            "",
            "1200 ports, and the limit is 1024",
        ),
        ("[network]\nnodes = 4\nuplinks = 65", "", "choose 1 to 64"),
        (
            "[network]\nnodes = 1024\nuplinks = 16\ntopology = 'opera'",
            "",
            "limit of 4194304 entries",
        ),
        (
            "[network]\nnodes = 1024\ntopology = 'rotor'\nrouting = 'shortest'",
            "",
            "limit of 256 MiB",
        ),
    ] {
        let folder = Folder::new(settings);
        folder.write("f", file);
        assert_refused(&optiq(&folder, "check switch.toml"), words);
    }
}

#[test]
fn check_and_simulate_both_warn_of_packets_that_would_be_lost() {
    let folder = Folder::new(
        "schedule = '1 0 -1'\nslice = '20us'\n[network]\nnodes = 3\nrouting = 'earliest'",
    );
    let warning = "node 2 is never reached from node 0 (and likewise for 3 more pairs)";
    assert!(succeeded(optiq(&folder, "check switch.toml")).contains(warning));
    let output = folder.run("--workload uniform --packets 3000");
    assert!(crate::harness::stderr(&output).contains(warning));
    assert!(succeeded(output).contains(" no_route\n"));
}

#[test]
fn a_sweep_varies_the_network_and_sets_other_schedulers_beside_it() {
    let folder = Folder::new("slice = '50us'\n[network]\nnodes = 9\ntopology = 'rotor'");
    let sweep = |dimensions| {
        rows(&folder.stdout(&format!(
            "--workload uniform --load 0.2 --packets 4000 {dimensions}"
        )))
    };
    let points =
        sweep("--sweep topology=rotor,shale --sweep routing=vlb,earliest --sweep uplinks=1:2:1");
    assert_eq!(points.len(), 8);
    assert!(
        points
            .iter()
            .all(|it| it.number("sent") == 4000 && it.number("slice_ns") == 50_000)
    );
    let hops = |point: usize| points[point].text("mean_hops").parse::<f64>().unwrap();
    assert_eq!(
        [points[4].text("topology"), points[4].text("routing")],
        ["shale", "vlb"]
    );
    assert!((hops(0) - 15.0 / 8.0).abs() < 0.03 && hops(4) > 2.3);

    let points = sweep("--sweep scheduler=fixed,greedy,ideal");
    let text = |column| Vec::from_iter(points.iter().map(|it| it.text(column)));
    assert_eq!(text("topology"), ["rotor", "", "rotor"]);
    assert_eq!(text("mean_hops"), ["1.0000", "1.0000", ""]);
    assert_eq!(text("speedup")[..2], ["1", "2"]);
    let output = Folder::new("ports = 4").run("--workload uniform --sweep routing=vlb");
    assert_refused(&output, "only a network has this");
}

#[test]
fn a_report_shows_hops_uplinks_and_the_topology() {
    for (settings, shown, absent) in [
        (ROTOR, "Slice 2", "3T"),
        (
            "[network]\nnodes = 3\nhosts_per_node = 2\nuplinks = 2",
            "laid over the uplinks",
            "Slice 0",
        ),
        ("ports = 3\nscheduler = 'ideal'", "ideal", "3T"),
    ] {
        let folder = Folder::new(settings);
        folder.stdout("--workload uniform --packets 3000 --summary s.json");
        succeeded(optiq(&folder, "report s.json -o page.html"));
        let page = folder.read("page.html");
        assert!(page.contains(shown) && !page.contains(absent), "{settings}");
        assert_eq!(
            page.contains("each uplink sent"),
            settings.contains("[network]")
        );
    }
    let folder = Folder::new(ROTOR);
    let mut summary = folder.summary("--workload uniform --packets 30");
    summary["network"]["uplinks"] = 2.into();
    folder.write("s.json", summary.to_string());
    assert_refused(&optiq(&folder, "report s.json -o page.html"), "`network`");
}
