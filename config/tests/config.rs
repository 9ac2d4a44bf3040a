//! Configurations, units and fixed schedules as users write them.

use optiq_config::units::{
    Amount, Picos, Rate, Ratio, parse_amount, parse_duration, parse_rate, parse_ratio,
};
use optiq_config::{Config, FixedSchedule, Span};
use serde_json::json;

const PORTS: &str = "[[port]]\nname = 'a'\ndevice = 'p0'\n[[port]]\nname = 'b'\ndevice = 'p1'\n";

fn parse(text: &str) -> Result<Config, String> {
    Config::parse(text, "s.toml").map_err(|error| error.to_string())
}

#[track_caller]
fn assert_says(error: &str, words: &[&str]) {
    assert!(
        words.iter().all(|word| error.contains(word)),
        "{error:?} lacks one of {words:?}"
    );
}

#[test]
fn rates_as_people_type_them() {
    for text in [
        "10G",
        "10 Gbit/s",
        "10gbps",
        "10GbE",
        "10 Gb/s",
        "1e10",
        "10_000 Mbps",
        "0.01T",
        " 10 gigabit ",
    ] {
        assert_eq!(parse_rate(text), Ok(Rate(10_000_000_000)), "{text}");
    }
    for (text, why) in [
        ("1GB/s", "bytes"),
        ("2,5G", "comma"),
        ("-1G", "negative"),
        ("fast", "number"),
        ("1e30", "too large"),
        ("0.5bps", "whole"),
        ("1Gib", "unit"),
    ] {
        assert_says(&parse_rate(text).unwrap_err(), &[text, why]);
    }
}

#[test]
fn times_as_people_type_them() {
    for text in [
        "20us",
        "20µs",
        "20 μs",
        "0.02 ms",
        "2e-5s",
        "20000ns",
        "20 usec",
        "20 microseconds",
        "20.000US",
    ] {
        assert_eq!(parse_duration(text), Ok(Picos::from_micros(20)), "{text}");
    }
    assert_eq!(parse_duration("0"), Ok(Picos(0)));
    assert_eq!(parse_duration("1.28ns"), Ok(Picos(1280)));
    for text in ["20", "20m", "", "1.2.3s", "1e999s", "nan", "1e-30s"] {
        assert!(parse_duration(text).is_err(), "{text}");
    }
}

#[test]
fn amounts_and_ratios_are_exact() {
    assert_eq!(parse_amount("512 KiB"), Ok(Amount::Bytes(524_288)));
    assert_eq!(parse_amount("1.5MB"), Ok(Amount::Bytes(1_500_000)));
    assert_eq!(
        parse_amount("16 packets").map(|amount| amount.cells(64)),
        Ok(16 * 24)
    );
    assert_eq!(parse_ratio("1.1"), Ok(Ratio::new(11, 10)));
    assert_eq!(parse_ratio("4/3"), Ok(Ratio::new(4, 3)));
    assert!(parse_ratio("1/0").is_err() && parse_ratio("0").is_err());
}

#[test]
fn units_read_back_as_they_are_written() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..2000 {
        let value = random.u64(..) >> random.u32(..64);
        assert_eq!(parse_duration(&Picos(value).to_string()), Ok(Picos(value)));
        assert_eq!(parse_rate(&Rate(value).to_string()), Ok(Rate(value)));
        assert_eq!(
            parse_amount(&Amount::Bytes(value).to_string()),
            Ok(Amount::Bytes(value))
        );
        let ratio = Ratio::new(random.u64(1..5000), random.u64(1..200));
        assert_eq!(parse_ratio(&ratio.to_string()), Ok(ratio));
    }
}

#[test]
fn every_key_is_exported_in_a_stable_order() {
    let listed = json!({
        "fabric": {"line_rate": "10Gbps", "cell_size": 128, "frame": "2ms", "reconfiguration_delay": "5us",
            "speedup": "4/3", "scheduler": "fixed", "release": "eager", "voq_limit": "16 packets", "line_queue": 9,
            "line_ecn_threshold": "80us", "ecn_threshold": "30kB", "propagation_delay": "1us", "dilation": 1.5, "schedule": "0", "slice": "50us"},
        "packet_switch": {"rate": "1Gbps", "threshold": "3 cells"},
        "runtime": {"cores": [1, 0], "control_core": 2, "host_cores": [5], "send_wait": "7us",
            "control_socket": "s.sock", "idle": "spin", "buffers": 64,
            "mac_table": 32, "mac_ageing": "5s", "metrics": "127.0.0.1:9000"},
        "port": [{"name": "a", "device": "in.pcap", "driver": "pcap", "forward_to": "a", "ingress_core": 3,
            "egress_core": 4, "capture_out": "out.pcap"}],
        "route": [{"prefix": "198.18.1.0/24", "port": "a"}, {"mac": "02:00:00:00:00:0a", "port": "a"}],
        "dpdk": {"eal_args": ["--no-pci"], "mtu": 9000},
    });
    let config = parse(&Config::json_to_toml(&listed).unwrap()).unwrap();
    assert_eq!(config.to_json().to_string(), listed.to_string());
}

#[test]
fn the_defaults() {
    assert_eq!(
        parse("[fabric]\nports = 2").unwrap().to_json().to_string(),
        json!({
            "fabric": {"ports": 2, "line_rate": "1Gbps", "cell_size": 64, "frame": "1ms", "reconfiguration_delay": "20us",
                "speedup": 2, "scheduler": "greedy", "release": "phased", "propagation_delay": "0ns", "dilation": 1},
            "runtime": {"idle": "sleep", "mac_table": 8192, "mac_ageing": "300s"},
        })
        .to_string()
    );
}

#[test]
fn a_huge_amount_is_accepted_and_leaves_room_for_the_longest_time() {
    // 60 s at 100 Tb/s, in cells of one byte, with a speedup of 1,024.
    const LONGEST_TIME: u64 = 60 * 12_500_000_000_000 * 1024;
    let numbers = (40..=64).flat_map(|bits| [u64::MAX >> (64 - bits), 1 << (bits - 1)]);
    for number in numbers {
        for cell_size in [1, 64, 1518, 65_536u32] {
            let (count, size) = (u128::from(number), u128::from(cell_size));
            for (unit, exact) in [
                ("cells", count),
                ("B", count.div_ceil(size)),
                ("packets", count * 1518u128.div_ceil(size)),
            ] {
                let amount = format!("'{number} {unit}'");
                let config = parse(&format!(
                    "[fabric]\nports = 2\nvoq_limit = {amount}\necn_threshold = {amount}\n\
                     [packet_switch]\nrate = '1M'\nthreshold = {amount}"
                ))
                .unwrap();
                for amount in [
                    config.fabric.voq_limit.unwrap(),
                    config.fabric.ecn_threshold.unwrap(),
                    config.packet_switch.unwrap().threshold,
                ] {
                    let cells = amount.cells(cell_size);
                    assert_eq!(u128::from(cells), exact.min(Amount::MAX_CELLS.into()));
                    assert!(cells.checked_add(LONGEST_TIME).is_some(), "{amount}");
                }
            }
        }
    }
}

#[test]
fn a_huge_count_time_rate_or_factor_is_refused() {
    for (table, keys, unit) in [
        (
            "[fabric]",
            "ports cell_size line_queue line_rate speedup dilation",
            "",
        ),
        (
            "[fabric]",
            "frame reconfiguration_delay propagation_delay line_queue line_ecn_threshold",
            "ps",
        ),
        ("[fabric]\nscheduler = 'fixed'", "slice", "ps"),
        ("[packet_switch]", "rate", ""),
        ("[packet_switch]\nrate = '1M'", "propagation_delay", "ps"),
        (
            "[network]",
            "nodes hosts_per_node uplinks dimensions bulk_dscp hop_limit",
            "",
        ),
        ("[network]", "hop_delay", "ps"),
        ("[runtime]", "control_core buffers mac_table metrics", ""),
        ("[runtime]", "mac_ageing send_wait", "ps"),
        ("[[port]]", "ingress_core egress_core", ""),
        ("[dpdk]", "mtu", ""),
    ] {
        for key in keys.split(' ') {
            // Cut to 32 or 64 bits, the first and the last would be in range.
            for number in [(1 << 60) + 1000, u128::from(u64::MAX), (1 << 64) + 1000] {
                let text = format!("{table}\n{key} = '{number}{unit}'\n{PORTS}");
                let place = format!("line {}: {key}: ", table.lines().count() + 1);
                assert_says(&parse(&text).unwrap_err(), &[&place]);
            }
        }
    }
    for text in [
        "1 3600000001 1/2/0".to_owned(),
        json!({"configurations": [{"hold": u64::MAX, "circuits": []}]}).to_string(),
        json!({"delay": u64::MAX, "configurations": [{"hold": 1, "circuits": []}]}).to_string(),
    ] {
        assert_says(&schedule(&text).unwrap_err(), &["at most", "shorten"]);
    }
}

#[test]
fn each_error_has_its_line_and_its_cure() {
    for (text, words) in [
        (
            "[fabric]\nspeedup = 2\nframe_size = '1ms'",
            &["s.toml, line 3", "frame_size", "`frame`"][..],
        ),
        ("[fabrik]", &["line 1", "`fabric`"]),
        (
            "[fabric]\ncores = [1]",
            &["line 2", "belongs under [runtime]"],
        ),
        ("[fabric]\nframe = 1ms", &["line 2", "quotes"]),
        ("[fabric]\nframe = 1000", &["line 2", "needs a unit"]),
        ("[fabric]\nspeedup = 0.5", &["line 2", "1 to 1024"]),
        ("[fabric]\nspeedup = inf", &["line 2", "number"]),
        ("[fabric]\ncell_size = 0", &["line 2", "1 to 65536"]),
        ("[fabric]\nrelease = 'lazy'", &["line 2", "phased, eager"]),
        ("[fabric]\nports = 3", &["line 2", "2 [[port]] tables"]),
        (
            "[fabric]\nscheduler = 'fixed'",
            &["line 2", "schedule_file"],
        ),
        (
            "[fabric]\nschedule = '1 0'",
            &["line 2", "scheduler = \"fixed\""],
        ),
        ("[runtime]\ncores = 1", &["line 2", "[brackets]"]),
        ("[[port]]\nname = 'a'", &["line 4", "also named"]),
        (
            "[[port]]\nforward_to = 'bb'",
            &["line 2", "did you mean \"b\""],
        ),
        (
            "[[port]]\nname = \"a\\nb\"",
            &["line 2", "control characters"],
        ),
        (
            "[[route]]\nprefix = '198.18.1.7/24'\nport = 'a'",
            &["line 2", "\"198.18.1.0/24\""],
        ),
        (
            "[[route]]\nmac = '02:00'\nport = 'a'",
            &["line 2", "02:00:00:00:00:01"],
        ),
        (
            "\n[[route]]\nmac = '02:00:00:00:00:01'",
            &["line 2", "port: this key is missing"],
        ),
        ("[packet_switch]\nrate = '2G'", &["line 2", "to 1Gbps"]),
    ] {
        assert_says(&parse(&format!("{text}\n{PORTS}")).unwrap_err(), words);
    }
    assert_says(&parse("").unwrap_err(), &["no ports"]);
    assert_says(
        &parse("[fabric]\nports = 1025").unwrap_err(),
        &["line 2", "1024"],
    );
    assert!(parse(&format!("a = {}", "[".repeat(100_000))).is_err());
}

#[test]
fn a_live_switch_has_at_most_64_ports_each_with_its_own_device() {
    let live = |text: &str| {
        parse(text)
            .unwrap()
            .check_live()
            .map_err(|error| error.to_string())
    };
    let ports = |count| {
        (0..count)
            .map(|port| format!("[[port]]\ndevice = 'p{port}'\n"))
            .collect::<String>()
    };
    assert_eq!(live(&ports(64)), Ok(()));
    assert_says(&live(&ports(65)).unwrap_err(), &["line 129", "64"]);
    assert_says(
        &live(&ports(1).repeat(2)).unwrap_err(),
        &["line 4", "earlier port"],
    );
    assert_says(
        &live("[fabric]\nports = 2").unwrap_err(),
        &["line 2", "simulate"],
    );
}

#[test]
fn exported_settings_repeat_the_run_without_its_files() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("cycle.txt"), "1 0\n-1 -1\n").unwrap();
    let text = format!(
        "[fabric]\nspeedup = '4/3'\nscheduler = 'fixed'\nschedule_file = 'cycle.txt'\nvoq_limit = '16 packets'\n\
         [packet_switch]\nrate = '12.5M'\n[runtime]\ncores = [0, 1]\nmetrics = true\ncontrol_socket = false\n{PORTS}forward_to = 'a'\n\
         [[route]]\nmac = '02-00-00-00-00-0A'\nport = 'b'\n[[route]]\nprefix = '2001:2::1'\nport = 'a'"
    );
    let config = Config::parse(&text, folder.path().join("s.toml")).unwrap();
    drop(folder);
    let again = parse(&Config::json_to_toml(&config.to_json()).unwrap()).unwrap();
    assert_eq!(
        (&again.fabric, &again.runtime, &again.ports, &again.routes),
        (
            &config.fabric,
            &config.runtime,
            &config.ports,
            &config.routes
        )
    );

    let patched = config
        .patched(&json!({"fabric": {"voq_limit": null}, "packet_switch": null}))
        .unwrap();
    assert_eq!(
        (patched.fabric.voq_limit, patched.packet_switch),
        (None, None)
    );
    let with = |config: &Config, name| {
        config
            .patched(&json!({"fabric": {"scheduler": name}}))
            .unwrap()
    };
    let there_and_back = with(&with(&patched, "greedy"), "fixed");
    assert_eq!(
        there_and_back.fabric.fixed_schedule,
        config.fabric.fixed_schedule
    );
}

type Circuits = Vec<(u16, u16)>;

fn schedule(text: &str) -> Result<Vec<(Span, Circuits)>, String> {
    let parsed = FixedSchedule::parse(text.to_owned(), 3, Picos::from_micros(100), Picos(0));
    let steps = parsed.map_err(|error| error.to_string())?.steps;
    Ok(steps
        .into_iter()
        .map(|step| (step.span, step.circuits))
        .collect())
}

#[test]
fn etalon_lists_inputs_and_openoptics_lists_outputs() {
    let span = Span::Time(Picos::from_micros(100));
    assert_eq!(
        schedule("1 100 1/2/-1\n"),
        Ok(vec![(span, vec![(1, 0), (2, 1)])])
    );
    for rows in [
        "1 2 -1",
        "# one slice\r\n1,2,-1\r\n\r\n",
        "[[1, 2, -1]]",
        r#""1","2","-1""#,
        "[\n [\n 1,\n 2,\n -1\n ]\n]",
    ] {
        assert_eq!(
            schedule(rows),
            Ok(vec![(span, vec![(0, 1), (1, 2)])]),
            "{rows:?}"
        );
    }
}

#[test]
fn a_bad_schedule_is_refused_with_its_place() {
    for (text, words) in [
        ("3 100 1/2/0 10 -1/-1/-1", &["line 1", "count"][..]),
        ("1 100 1/1/0", &["pair 1", "input 1 is in two circuits"]),
        ("1 2 0\n1 1 0", &["line 2", "output 1 is in two circuits"]),
        ("1 2 0\n1 2", &["line 2", "2 entries"]),
        ("#REF!,2,0\n1,2,0", &["line 1", "#REF!"]),
        ("1 2 3", &["line 1", "no port 3"]),
        ("1 0 1/2/0", &["takes no time"]),
        ("", &["takes no time"]),
        (
            r#"{"configurations": [{"hold": 5, "circuits": [[0]]}]}"#,
            &["configuration 1", "[input, output]"],
        ),
        ("{\n\"configurations\": [", &["line 2", "JSON"]),
    ] {
        assert_says(&schedule(text).unwrap_err(), words);
    }
}

#[test]
fn the_example_files_load() {
    let files = std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/examples")).unwrap();
    let paths = files
        .map(|file| file.unwrap().path())
        .filter(|path| path.extension().is_some_and(|kind| kind == "toml"));
    let configs: Vec<Config> = paths.map(|path| Config::load(path).unwrap()).collect();
    assert!(configs.len() >= 2);
}
