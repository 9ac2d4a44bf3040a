//! Seeded workloads: their shapes, their load, and that a seed is for good.

use crate::harness::{Folder, assert_refused, column, rows};

const PORTS: usize = 8;
const FIXED_SIZE: &str = "--packet-size 125 --duration 40ms";
const SLOTS: f64 = 40_000.0;

/// The share of a line that each circuit was given.
fn rates(folder: &Folder, workload: &str) -> [[f64; PORTS]; PORTS] {
    let mut rates = [[0.0; PORTS]; PORTS];
    let summary = folder.summary(&format!("{workload} {FIXED_SIZE}"));
    assert_eq!(summary["sent"], summary["received"]);
    for voq in summary["voqs"].as_array().unwrap() {
        let number = |field: &str| voq[field].as_u64().unwrap() as usize;
        rates[number("input")][number("output")] = number("carried_cells") as f64 / SLOTS;
    }
    rates
}

/// Within five standard deviations of a Poisson count.
fn is_near(rate: f64, expected: f64) -> bool {
    (rate - expected).abs() <= 5.0 * (expected / SLOTS).sqrt()
}

#[track_caller]
fn assert_rates(rates: [[f64; PORTS]; PORTS], expected: impl Fn(usize, usize) -> f64) {
    for (input, row) in rates.iter().enumerate() {
        for (output, &rate) in row.iter().enumerate() {
            assert!(
                is_near(rate, expected(input, output)),
                "{input} to {output}: {rate}"
            );
        }
    }
}

#[test]
fn uniform_hotspot_and_incast_have_their_rates() {
    let folder = Folder::new("ports = 8");
    assert_rates(
        rates(&folder, "--workload uniform --load 70%"),
        |input, output| if input == output { 0.0 } else { 0.1 },
    );
    assert_rates(
        rates(&folder, "--workload incast --load 0.1"),
        |input, output| if input > 0 && output == 0 { 0.1 } else { 0.0 },
    );
    assert_rates(
        rates(&folder, "--workload hotspot --load 0.14"),
        |input, output| match (input, output) {
            _ if input == output => 0.0,
            (0, _) => 0.02,
            (_, 0) => 0.08,
            _ => 0.01,
        },
    );
}

#[test]
fn permutations_load_every_line_alike() {
    let folder = Folder::new("ports = 8");
    for (workload, heaviest) in [("permutation", 0.49), ("skewed", 0.5 * 0.16)] {
        let rates = rates(&folder, &format!("--workload {workload}"));
        for (port, row) in rates.iter().enumerate() {
            assert_eq!(row[port], 0.0);
            assert!(is_near(row.iter().sum(), 0.5));
            assert!(is_near(rates.iter().map(|row| row[port]).sum(), 0.5));
            assert!(row.iter().any(|&rate| rate > heaviest - 0.01));
        }
    }
}

#[test]
fn the_skewed_mix_gives_four_circuits_seven_tenths() {
    let summary =
        Folder::new("ports = 128").summary("--workload skewed --packet-size 125 --packets 200000");
    let mut by_input = vec![Vec::new(); 128];
    for voq in summary["voqs"].as_array().unwrap() {
        by_input[voq["input"].as_u64().unwrap() as usize]
            .push(voq["carried_cells"].as_u64().unwrap());
    }
    assert_eq!(by_input.iter().map(Vec::len).max(), Some(16));
    by_input.iter_mut().for_each(|cells| cells.sort_unstable());
    let heavy: u64 = by_input
        .iter()
        .flat_map(|cells| cells.iter().rev().take(4))
        .sum();
    // Permutations that share a circuit add a little.
    assert!((139_000..146_000).contains(&heavy), "{heavy}");
}

#[test]
fn a_matrix_keeps_its_decimals_and_its_busiest_line_has_the_load() {
    let folder = Folder::new("ports = 8");
    folder.write("matrix.csv", "0,0.1,0.2\n0,0,0.6\n0,0,0\n");
    assert_rates(
        rates(&folder, "--matrix matrix.csv --load 0.4"),
        |input, output| match (input, output) {
            (0, 1) => 0.05,
            (0, 2) => 0.1,
            (1, 2) => 0.3,
            _ => 0.0,
        },
    );
}

#[test]
fn a_matrixs_labels_choose_the_ports() {
    let port = |number| format!("[[port]]\nname = \"h{number}\"\n");
    let folder = Folder::new(&(0..PORTS).map(port).collect::<String>());
    folder.write("named.csv", "src,dst,bytes\nh2,h0,900\nh1,h2,100\n");
    folder.write("numbered.csv", "0,0,0\n0,0,100\n900,0,0\n");
    folder.write("unknown.csv", "src,dst,bytes\nh2,h9,900\n");
    assert_rates(
        rates(&folder, "--matrix named.csv --load 0.9"),
        |input, output| match (input, output) {
            (2, 0) => 0.9,
            (1, 2) => 0.1,
            _ => 0.0,
        },
    );
    let log = |name| folder.stdout(&format!("--matrix {name}.csv --packets 100 --log -"));
    assert_eq!(log("named"), log("numbered"));
    assert_refused(
        &folder.run("--matrix unknown.csv"),
        "\"h9\", which is no port",
    );
}

#[test]
fn imix_is_seven_four_and_one() {
    let log = Folder::new("ports = 4").stdout("--workload uniform --packets 12000 --log -");
    let sizes = column(&log, "bytes");
    for (bytes, expected) in [(60, 7000), (590, 4000), (1514, 1000)] {
        assert!(
            sizes
                .iter()
                .filter(|&&size| size == bytes)
                .count()
                .abs_diff(expected)
                < 200
        );
    }
}

#[test]
fn a_workloads_log_replays_to_itself_drops_and_all() {
    let folder = Folder::new("ports = 4\nvoq_limit = \"200 cells\"");
    let log = folder.stdout("--workload incast --load 0.9 --packets 5000 --log -");
    assert!(
        rows(&log)
            .iter()
            .any(|row| row.text("dropped") == "voq_full")
    );
    assert!(folder.log_of(&log) == log);
}

/// Published results rest on these packets. If this fails, fix the generator and not the numbers.
#[test]
fn a_seed_gives_the_same_packets_in_every_release() {
    let folder = Folder::new("ports = 8");
    folder.write("matrix.csv", "0,1,2\n3,0,4\n5,6,0\n");
    let fingerprint = |workload: &str| {
        let log = folder.stdout(&format!("{workload} --packets 2000 --log -"));
        let numbers = ["received_ns", "input", "output", "bytes"].map(|name| column(&log, name));
        numbers
            .concat()
            .into_iter()
            .fold(0u64, |sum, number| (sum * 31 + number) % 1_000_000_007)
    };
    let workloads = [
        "--workload uniform",
        "--workload uniform --seed 2",
        "--workload permutation",
        "--workload hotspot --packet-size 64",
        "--workload incast --load 0.1",
        "--workload skewed",
        "--matrix matrix.csv",
    ];
    assert_eq!(
        workloads.map(fingerprint),
        [
            854989906, 199088873, 784040606, 490586092, 297144160, 737534964, 412558145
        ]
    );
}

#[test]
fn bad_workloads_are_refused() {
    let folder = Folder::new("ports = 2");
    folder.write("zeros.csv", "0,0\n0,0\n");
    folder.write("large.csv", "0,1,2\n3,0,4\n5,6,0\n");
    folder.write("negative.csv", "0,1\n-1,0\n");
    for (args, cause) in [
        ("--workload uniform --load 50", "like 0.5 or 50%"),
        ("--workload uniform --load -1", "negative"),
        ("--workload uniform --packet-size 1MB", "262144"),
        ("--workload uniform --duration 5", "needs a unit"),
        (
            "--workload uniform --trace trace.csv",
            "cannot be used with",
        ),
        ("--trace trace.csv --load 0.5", "--load"),
        ("--matrix zeros.csv", "all zeros"),
        ("--matrix large.csv", "has 3 ports and the switch has 2"),
        ("--matrix negative.csv", "negative.csv, line 2"),
    ] {
        assert_refused(&folder.run(args), cause);
    }
    assert_refused(
        &Folder::new("ports = 1").run("--workload uniform"),
        "two or more",
    );
}

#[test]
fn an_incast_fills_its_output_with_the_default_settings() {
    for ports in [33, 38] {
        let folder = Folder::new("");
        folder.write("switch.toml", format!("[fabric]\nports = {ports}"));
        let log = folder
            .stdout("--workload incast --load 0.25 --packet-size 1472 --duration 60ms --log -");
        let departures = rows(&log)
            .into_iter()
            .filter_map(|row| row.text("departure_ns").parse().ok());
        // The first leaves after 2 ms, and each takes 23 slots of 512 ns.
        let sent = departures.filter(|&at: &u64| at < 62_000_000).count();
        assert!(sent * 23 * 512 >= 58_800_000, "{sent} at {ports} ports");
    }
}
