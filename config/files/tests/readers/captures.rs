//! Each link type gives Ethernet packets, and the cures for a bad capture work.

use optiq_files::capture::Reader;

use crate::input;

/// Each packet is followed by 100 bytes that were not captured.
fn pcap(link: u32, packets: &[&[u8]]) -> Vec<u8> {
    let mut file = [0xa1b2_c3d4, 0x0004_0002, 0, 0, 65535, link]
        .map(u32::to_le_bytes)
        .concat();
    for packet in packets {
        let length = packet.len() as u32;
        file.extend([0, 0, length, length + 100].map(u32::to_le_bytes).concat());
        file.extend(*packet);
    }
    file
}

fn packets(file: &[u8]) -> Result<Vec<(usize, Vec<u8>)>, String> {
    let (mut reader, mut packets) = (Reader::new(file)?, Vec::new());
    while let Some(packet) = reader.next_packet()? {
        packets.push((packet.wire_len as usize, packet.bytes));
    }
    Ok(packets)
}

fn ipv4(to: [u8; 4]) -> Vec<u8> {
    [&[0x45][..], &[0; 11], &[198, 18, 0, 1], &to].concat()
}

fn ipv6(from: u8, to: u8) -> Vec<u8> {
    [&[0x60][..], &[0; 7], &[from], &[1; 15], &[to], &[1; 15]].concat()
}

/// The link types that can carry this protocol, each with its header.
fn links(protocol: [u8; 2]) -> Vec<(u32, Vec<u8>)> {
    let sender = [2, 9, 9, 9, 9, 9, 0, 0];
    vec![
        (113, [&[0, 4, 0, 1, 0, 6][..], &sender, &protocol].concat()),
        (
            276,
            [&protocol[..], &[0, 0, 0, 0, 0, 2, 0, 1, 4, 6], &sender].concat(),
        ),
        (101, vec![]),
        (0, vec![2, 0, 0, 0]),
    ]
}

#[test]
fn every_link_type_gives_the_same_ethernet_packet() {
    for (to, mac) in [
        ([198, 18, 1, 1], [2, 0, 198, 18, 1, 1]),
        ([239, 129, 2, 3], [1, 0, 0x5e, 1, 2, 3]),
        ([255; 4], [255; 6]),
    ] {
        let expected = [&mac[..], &[2, 0, 198, 18, 0, 1, 8, 0], &ipv4(to)].concat();
        for (link, header) in links([8, 0]) {
            let file = pcap(link, &[&[header, ipv4(to)].concat()]);
            assert_eq!(packets(&file), Ok(vec![(134, expected.clone())]), "{link}");
        }
    }
    let cooked = packets(&input("cooked.pcap")).unwrap();
    assert_eq!(cooked.len(), 3);
    assert!(
        cooked
            .iter()
            .all(|(length, bytes)| *length == 142 && bytes[12..15] == [8, 0, 0x45])
    );
}

#[test]
fn an_ipv6_reply_goes_to_the_address_that_sent() {
    for (link, header) in links([0x86, 0xdd]) {
        let all = [ipv6(0x20, 0xfd), ipv6(0xfd, 0x20), ipv6(0x20, 0xff)]
            .map(|ip| [&header[..], &ip].concat());
        let read = packets(&pcap(link, &all.each_ref().map(Vec::as_slice))).unwrap();
        let [there, back, multicast] = [0, 1, 2].map(|index| &read[index].1);
        assert_eq!((&there[..6], &there[6..12]), (&back[6..12], &back[..6]));
        assert_ne!(there[..6], back[..6]);
        assert_eq!(there[12..14], [0x86, 0xdd]);
        assert_eq!(multicast[..6], [0x33, 0x33, 1, 1, 1, 1]);
    }
}

#[test]
fn a_cooked_packet_without_ip_is_a_broadcast_from_its_sender() {
    for (link, header) in &links([8, 6])[..2] {
        let file = pcap(*link, &[&[header, &[7; 28][..]].concat()]);
        let expected = [&[255; 6][..], &[2, 9, 9, 9, 9, 9, 8, 6], &[7; 28]].concat();
        assert_eq!(packets(&file), Ok(vec![(142, expected)]));
    }
}

#[test]
fn each_cure_for_a_capture_works() {
    let ip = ipv4([198, 18, 1, 1]);
    let two = pcap(101, &[&ip, &ip]);
    for (file, cure) in [
        (
            pcap(105, &[&ip]),
            "capture Ethernet, Linux cooked or raw IP",
        ),
        (pcap(101, &[&ip, &[]]), "remove the packet"),
        (
            two[..two.len() - 3].to_vec(),
            "keep the packets before that",
        ),
        (b"\x1f\x8b\x08\0".to_vec(), "gzip; unpack it"),
    ] {
        let refusal = packets(&file).unwrap_err();
        assert!(refusal.contains(cure), "{refusal}");
    }
    assert_eq!(packets(&pcap(101, &[&ip])).unwrap().len(), 1);
}
