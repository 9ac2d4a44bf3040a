//! Traces that are good, however they were saved and whatever their order.

use std::fmt::Write;
use std::fs::File;

use crate::harness::{EXAMPLE, Folder, HEADER, column, peak_memory, succeeded};

#[test]
fn the_example_departs_as_the_model_says() {
    for (release, departures) in [
        ("phased", [208, 203, 212, 201, 304]),
        ("eager", [117, 119, 121, 107, 211]),
    ] {
        let log = Folder::new(&format!("ports = 3\nrelease = \"{release}\"")).log_of(EXAMPLE);
        assert_eq!(column(&log, "id"), [0, 1, 2, 3, 4]);
        assert_eq!(
            column(&log, "arrival_ns"),
            [8000, 11000, 6000, 4000, 102_000]
        );
        assert_eq!(
            column(&log, "departure_ns"),
            departures.map(|micros| micros * 1000)
        );
    }
}

#[test]
fn the_summary_holds_all_that_a_report_needs() {
    let folder = Folder::new("ports = 3");
    folder.write("trace.csv", EXAMPLE);
    let summary = folder.summary("--trace trace.csv --log log.csv");
    assert_eq!(
        (&summary["received"], &summary["sent"]),
        (&5.into(), &5.into())
    );
    assert_eq!(summary["frames"]["total"], 4);
    assert_eq!(summary["delay_ns"]["max"], 206_000);
    assert_eq!(summary["delay_ns"]["bound"], 300_000);
    assert_eq!(summary["log"]["rows"], 5);
    assert_eq!(
        summary["history"]["sent_bytes"],
        serde_json::json!([0, 0, 1925, 500])
    );
    assert_eq!(summary["sample_frames"][0]["length"], 32);
}

#[test]
fn a_weak_guarantee_is_warned_of() {
    let output = Folder::new("ports = 3\nspeedup = 1").pipe("--trace -", EXAMPLE.as_bytes());
    assert!(
        crate::harness::stderr(&output).contains("warning: the 3T delay bound is not guaranteed")
    );
}

#[test]
fn every_way_of_saving_reads_alike() {
    let folder = Folder::new("ports = 3");
    let expected = folder.log_of(EXAMPLE);
    let each_line = |change: &dyn Fn(&str) -> String| {
        EXAMPLE
            .lines()
            .map(|line| change(line) + "\n")
            .collect::<String>()
    };
    let texts = [
        format!("\u{feff}{EXAMPLE}"),
        EXAMPLE.replace('\n', "\r\n"),
        EXAMPLE.replace('\n', "\r"),
        EXAMPLE.trim_end().to_owned(),
        EXAMPLE.replace(',', "\t"),
        EXAMPLE.replace(',', " , "),
        EXAMPLE.replace(',', "   "),
        format!(
            "sep=;\n{}",
            EXAMPLE.replace(',', ";").replace("125", "125,0")
        ),
        EXAMPLE.replace(HEADER, "Received (ns), INPUT ,Output,Bytes\n"),
        format!("Input and output of run 7, bytes\n\n{EXAMPLE}"),
        format!("# {EXAMPLE}"),
        format!("## {}", EXAMPLE.replace(',', " ")),
        format!("# bytes,input,output,received_ns\n{EXAMPLE}"),
        EXAMPLE.replace("300\n", "300 # small, \"early\n\n,,,\n# a 5\" note\n"),
        EXAMPLE.replace("300\n", &format!("300\n\u{feff}{HEADER}")),
        EXAMPLE
            .replace("1000", "1e3")
            .replace("125", "125.000")
            .replace("97500", "9.75E+04"),
        EXAMPLE.replace("97500", "97 500"),
        each_line(&|line| format!("\"{}\"", line.replace(',', "\", \""))),
        each_line(&|line| line.rsplit(',').collect::<Vec<_>>().join(",")),
        each_line(&|line| format!(",{line},,")),
        format!("note,{HEADER}")
            + &EXAMPLE
                .lines()
                .skip(1)
                .map(|line| format!("\"a,\"\"\nb\",{line}\n"))
                .collect::<String>(),
    ];
    for text in texts {
        assert_eq!(folder.log_of(&text), expected, "{text}");
    }
    let utf16 = format!("\u{feff}{EXAMPLE}");
    assert_eq!(
        folder.log_of(
            utf16
                .encode_utf16()
                .flat_map(u16::to_le_bytes)
                .collect::<Vec<_>>()
        ),
        expected
    );
}

#[test]
fn a_header_alone_is_an_idle_switch() {
    let folder = Folder::new("ports = 3");
    assert_eq!(folder.log_of(HEADER).lines().count(), 1);
    assert_eq!(folder.summary("--trace trace.csv")["received"], 0);
}

#[test]
fn rows_that_share_an_id_use_the_input_line_once() {
    let log = Folder::new("ports = 3").log_of(format!(
        "id,{HEADER}7,0,0,2,1000\n8,0,0,1,125\n7,0,0,1,1000\n"
    ));
    assert_eq!(column(&log, "arrival_ns"), [8000, 8000, 9000]);
}

#[test]
fn time_comes_before_id_and_id_before_the_row() {
    let log = Folder::new("ports = 3").log_of(format!(
        "id,{HEADER}1,500,0,1,125\n9,0,0,1,250\n5,0,0,1,500\n"
    ));
    assert_eq!(column(&log, "arrival_ns"), [7000, 4000, 6000]);
}

#[test]
fn unix_times_do_not_flatten_the_history() {
    let folder = Folder::new("ports = 3");
    folder.write(
        "trace.csv",
        format!("{HEADER}1700000000000000000,0,1,125\n"),
    );
    let history = &folder.summary("--trace trace.csv")["history"];
    assert_eq!(history["start_ns"], 1_700_000_000_000_000_000u64);
    assert_eq!(history["bin_ns"], 100_000);
}

/// Every tenth packet is flooded, and packets come in pairs with one time and one input.
fn long_trace(packets: u64) -> Vec<String> {
    let mut rows = Vec::new();
    for id in 0..packets {
        let (time, input, bytes) = (id / 2 * 4000, id / 2 % 4, 60 + id * 7919 % 1400);
        let outputs = if id % 10 == 0 {
            1..4
        } else {
            1 + id % 3..2 + id % 3
        };
        rows.extend(
            outputs.map(|step| format!("{id},{time},{input},{},{bytes}", (input + step) % 4)),
        );
    }
    rows
}

fn shuffled<'a>(header: &str, rows: impl Iterator<Item = &'a str>) -> String {
    let mut rows: Vec<(u64, &str)> = (0u64..)
        .map(|place| place.wrapping_mul(0x9e37_79b9_7f4a_7c15))
        .zip(rows)
        .collect();
    rows.sort_unstable();
    rows.iter()
        .fold(format!("{}\n", header.trim_end()), |mut text, (_, row)| {
            writeln!(text, "{row}").unwrap();
            text
        })
}

#[test]
fn a_log_replays_to_itself_in_any_order_and_from_any_source() {
    let folder = Folder::new("ports = 4\nrelease = \"eager\"");
    let log = folder.log_of(format!("id,{HEADER}{}", long_trace(70_000).join("\n")));
    let summary = folder.summary("--trace trace.csv");
    assert_eq!(summary["sent"], 84_000);
    assert!(folder.log_of(&log) == log);

    let (header, rows) = log.split_once('\n').unwrap();
    let mixed = shuffled(header, rows.lines());
    assert!(folder.log_of(&mixed) == log);
    assert_eq!(folder.summary("--trace trace.csv"), summary);
    assert!(succeeded(folder.pipe("--trace - --log -", mixed.as_bytes())) == log);
    let redirected = folder
        .command("--trace - --log -")
        .stdin(File::open(folder.path("trace.csv")).unwrap())
        .output();
    assert!(succeeded(redirected.unwrap()) == log);
}

#[test]
fn ten_times_the_rows_take_no_more_memory() {
    let folder = Folder::new("ports = 4");
    let [short, long] = [50_000, 500_000].map(|packets| {
        folder.write(
            "trace.csv",
            shuffled(
                &format!("id,{HEADER}"),
                long_trace(packets).iter().map(String::as_str),
            ),
        );
        peak_memory(&folder, "--trace trace.csv")
    });
    // Holding the longer trace's rows would take 17 MiB more.
    assert!(long < short + 2048, "{short} KiB grew to {long} KiB");
}

#[test]
fn frames_that_a_packet_waits_out_in_the_dark_are_counted_and_sampled_at_once() {
    let folder = Folder::new("");
    let schedule = r#"{"delay": 0, "configurations": [{"hold": "60s", "circuits": []}, {"hold": "1ms", "circuits": [[0, 1]]}]}"#;
    let fabric = "[fabric]\nports = 2\ncell_size = 125\nframe = '1us'\nscheduler = 'fixed'";
    folder.write("switch.toml", format!("{fabric}\nschedule = '{schedule}'"));
    folder.write("trace.csv", format!("{HEADER}0,0,1,125\n1000000,0,1,125\n"));
    let summary = folder.summary("--trace trace.csv");
    assert_eq!(summary["sent"], 2);
    assert_eq!(summary["frames"]["busy"], 60_000_001);
    let samples = summary["sample_frames"].as_array().unwrap().iter();
    let frames: Vec<u64> = samples.map(|it| it["frame"].as_u64().unwrap()).collect();
    assert_eq!(frames, Vec::from_iter(1000..1008));
}
