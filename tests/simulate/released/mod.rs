//! Results on many seeded settings, against the digests of what release 0.1 gave.
//!
//! `OPTIQ_RECORD_FROM=/path/to/optiq-0.1 cargo test --test simulate released` writes the digests.
//!
//! Some cases of `bvn`, `double`, `adjust` and `solstice` have no line, because 0.1 was wrong where a
//! schedule overran its frame. The first three did not put their longest holds first, and `solstice`
//! did not fit its holds to the frame.

mod cases;

use std::path::Path;
use std::process::Command;
use std::{env, fs};

use self::cases::Case;
use crate::harness::{Folder, succeeded};

const CASES: u64 = 400;
/// The fields of the summary that follow from the model alone.
const FIELDS: &str = "elapsed_ns received flood_copies sent queued dropped ecn_marked frames delay_ns \
                      paths ports voqs history sample_frames";

/// FNV-1a, which unlike the standard library's hasher will never change.
fn digest(text: &str) -> String {
    let step = |hash: u64, byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    format!("{:016x}", text.bytes().fold(0xcbf2_9ce4_8422_2325, step))
}

/// The case's line in the file of digests.
fn outcome(program: &Path, seed: u64) -> String {
    let (case, folder) = (Case::new(seed), Folder::new(""));
    folder.write("switch.toml", &case.config);
    folder.write("trace.csv", &case.trace);
    let mut command = Command::new(program);
    command
        .current_dir(folder.path(""))
        .args("simulate switch.toml --log log.csv --summary -".split(' '))
        .args(case.traffic.split(' '));
    let summary: serde_json::Value =
        serde_json::from_str(&succeeded(command.output().unwrap())).unwrap();
    let fields: Vec<String> = (FIELDS.split_whitespace())
        .map(|field| summary[field].to_string())
        .collect();
    let log = folder.read("log.csv");
    let mut rows: Vec<&str> = log.lines().collect();
    rows.sort_unstable();
    assert!(
        summary["sent"].as_u64() > Some(0),
        "seed {seed} sent nothing"
    );
    format!(
        "{seed} {} {} {} {} {}",
        case.scheduler,
        summary["received"],
        summary["sent"],
        digest(&rows.join("\n")),
        digest(&fields.join("\n"))
    )
}

#[test]
fn logs_and_summaries_are_those_of_the_first_release() {
    let file = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/simulate/released/digests.txt");
    if let Some(program) = env::var_os("OPTIQ_RECORD_FROM") {
        let lines = (0..CASES).map(|seed| outcome(program.as_ref(), seed) + "\n");
        let heading = "# seed scheduler received sent log summary\n".to_owned();
        fs::write(&file, lines.fold(heading, |text, line| text + &line)).unwrap();
    }
    let stored = fs::read_to_string(file).unwrap();
    let lines: Vec<&str> = stored
        .lines()
        .filter(|line| !line.starts_with('#'))
        .collect();
    assert!(lines.len() as u64 > CASES / 2);
    let differences: Vec<String> = (lines.iter())
        .filter_map(|&then| {
            let seed = then.split(' ').next().unwrap().parse().unwrap();
            let now = outcome(env!("CARGO_BIN_EXE_optiq").as_ref(), seed);
            let Case {
                config, traffic, ..
            } = Case::new(seed);
            (now != then).then(|| format!("then {then}\nnow  {now}\n{traffic}\n{config}"))
        })
        .collect();
    assert!(
        differences.is_empty(),
        "{} cases differ, first:\n{}",
        differences.len(),
        differences[0]
    );
}
