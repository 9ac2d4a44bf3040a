//! Results on many seeded settings, against the digests of what release 0.1 gave.
//!
//! `OPTIQ_RECORD_FROM=/path/to/optiq-0.1 cargo test --test simulate released` writes the digests
//! again, for the same seeds.
//!
//! Three things that 0.1 had wrong are left out:
//!
//! - Some cases of `bvn`, `double`, `adjust` and `solstice` have no line, because a schedule overran
//!   its frame. The first three did not put their longest holds first, and `solstice` did not fit
//!   its holds to the frame.
//! - A packet that straddled the end of a frame made it count as overloaded. That count may only
//!   have fallen.
//! - In a lasting overload `greedy` and `refined` let saturated lines idle, or made light VOQs wait
//!   for their turn. A case in which that happened has the time at which it first shows. Its
//!   departures before then are compared, and all its arrivals.

mod cases;

use std::path::Path;
use std::process::Command;
use std::{env, fs};

use serde_json::Value;

use self::cases::Case;
use crate::harness::{Folder, succeeded};

/// The column of the log from which on a row has the packet's fate.
const DEPARTURE: usize = 6;
/// The fields of the summary that follow from the model alone.
const FIELDS: &str = "elapsed_ns received flood_copies sent queued dropped ecn_marked frames delay_ns \
                      paths ports voqs history sample_frames";

/// FNV-1a, which unlike the standard library's hasher will never change.
fn digest(text: &str) -> String {
    let step = |hash: u64, byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    format!("{:016x}", text.bytes().fold(0xcbf2_9ce4_8422_2325, step))
}

/// Takes out what says which frames were overloaded, and returns their count.
fn take_overloaded(summary: &mut Value) -> u64 {
    for frame in summary["sample_frames"].as_array_mut().unwrap() {
        frame["overloaded"].take();
    }
    summary["frames"]["overloaded"].take().as_u64().unwrap()
}

/// A row of the log, without the packet's fate unless it left before then.
fn settled_before(row: &str, until_ns: u64) -> String {
    let fields: Vec<&str> = row.split(',').collect();
    let has_left = (fields[DEPARTURE].parse()).is_ok_and(|at: u64| at < until_ns);
    fields[..if has_left { fields.len() } else { DEPARTURE }].join(",")
}

/// A line of the file of digests as the program gives it now, and apart from it the last column.
fn outcome(program: &Path, line: &str) -> (String, u64) {
    let [seed, until] = [0, 2].map(|column| line.split(' ').nth(column).unwrap());
    let (seed, until_ns) = (seed.parse().unwrap(), until.parse().ok());
    let (case, folder) = (Case::new(seed), Folder::new(""));
    folder.write("switch.toml", &case.config);
    folder.write("trace.csv", &case.trace);
    let mut command = Command::new(program);
    command
        .current_dir(folder.path(""))
        .args("simulate switch.toml --log log.csv --summary -".split(' '))
        .args(case.traffic.split(' '));
    let mut summary: Value = serde_json::from_str(&succeeded(command.output().unwrap())).unwrap();
    let overloaded = take_overloaded(&mut summary);
    let fields: Vec<String> = (FIELDS.split_whitespace())
        .map(|field| summary[field].to_string())
        .collect();
    let log = folder.read("log.csv");
    let compared = |row: &str| until_ns.map_or(row.to_owned(), |it| settled_before(row, it));
    let mut rows: Vec<String> = log.lines().map(compared).collect();
    rows.sort_unstable();
    assert!(
        summary["sent"].as_u64() > Some(0),
        "seed {seed} sent nothing"
    );
    let [sent, summary_digest] = match until_ns {
        None => [summary["sent"].to_string(), digest(&fields.join("\n"))],
        Some(_) => ["-", "-"].map(str::to_owned),
    };
    let (received, log_digest) = (&summary["received"], digest(&rows.join("\n")));
    let scheduler = case.scheduler;
    let line =
        format!("{seed} {scheduler} {until} {received} {sent} {log_digest} {summary_digest}");
    (line, overloaded)
}

#[test]
fn logs_and_summaries_are_those_of_the_first_release() {
    let file = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/simulate/released/digests.txt");
    let read = || -> Vec<String> {
        let stored = fs::read_to_string(&file).unwrap();
        stored.lines().skip(1).map(str::to_owned).collect()
    };
    if let Some(program) = env::var_os("OPTIQ_RECORD_FROM") {
        let mut text =
            "# seed scheduler until_ns received sent log summary overloaded\n".to_owned();
        for line in read() {
            let (line, overloaded) = outcome(program.as_ref(), &line);
            text += &format!("{line} {overloaded}\n");
        }
        fs::write(&file, text).unwrap();
    }
    let lines = read();
    assert!(lines.len() > 300);
    let differences: Vec<String> = (lines.iter())
        .filter_map(|line| {
            let (then, overloaded_then) = line.rsplit_once(' ').unwrap();
            let (now, overloaded) = outcome(env!("CARGO_BIN_EXE_optiq").as_ref(), line);
            let is_cut_short = then.ends_with('-');
            let is_same =
                now == then && (is_cut_short || overloaded <= overloaded_then.parse().unwrap());
            let Case {
                config, traffic, ..
            } = Case::new(line.split(' ').next().unwrap().parse().unwrap());
            (!is_same).then(|| format!("then {line}\nnow  {now} {overloaded}\n{traffic}\n{config}"))
        })
        .collect();
    assert!(
        differences.is_empty(),
        "{} cases differ, first:\n{}",
        differences.len(),
        differences[0]
    );
}
