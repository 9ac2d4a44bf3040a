//! Flows whose times follow from arithmetic. A slot is 1 µs, and a full segment takes 13.

use crate::harness::{Folder, Row, rows};

const MSS: u64 = 1448;
const IDEAL: &str = "scheduler = 'ideal'\nports = 8\n";

fn flow_log(folder: &Folder, flows: &str, options: &str) -> Vec<Row> {
    folder.write("flows.csv", format!("src,dst,bytes,start_ns\n{flows}"));
    rows(&folder.stdout(&format!("--flows flows.csv --flow-log - {options}")))
}

/// All its slots on the input line, and then those of its first packet on the output line.
fn alone_ns(bytes: u64) -> u64 {
    let slots = |payload: u64| (payload + 66).div_ceil(125);
    let last = Some(bytes % MSS).filter(|&rest| rest > 0).map_or(0, slots);
    1000 * (bytes / MSS * slots(MSS) + last + slots(bytes.min(MSS)))
}

#[test]
fn a_lone_ideal_flow_on_the_packet_switch_has_a_slowdown_of_one() {
    let folder = Folder::new(&format!("{IDEAL}propagation_delay = '3us'"));
    for bytes in [1, 1447, 1448, 1449, 2 * MSS, 100_000, 5_000_000] {
        let log = flow_log(&folder, &format!("2,5,{bytes},7400\n"), "--transport ideal");
        // It waits 600 ns for a slot to begin.
        assert_eq!(log[0].number("fct_ns"), 600 + alone_ns(bytes) + 3000);
        assert_eq!(log[0].text("slowdown"), "1.000000");
    }
    // Here a slot is 51.2 ns, and a gap of one between packets would show.
    folder.write("switch.toml", format!("[fabric]\n{IDEAL}line_rate = '10G'"));
    let log = flow_log(&folder, "0,1,1448000,0\n", "--transport ideal");
    assert_eq!(log[0].number("fct_ns"), (1001 * 24 * 512u64).div_ceil(10));
}

#[test]
fn a_lone_ideal_flow_on_the_papers_switch_is_two_frames_behind() {
    // 100 segments of one cell fill a batch.
    let log = flow_log(
        &Folder::new("ports = 2"),
        "0,1,59000,0\n",
        "--transport ideal --mtu 111",
    );
    assert_eq!(log[0].number("fct_ns"), 1_000_000 + 200_000);
}

#[test]
fn ideal_flows_share_a_line_evenly_and_lose_nothing_to_small_queues() {
    let folder = Folder::new(&format!("{IDEAL}voq_limit = '2 packets'\nline_queue = 1"));
    let to_one = (1..8).map(|src| format!("{src},0,{},0\n", 100 * MSS));
    let from_one = (1..8).map(|dst| format!("0,{dst},{},0\n", 100 * MSS));
    for flows in [to_one.collect::<String>(), from_one.collect()] {
        let log = flow_log(&folder, &flows, "--transport ideal");
        let times: Vec<u64> = log.iter().map(|row| row.number("fct_ns")).collect();
        assert_eq!(
            times,
            Vec::from_iter((695..=701).map(|packets| packets * 13_000))
        );
        assert!(log.iter().all(|row| row.number("retransmitted") == 0));
    }
}

#[test]
fn slow_start_carries_ten_times_two_to_the_k_less_ten_segments_in_k_rounds() {
    const ONE_WAY_NS: u64 = 20_000_000;
    let folder = Folder::new(&format!("{IDEAL}propagation_delay = '20ms'"));
    for rounds in 1..=6 {
        let most = 10 * ((1 << rounds) - 1) * MSS;
        for (bytes, rounds) in [(most, rounds), (most + 1, rounds + 1)] {
            for transport in ["reno", "dctcp"] {
                let log = flow_log(
                    &folder,
                    &format!("0,1,{bytes},0\n"),
                    &format!("--transport {transport}"),
                );
                assert_eq!(
                    log[0].number("fct_ns") / ONE_WAY_NS,
                    2 * rounds - 1,
                    "{bytes}"
                );
            }
        }
    }
}

#[test]
fn a_ring_all_reduce_takes_twice_n_less_one_steps_of_a_part() {
    let folder = Folder::new(IDEAL);
    for n in 2..=8 {
        for (collective, steps) in [("ring-all-reduce", 2 * (n - 1)), ("all-to-all", n - 1)] {
            let options =
                format!("--collective {collective} --size 840kB --members {n} --transport ideal");
            let group = &folder.summary(&options)["flows"]["groups"][0];
            assert_eq!(group["time_ns"], steps * alone_ns(840_000 / n));
        }
    }
}

#[test]
fn dctcp_holds_the_queue_near_its_threshold_and_shares_the_line_fairly() {
    const THRESHOLD: u64 = 30;
    let marks = format!("ecn_threshold = '{} cells'", 13 * THRESHOLD);
    let folder = Folder::new(&format!("{IDEAL}propagation_delay = '100us'\n{marks}"));
    for senders in [2, 4] {
        let flows = (1..=senders).map(|src| format!("{src},0,30000000,{}\n", src * 3_000_000));
        flow_log(
            &folder,
            &flows.collect::<String>(),
            "--transport dctcp --log log.csv",
        );
        let mut packets = rows(&folder.read("log.csv"));
        packets.retain(|row| {
            row.number("output") == 0
                && (100_000_000..300_000_000).contains(&row.number("received_ns"))
        });
        assert!(
            packets.len() as u64 >= 200_000 / 13 * 99 / 100,
            "the line idles"
        );
        let ahead =
            |row: &Row| (row.number("departure_ns") - row.number("arrival_ns") - 113_000) / 13_000;
        let queues = packets.iter().map(ahead);
        let (least, most) = (queues.clone().min().unwrap(), queues.max().unwrap());
        assert!(
            least >= THRESHOLD / 2 && most <= THRESHOLD + 2 * senders + 2,
            "{least} to {most}"
        );
        for src in 1..=senders {
            let own = packets
                .iter()
                .filter(|row| row.number("input") == src)
                .count();
            let share = own as f64 * senders as f64 / packets.len() as f64;
            assert!(
                (0.8..1.2).contains(&share),
                "{src} of {senders} has {share}"
            );
        }
        // Over more of the window's swings, shares even out further.
        let flows = (1..=senders).map(|src| format!("{src},0,150000000,0\n"));
        let log = flow_log(&folder, &flows.collect::<String>(), "--transport dctcp");
        let [first, last] = [0, log.len() - 1].map(|place| log[place].number("fct_ns"));
        assert!(first > last / 100 * 93, "{first} and {last}");
    }
}
