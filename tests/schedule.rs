//! `optiq schedule`, as a user runs it.

use std::fs;
use std::io::{Read, Write};
use std::process::{Child, Command, Output, Stdio};

use serde_json::{Value, json};

const EXAMPLE: &str = "100 30 0\n15 0 20\n0 10 0\n";
/// With a delay of 10 the greedy takes 46, and the optimum is the bound, 36.
const THEOREM_IV_3: &str = "2 2 1\n2 2 1\n0 0 0\n";

fn start(arguments: &str, input: impl AsRef<[u8]>) -> Child {
    let mut child = Command::new(env!("CARGO_BIN_EXE_optiq"))
        .arg("schedule")
        .args(arguments.split(' '))
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    // It does not read its input if it refuses its arguments.
    let _ = child.stdin.take().unwrap().write_all(input.as_ref());
    child
}

fn run(arguments: &str, input: impl AsRef<[u8]>) -> Output {
    start(arguments, input).wait_with_output().unwrap()
}

#[track_caller]
fn printed(arguments: &str, input: impl AsRef<[u8]>) -> String {
    let output = run(arguments, input);
    assert!(
        output.status.success(),
        "{}",
        String::from_utf8_lossy(&output.stderr)
    );
    String::from_utf8(output.stdout).unwrap()
}

#[track_caller]
fn schedules(arguments: &str, input: impl AsRef<[u8]>) -> Vec<Value> {
    let text = printed(&format!("- --json {arguments}"), input);
    text.lines()
        .map(|line| serde_json::from_str(line).unwrap())
        .collect()
}

fn dense(ports: usize) -> String {
    let entry = |input: usize, output: usize| (1 + (input * 131 + output).pow(3) % 997).to_string();
    let row = |input| {
        (0..ports)
            .map(|output| entry(input, output))
            .collect::<Vec<_>>()
            .join(" ")
    };
    (0..ports).map(row).collect::<Vec<_>>().join("\n")
}

#[test]
fn the_papers_example_as_a_table() {
    let expected = "\
greedy, 3 ports, delay 10

#  start   hold  circuits
1     10    100  0→0 1→2 2→1
2    120     30  0→1 1→0

length       150 (130 held, 20 dark)
lower bound  150
gap          0.00% (proved optimal)
";
    assert_eq!(printed("- --delay 10", EXAMPLE), expected);
}

#[test]
fn the_papers_example_as_json() {
    let expected = json!({
        "algorithm": "greedy", "delay": 10, "length": 150, "lower_bound": 150,
        "configurations": [
            {"hold": 100, "circuits": [[0, 0], [1, 2], [2, 1]]},
            {"hold": 30, "circuits": [[0, 1], [1, 0]]},
        ],
        "ports": 3, "preemptive": false, "proved_optimal": true,
        "unserved": 0, "unserved_demand": [],
    });
    assert_eq!(schedules("--delay 10", EXAMPLE), [expected]);
}

#[test]
fn a_utf_16_file_of_bytes_is_scaled_to_cells() {
    let text = "\u{feff}Bytes\r\n\tä\tö\r\nä\t0\t64\r\nö\t65\t0\r\n";
    let bytes: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let schedule = &schedules("--delay 0 --scale 1/64", bytes)[0];
    assert_eq!(schedule["length"], 2);
    assert_eq!(schedule["labels"]["inputs"], json!(["ä", "ö"]));
}

#[test]
fn a_series_gives_a_line_for_each_matrix() {
    let series = "0 5 7 0\n0 0 0 0\n1 2 3 4\n";
    let lengths: Vec<_> = schedules("--series --delay 1", series)
        .iter()
        .map(|s| s["length"].clone())
        .collect();
    assert_eq!(lengths, [8, 0, 9]);
    let table = printed("- --series --delay 1", series);
    let mean: Vec<_> = table.lines().last().unwrap().split_whitespace().collect();
    assert_eq!(mean[..4], ["mean", "5.7", "5.7", "0.00%"]);
}

#[test]
fn a_comparison_has_every_algorithm() {
    let all = schedules("--compare --delay 10", THEOREM_IV_3);
    let table = printed("- --compare --delay 10", THEOREM_IV_3);
    assert!(
        all.iter()
            .map(|s| &s["algorithm"])
            .eq(optiq::scheduler_names())
    );
    for (schedule, row) in all.iter().zip(table.lines().skip(3)) {
        let cells: Vec<_> = row.split_whitespace().collect();
        assert_eq!(schedule["algorithm"], cells[0]);
        assert_eq!(schedule["length"].to_string(), cells[1]);
        assert_eq!(schedule["unserved"], 0);
    }
    assert_eq!(
        [&all[0]["length"], &all[1]["length"], &all[2]["length"]],
        [46, 36, 36]
    );
}

#[test]
fn a_window_cuts_the_schedule_and_reports_what_is_left() {
    let schedule = &schedules("--delay 10 --window 140", EXAMPLE)[0];
    assert_eq!(schedule["length"], 140);
    assert_eq!(schedule["unserved_demand"], json!([[0, 1, 10]]));
    assert_eq!(schedule["proved_optimal"], false);
    assert!(printed("- --delay 10 --window 140", EXAMPLE).contains("unserved     10 of 175 cells"));
    for schedule in schedules("--compare --delay 10 --window 60", EXAMPLE) {
        assert!(
            schedule["length"].as_u64() <= Some(60) && schedule["unserved"].as_u64() >= Some(80)
        );
    }
}

#[test]
fn a_limit_on_work_warns_with_or_without_a_window() {
    let warns = |arguments: &str| {
        let output = run(&format!("- --delay 10 {arguments}"), THEOREM_IV_3);
        String::from_utf8_lossy(&output.stderr).contains("reached its limit on work")
    };
    assert!(warns("--algorithm optimal --time-limit 0"));
    assert!(warns("--algorithm optimal --time-limit 0 --window 20"));
    assert!(!warns("--compare --time-limit 10min --window 20"));
}

#[test]
fn a_rotor_ends_with_its_last_cell_in_any_window() {
    let ring = "0 100 0 0\n0 0 100 0\n0 0 0 100\n100 0 0 0\n";
    for window in ["", " --window 900"] {
        let arguments = format!("--algorithm rotor --delay 10{window}");
        assert_eq!(schedules(&arguments, ring)[0]["length"], 110);
    }
}

#[test]
fn optimal_says_whether_it_proved_the_optimum() {
    let proved = |limit, matrix| {
        let arguments = format!("--algorithm optimal --delay 10 --time-limit {limit}");
        schedules(&arguments, matrix)[0]["proved_optimal"] == true
    };
    assert!(proved("10min", THEOREM_IV_3));
    assert!(!proved("0", THEOREM_IV_3));
}

#[test]
fn a_timeline_shows_each_circuit_and_keeps_labels_as_text() {
    let matrix = ",<script>,\"a&\x1b[2J\"\n<script>,0,40\n\"a&\x1b[2J\",10,0\n";
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("timeline.svg");
    let table = printed(&format!("- --delay 10 --svg {}", path.display()), matrix);
    assert!(table.contains("<script>") && !table.contains('\x1b'));
    let svg = fs::read_to_string(path).unwrap();
    assert_eq!(svg, printed("- --delay 10 --svg -", matrix));
    assert!(!svg.contains("<script") && !svg.contains('\x1b'));
    assert!(svg.contains("a&amp;\u{fffd}[2J → &lt;script&gt;: 10 cells in a hold of 40"));
    // The length of 50 spans 860 pixels, of which the dark time and the lighter circuit take a fifth.
    assert_eq!(svg.matches(r#"width="172.00""#).count(), 2);
}

#[test]
fn the_timeline_of_a_large_switch_stays_small() {
    let svg = printed("- --delay 10 --svg -", dense(200));
    assert!(svg.contains("all inputs") && svg.len() < 200_000);
}

#[test]
fn bad_input_is_exit_code_2_with_the_cause_and_no_result() {
    for (arguments, input, cause) in [
        (
            "- --delay 1",
            "1 2\n3 -4\n",
            "standard input, line 2: \"-4\" is negative",
        ),
        ("- --delay 1 --series", "1 2 3 4\n1 2 3\n", "line 2"),
        ("no-such-file --delay 1", "", "cannot read no-such-file"),
        ("/dev/zero --delay 1", "", "larger than the limit"),
        ("-", EXAMPLE, "--delay"),
        ("- --delay -1", EXAMPLE, "whole number of cell times"),
        ("- --delay 1e16", EXAMPLE, "to 1e15"),
        ("- --delay 1 --algorithm gredy", EXAMPLE, "greedy"),
        ("- --delay 1 --scale 0", EXAMPLE, "positive"),
        ("- --delay 1 --time-limit -1", EXAMPLE, "30s"),
        ("- --delay 1 --json --svg -", EXAMPLE, "file name"),
    ] {
        let output = run(arguments, input);
        let message = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.code(), Some(2), "{arguments}: {message}");
        assert!(
            message.contains(cause) && output.stdout.is_empty(),
            "{arguments}: {message}"
        );
    }
}

#[test]
fn the_picture_never_overwrites_the_matrix() {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, EXAMPLE).unwrap();
    let output = run(
        &format!("{0} --delay 1 --svg {0}", file.path().display()),
        "",
    );
    assert_eq!(output.status.code(), Some(2));
    assert_eq!(fs::read_to_string(&file).unwrap(), EXAMPLE);
}

#[test]
fn a_closed_pipe_is_no_failure() {
    for arguments in ["- --delay 1", "- --delay 1 --json"] {
        let mut child = start(arguments, dense(200));
        child
            .stdout
            .take()
            .unwrap()
            .read_exact(&mut [0; 10])
            .unwrap();
        let output = child.wait_with_output().unwrap();
        assert!(output.status.success() && output.stderr.is_empty());
    }
}
