//! The pcap driver. The files are built and read here byte by byte, not with the program's library.

use crate::harness::{Folder, assert_refused, column, stderr, succeeded};

const SECOND: u64 = 1_000_000_000;
const ORIGIN: u64 = 1_700_000_000 * SECOND + 7000;
const ETHERNET: u32 = 1;
const BROADCAST: u8 = 0xff;

/// Its Unix time, its length on the wire, and what was captured.
type Record = (u64, u32, Vec<u8>);

/// An IPv4 packet between two hosts, to an address in 198.18.`to`.0/24.
fn packet(after_ns: u64, from: u8, to: u8, length: u32) -> Record {
    let mac = |host| {
        if host == BROADCAST {
            [BROADCAST; 6]
        } else {
            [2, 0, 0, 0, 0, host]
        }
    };
    let mut bytes = [
        &mac(to)[..],
        &mac(from),
        &[8, 0, 0x45],
        &[0; 15],
        &[198, 18, to, 1],
    ]
    .concat();
    bytes.resize(length as usize, from);
    (ORIGIN + after_ns, length, bytes)
}

fn words(words: &[u32], order: fn(u32) -> [u8; 4]) -> Vec<u8> {
    words.iter().copied().flat_map(order).collect()
}

/// Big-endian, in microseconds.
fn pcap(link: u32, records: &[Record]) -> Vec<u8> {
    let mut file = words(
        &[0xa1b2_c3d4, 0x0002_0004, 0, 0, 65535, link],
        u32::to_be_bytes,
    );
    for (time, length, bytes) in records {
        let header = [
            (time / SECOND) as u32,
            (time % SECOND / 1000) as u32,
            bytes.len() as u32,
            *length,
        ];
        file.extend(words(&header, u32::to_be_bytes).iter().chain(bytes));
    }
    file
}

fn block(kind: u32, fields: &[u32], bytes: &[u8]) -> Vec<u8> {
    let mut body = [&words(fields, u32::to_le_bytes), bytes].concat();
    body.resize(body.len().next_multiple_of(4), 0);
    let length = (body.len() as u32 + 12).to_le_bytes();
    [&kind.to_le_bytes()[..], &length, &body, &length].concat()
}

/// Little-endian, in nanoseconds, with a block of an unknown kind.
fn pcapng(link: u32, records: &[Record]) -> Vec<u8> {
    let mut blocks = vec![
        block(0x0a0d_0d0a, &[0x1a2b_3c4d, 1, u32::MAX, u32::MAX], &[]),
        block(1, &[link, 0, 0x0001_0009, 9, 0], &[]),
        block(0x99, &[1, 2], &[]),
    ];
    for (time, length, bytes) in records {
        blocks.push(block(
            6,
            &[
                0,
                (time >> 32) as u32,
                *time as u32,
                bytes.len() as u32,
                *length,
            ],
            bytes,
        ));
    }
    blocks.concat()
}

fn written(folder: &Folder, name: &str) -> Vec<Record> {
    let file = std::fs::read(folder.path(name)).unwrap();
    let word = |at: usize| u32::from_le_bytes(file[at..at + 4].try_into().unwrap());
    assert_eq!((word(0), word(20)), (0xa1b2_3c4d, ETHERNET));
    let (mut at, mut records) = (24, Vec::new());
    while at < file.len() {
        let end = at + 16 + word(at + 8) as usize;
        let time = u64::from(word(at)) * SECOND + u64::from(word(at + 4));
        records.push((time, word(at + 12), file[at + 16..end].to_vec()));
        at = end;
    }
    records
}

/// Ports a and b read `a.in` and `b.in`, and all three write.
fn switch(a: &[u8], b: &[u8]) -> Folder {
    let port = |name, rest| {
        format!(
            "[[port]]\nname = \"{name}\"\ndriver = \"pcap\"\ncapture_out = \"{name}.out\"\n{rest}\n"
        )
    };
    let route = "[[route]]\nprefix = \"198.18.9.0/24\"\nport = \"c\"".to_owned();
    let folder = Folder::new(
        &[
            port("a", "device = \"a.in\""),
            port("b", "device = \"b.in\""),
            port("c", ""),
            route,
        ]
        .concat(),
    );
    folder.write("a.in", a);
    folder.write("b.in", b);
    folder
}

fn at(departure_ns: u64, record: &Record) -> Record {
    (ORIGIN + departure_ns, record.1, record.2.clone())
}

#[test]
fn packets_are_flooded_learned_and_routed_unchanged() {
    let hello = packet(0, 1, BROADCAST, 250);
    let reply = packet(100_001, 2, 1, 125);
    let routed = packet(200_000, 1, 9, 1000);
    let folder = switch(
        &pcap(ETHERNET, &[hello.clone(), routed.clone()]),
        &pcapng(ETHERNET, std::slice::from_ref(&reply)),
    );
    let log = folder.stdout("--log - --summary summary.json");
    assert_eq!(column(&log, "received_ns"), [0, 0, 100_001, 200_000]);
    assert_eq!(written(&folder, "a.out"), [at(301_000, &reply)]);
    assert_eq!(written(&folder, "b.out"), [at(202_000, &hello)]);
    assert_eq!(
        written(&folder, "c.out"),
        [at(202_000, &hello), at(408_000, &routed)]
    );
    assert!(
        folder
            .read("summary.json")
            .contains(&format!("\"started_unix_ns\": {ORIGIN}"))
    );
    assert_eq!(folder.log_of(&log), log);
}

#[test]
fn a_cut_packet_takes_its_full_time_and_late_stamps_are_sorted() {
    let (mut cut, first) = (packet(50_000, 1, 9, 1000), packet(0, 1, 9, 125));
    cut.2.truncate(40);
    let folder = switch(
        &pcap(ETHERNET, &[cut.clone(), first.clone()]),
        &pcap(ETHERNET, &[]),
    );
    let output = folder.run("");
    assert!(stderr(&output).contains("a.in: 1 of its packets came out of time order"));
    assert!(stderr(&output).contains("a.in: the snap length cut 1 of its packets"));
    succeeded(output);
    assert_eq!(
        written(&folder, "c.out"),
        [at(201_000, &first), at(209_000, &cut)]
    );
    assert_eq!(written(&folder, "a.out"), []);
}

#[test]
fn a_declared_fcs_is_not_carried() {
    let folder = switch(
        &pcap(0x2400_0000 | ETHERNET, &[packet(0, 1, 9, 129)]),
        &pcap(ETHERNET, &[]),
    );
    folder.stdout("");
    assert_eq!(
        written(&folder, "c.out"),
        [at(201_000, &packet(0, 1, 9, 125))]
    );
}

#[test]
fn captures_from_different_days_are_warned_of() {
    let folder = switch(
        &pcap(ETHERNET, &[packet(0, 1, 9, 60)]),
        &pcap(ETHERNET, &[packet(86_400 * SECOND, 2, 9, 60)]),
    );
    assert!(stderr(&folder.run("")).contains("24 hours apart"));
}

#[test]
fn a_broken_capture_is_refused_and_nothing_is_written() {
    let two = [packet(0, 1, 2, 100), packet(1000, 1, 2, 100)];
    let cut_off = |file: Vec<u8>| file[..file.len() - 9].to_vec();
    let mut bad_trailer = pcapng(ETHERNET, &two);
    *bad_trailer.last_mut().unwrap() = 1;
    for (file, cause) in [
        (Vec::new(), "b.in: it is empty"),
        (
            b"received_ns".to_vec(),
            "b.in: it is neither pcap nor pcapng",
        ),
        (pcap(105, &two), "b.in: its link type is IEEE802_11 (105)"),
        (pcapng(9, &two), "b.in, packet 1: its link type is PPP (9)"),
        (
            cut_off(pcap(ETHERNET, &two)),
            "b.in, packet 2: the file is cut off",
        ),
        (
            cut_off(pcapng(ETHERNET, &two)),
            "b.in, packet 2: the file is cut off",
        ),
        (bad_trailer, "b.in, packet 2: the file is damaged"),
        (
            pcap(ETHERNET, &[(ORIGIN, 1 << 30, vec![0; 64])]),
            "limit of 262144",
        ),
        (
            pcap(ETHERNET, &[(ORIGIN, 60, vec![0; 64])]),
            "holds 64 bytes but claims a length of 60",
        ),
        (
            pcapng(ETHERNET, &[(u64::MAX, 64, vec![0; 64])]),
            "past the year 2106",
        ),
        (
            [pcapng(ETHERNET, &[]), block(3, &[60], &[0; 60])].concat(),
            "has no time",
        ),
    ] {
        let folder = switch(&pcap(ETHERNET, &two), &file);
        assert_refused(&folder.run(""), cause);
        assert!(!folder.path("c.out").exists());
    }
}

#[test]
fn a_port_cannot_write_over_a_capture_that_is_read() {
    let folder = Folder::new(
        "[[port]]\ndriver = \"pcap\"\ndevice = \"x\"\n[[port]]\ndriver = \"pcap\"\ncapture_out = \"x\"",
    );
    folder.write("x", pcap(ETHERNET, &[]));
    assert_refused(&folder.run(""), "would overwrite");
}

#[test]
fn a_missing_capture_is_named_by_its_line() {
    let folder = Folder::new("[[port]]\ndriver = \"pcap\"\ndevice = \"x\"");
    assert_refused(
        &folder.run(""),
        "switch.toml, line 7: device: cannot read x",
    );
}

#[test]
fn cooked_and_raw_captures_are_learned_from() {
    let (mut hello, mut reply) = (packet(0, 1, 2, 125), packet(100_000, 2, 1, 125));
    hello.2[26..30].copy_from_slice(&[198, 18, 1, 1]);
    reply.2[26..30].copy_from_slice(&[198, 18, 2, 1]);
    let cooked = (hello.0, 127, [&[0, 4], &hello.2[..]].concat());
    let raw = (reply.0, 111, reply.2[14..].to_vec());
    let folder = switch(&pcap(113, &[cooked]), &pcapng(101, &[raw]));
    let log = folder.stdout("--log -");
    assert_eq!(column(&log, "output"), [1, 2, 0]);
    assert_eq!(column(&log, "bytes"), [125; 3]);
    assert_eq!(written(&folder, "a.out")[0].2[12..], reply.2[12..]);
}

/// A TCP packet that is routed to port c. With `mss` it is a SYN.
fn tcp(payload: usize, mss: Option<u16>) -> Record {
    let options = mss.map_or(vec![], |mss| [[2, 4], mss.to_be_bytes()].concat());
    let mut bytes = packet(0, 1, 9, 34).2;
    bytes[16..18].copy_from_slice(&((40 + options.len() + payload) as u16).to_be_bytes());
    bytes[23] = 6;
    let [offset, flags] = if mss.is_some() {
        [0x60, 0x02]
    } else {
        [0x50, 0x18]
    };
    bytes.extend([
        0, 1, 0, 2, 0, 0, 0, 0, 0, 0, 0, 0, offset, flags, 0, 0, 0, 0, 0, 0,
    ]);
    bytes.extend(options);
    bytes.extend((0..payload).map(|at| (at % 251) as u8));
    (ORIGIN, bytes.len() as u32, bytes)
}

fn carried(records: &[Record]) -> Vec<Record> {
    let folder = switch(&pcap(ETHERNET, records), &pcap(ETHERNET, &[]));
    folder.stdout("");
    written(&folder, "c.out")
}

#[test]
fn offloaded_packets_are_cut_to_the_mtu_and_jumbo_frames_are_not() {
    let data = |payload| tcp(payload, None);
    let mut udp = data(14_720 - 12);
    udp.2[23] = 17;
    let mut vxlan = udp.2[..42].to_vec();
    vxlan[16..18].copy_from_slice(&(36u16 + 54 + 2820).to_be_bytes());
    vxlan.extend([8, 0, 0, 0, 0, 0, 1, 0].iter().chain(&data(2820).2));
    for (records, expected) in [
        (vec![data(2920), data(1500)], vec![1514, 1514, 1514, 94]),
        (
            vec![data(8960), data(2920), data(8960)],
            vec![9014, 2974, 9014],
        ),
        (vec![data(4000)], vec![4054]),
        (vec![data(17_920)], vec![9014, 9014]),
        (vec![tcp(0, Some(8960)), data(2920)], vec![58, 2974]),
        (
            vec![tcp(0, Some(8960)), tcp(0, Some(1000)), data(2500)],
            vec![58, 58, 1054, 1054, 554],
        ),
        (vec![udp], vec![1514; 10]),
        (vec![(ORIGIN, vxlan.len() as u32, vxlan)], vec![1514; 2]),
    ] {
        let lengths: Vec<u32> = carried(&records).iter().map(|record| record.1).collect();
        assert_eq!(lengths, expected);
    }
}

#[test]
fn the_segments_of_a_tso_packet_carry_its_bytes() {
    let whole = tcp(57_920, None);
    for snap_length in [54, 2000, usize::MAX] {
        let mut record = whole.clone();
        record.2.truncate(snap_length);
        let segments = carried(std::slice::from_ref(&record));
        let lengths: Vec<u32> = segments.iter().map(|segment| segment.1).collect();
        assert_eq!(lengths, [&[1514; 39][..], &[1034]].concat());
        let payloads = segments.iter().flat_map(|segment| &segment.2[54..]);
        assert!(payloads.eq(&record.2[54..]));
        for (index, (_, length, bytes)) in (0u32..).zip(&segments) {
            assert_eq!(bytes[16..18], (*length as u16 - 14).to_be_bytes());
            assert_eq!(bytes[38..42], (index * 1460).to_be_bytes());
        }
    }
}
