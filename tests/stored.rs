//! Files that a release wrote or read still open. Each release adds a folder, and none is edited.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

fn optiq(folder: &Path, arguments: &str) -> String {
    let mut command = Command::new(env!("CARGO_BIN_EXE_optiq"));
    let output = command
        .current_dir(folder)
        .args(arguments.split(' '))
        .output()
        .unwrap();
    assert!(
        output.status.success(),
        "{folder:?}, {arguments}: {output:?}"
    );
    String::from_utf8(output.stdout).unwrap()
}

fn releases() -> impl Iterator<Item = PathBuf> {
    let folders = fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/stored")).unwrap();
    folders.map(|entry| entry.unwrap().path())
}

/// Each packet's id and departure.
fn departures(log: &str) -> Vec<(u64, String)> {
    #[derive(serde::Deserialize)]
    struct Row {
        id: u64,
        departure_ns: String,
    }
    let rows = csv::Reader::from_reader(log.as_bytes()).into_deserialize::<Row>();
    let mut all: Vec<_> = rows
        .map(Result::unwrap)
        .map(|row| (row.id, row.departure_ns))
        .collect();
    all.sort();
    all
}

#[test]
fn stored_configurations_logs_schedules_and_summaries_open() {
    for folder in releases() {
        assert!(optiq(&folder, "check switch.toml").contains("T = 100 slots"));
        for (config, log) in [("switch.toml", "log.csv"), ("fixed.toml", "fixed-log.csv")] {
            let replayed = optiq(&folder, &format!("simulate {config} --trace {log} --log -"));
            assert_eq!(
                departures(&replayed),
                departures(&fs::read_to_string(folder.join(log)).unwrap())
            );
        }
        assert!(optiq(&folder, "report summary.json -o -").contains("</html>"));
    }
}

#[test]
fn stored_networks_and_flows_give_what_they_gave() {
    let with_networks = Vec::from_iter(releases().filter(|it| it.join("network.toml").exists()));
    assert!(!with_networks.is_empty());
    for folder in with_networks {
        let stored = |name| fs::read_to_string(folder.join(name)).unwrap();
        let simulate = |options| optiq(&folder, &format!("simulate network.toml {options}"));
        assert_eq!(
            departures(&simulate("--trace network-log.csv --log -")),
            departures(&stored("network-log.csv"))
        );
        for (options, name) in [
            (
                "--flow-sizes sizes.csv --flow-count 20 --write-flows -",
                "poisson.csv",
            ),
            ("--flows flows.csv --flow-log -", "reno-log.csv"),
            (
                "--flows flows.csv --flow-log - --transport dctcp",
                "dctcp-log.csv",
            ),
        ] {
            assert_begins_each_line(&stored(name), &simulate(options));
        }
        assert!(optiq(&folder, "report lab-summary.json -o -").contains("</html>"));
    }
}

/// A later release may add columns.
fn assert_begins_each_line(stored: &str, now: &str) {
    assert_eq!(stored.lines().count(), now.lines().count());
    for (stored, now) in stored.lines().zip(now.lines()) {
        assert!(
            format!("{now},").starts_with(&format!("{stored},")),
            "{now}, not {stored}"
        );
    }
}
