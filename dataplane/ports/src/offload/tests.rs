//! Each function against packets that are built whole, with checksums done the textbook way.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use super::*;

const ACK: u8 = 0x10;
const CWR: u8 = 0x80;
const PSH_FIN: u8 = 0x09;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Tunnel {
    None,
    Vxlan { has_checksum: bool },
    Geneve,
    Gre,
    IpInIp,
}

#[derive(Clone, Copy, Debug)]
struct Flow {
    is_v6: bool,
    is_tcp: bool,
    has_ip_options: bool,
    tags: usize,
    tunnel: Tunnel,
    id: u16,
    sequence: u32,
    flags: u8,
}

fn textbook_sum(bytes: &[u8]) -> u16 {
    let word = |pair: &[u8]| u32::from(pair[0]) << 8 | u32::from(*pair.get(1).unwrap_or(&0));
    let add = |a: u32, b: u32| ((a + b) & 0xffff) + ((a + b) >> 16);
    bytes.chunks(2).map(word).fold(0, add) as u16
}

fn be(number: usize) -> [u8; 2] {
    (number as u16).to_be_bytes()
}

impl Flow {
    fn addresses(&self) -> Vec<u8> {
        (200..).take(if self.is_v6 { 32 } else { 8 }).collect()
    }

    fn ethertype(&self) -> [u8; 2] {
        if self.is_v6 { [0x86, 0xdd] } else { [8, 0] }
    }

    fn in_ethernet(&self, body: &[u8]) -> Vec<u8> {
        let tags = [0x81, 0, 0, 5].repeat(self.tags);
        [&[2; 12][..], &tags, &self.ethertype(), body].concat()
    }

    fn in_ip(&self, protocol: u8, body: &[u8]) -> Vec<u8> {
        let options = 8 * usize::from(self.has_ip_options);
        if self.is_v6 {
            let next = if self.has_ip_options { 60 } else { protocol };
            let (len, padding) = (be(options + body.len()), [protocol, 0, 1, 4, 0, 0, 0, 0]);
            let fixed = [0x60, 0, 0, 0, len[0], len[1], next, 64];
            return [&fixed[..], &self.addresses(), &padding[..options], body].concat();
        }
        let (start, len) = ([0x45 + options as u8 / 4, 0], be(20 + options + body.len()));
        let fixed = [
            start,
            len,
            self.id.to_be_bytes(),
            [0x40, 0],
            [64, protocol],
            [0, 0],
        ];
        let mut header = [fixed.as_flattened(), &self.addresses(), &[1; 8][..options]].concat();
        let checksum = !textbook_sum(&header);
        header[10..12].copy_from_slice(&checksum.to_be_bytes());
        [&header, body].concat()
    }

    fn in_transport(&self, is_tcp: bool, body: &[u8], is_finished: bool) -> Vec<u8> {
        let (protocol, field, header) = if is_tcp {
            let rest = [0, 0, 0, 1, 0x60, self.flags, 1, 0, 0, 0, 0, 0, 1, 1, 1, 1];
            (6, 16, [&self.sequence.to_be_bytes()[..], &rest].concat())
        } else {
            (17, 6, [be(8 + body.len()), [0, 0]].concat())
        };
        let mut bytes = [&[0, 7, 0, 9], &header[..], body].concat();
        let pseudo = [&self.addresses()[..], &[0, protocol], &be(bytes.len())].concat();
        let checksum = match !textbook_sum(&[&pseudo[..], &bytes].concat()) {
            _ if !is_finished => textbook_sum(&pseudo),
            0 => 0xffff,
            checksum => checksum,
        };
        bytes[field..][..2].copy_from_slice(&checksum.to_be_bytes());
        bytes
    }

    fn packet(&self, payload: &[u8], is_finished: bool) -> Vec<u8> {
        let transport = self.in_transport(self.is_tcp, payload, is_finished);
        let ip = self.in_ip(if self.is_tcp { 6 } else { 17 }, &transport);
        let in_udp = |header: &[u8], has_checksum: bool| {
            let mut udp =
                self.in_transport(false, &[header, &self.in_ethernet(&ip)].concat(), true);
            if !has_checksum {
                udp[6..8].fill(0);
            }
            self.in_ip(17, &udp)
        };
        self.in_ethernet(&match self.tunnel {
            Tunnel::None => ip.clone(),
            Tunnel::Vxlan { has_checksum } => in_udp(&[8, 0, 0, 0, 0, 0, 1, 0], has_checksum),
            Tunnel::Geneve => in_udp(&[1, 0, 0x65, 0x58, 0, 0, 1, 0, 0, 0, 0, 0], false),
            Tunnel::Gre => self.in_ip(47, &[&[0, 0], &self.ethertype(), &ip[..]].concat()),
            Tunnel::IpInIp => self.in_ip(if self.is_v6 { 41 } else { 4 }, &ip),
        })
    }

    fn gso(&self, payload: &[u8], size: usize) -> (VnetHeader, Vec<u8>) {
        let packet = self.packet(payload, false);
        let header_len = (packet.len() - payload.len()) as u16;
        let (gso_type, transport_len, checksum_offset) = match (self.is_tcp, self.is_v6) {
            (true, false) => (1, 24, 16),
            (true, true) => (4, 24, 16),
            (false, _) => (5, 8, 6),
        };
        let header = VnetHeader {
            needs_checksum: true,
            gso_type,
            gso_ecn: self.flags & CWR != 0,
            header_len,
            gso_size: size as u16,
            checksum_start: header_len - transport_len,
            checksum_offset,
        };
        (header, packet)
    }

    fn wire_packets(&self, payload: &[u8], size: usize) -> Vec<Vec<u8>> {
        let packet = |(index, part)| {
            let is_last = (index + 1) * size >= payload.len();
            let cleared = (u8::from(index > 0) * CWR) | (u8::from(!is_last) * PSH_FIN);
            let flow = Flow {
                id: self.id.wrapping_add(index as u16),
                sequence: self.sequence.wrapping_add((index * size) as u32),
                flags: self.flags & !cleared,
                ..*self
            };
            flow.packet(part, true)
        };
        payload.chunks(size).enumerate().map(packet).collect()
    }
}

fn plain_flows() -> impl Strategy<Value = Flow> {
    let flags = prop_oneof![Just(ACK), Just(ACK | PSH_FIN)];
    let (ids, sequences) = (0xfff0..=u16::MAX, 0xffff_f000..=u32::MAX);
    (any::<[bool; 2]>(), 0..3_usize, ids, sequences, flags).prop_map(
        |([is_v6, is_tcp], tags, id, sequence, flags)| Flow {
            is_v6,
            is_tcp,
            has_ip_options: false,
            tags,
            tunnel: Tunnel::None,
            id,
            sequence,
            flags,
        },
    )
}

fn flows() -> impl Strategy<Value = Flow> {
    let tunnels = prop_oneof![
        Just(Tunnel::None),
        any::<bool>().prop_map(|has_checksum| Tunnel::Vxlan { has_checksum }),
        Just(Tunnel::Geneve),
        Just(Tunnel::Gre),
        Just(Tunnel::IpInIp),
    ];
    (plain_flows(), tunnels, any::<[bool; 2]>()).prop_map(|(flow, tunnel, [options, cwr])| Flow {
        tunnel,
        has_ip_options: options,
        flags: flow.flags | (u8::from(cwr) * CWR),
        ..flow
    })
}

/// A payload of two segments or more, and their size.
fn payloads() -> impl Strategy<Value = (Vec<u8>, usize)> {
    (20..300_usize).prop_flat_map(|size| (vec(any::<u8>(), size + 1..6 * size), Just(size)))
}

fn finished(mut packet: Vec<u8>, unfinished: Unfinished) -> Vec<u8> {
    // Parts of an odd length are the hard case.
    let checksum = unfinished.compute(packet.chunks(37));
    unfinished.store(&mut packet, checksum);
    packet
}

fn cut(split: &Split, packet: &[u8]) -> Vec<(Vec<u8>, Unfinished)> {
    let segment = |index| {
        let mut bytes = split.parts(packet, index).concat();
        split.patch(&mut bytes, index).map(|left| (bytes, left))
    };
    (0..split.count()).take(100).filter_map(segment).collect()
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::with_cases(1000)
    })]

    #[test]
    fn splitting_gives_the_packets_of_a_wire(flow in flows(), (payload, size) in payloads()) {
        let (header, packet) = flow.gso(&payload, size);
        prop_assert_eq!(VnetHeader::parse(&header.to_bytes()), header);
        let segments = cut(&Split::plan(&header, &packet).unwrap(), &packet);
        let head = &packet[..header.header_len.into()];
        prop_assert_eq!(Split::from_head(&header, head, packet.len()).map(|it| it.count()), Some(segments.len()));
        let segments: Vec<_> = segments.into_iter().map(|(it, left)| finished(it, left)).collect();
        prop_assert_eq!(segments, flow.wire_packets(&payload, size));
    }

    #[test]
    fn joining_undoes_splitting(flow in plain_flows(), (payload, size) in payloads()) {
        let (header, packet) = flow.gso(&payload, size);
        let split = Split::plan(&header, &packet).unwrap();
        let (layout, segments) = (split.segment().unwrap(), cut(&split, &packet));
        let mut run = Join::start(&segments[0].0, layout, segments[0].0.len()).unwrap();
        for (segment, left) in &segments[1..] {
            prop_assert_eq!(layout.unfinished(segment.len()), *left);
            prop_assert!(run.push(segment, layout, segment.len()));
        }
        let mut headers = vec![0; layout.header_len()];
        prop_assert_eq!(run.write_headers(&mut headers), Some(header));
        prop_assert_eq!([headers, payload].concat(), packet);
    }

    #[test]
    fn a_segment_that_differs_in_any_header_bit_is_not_joined(flow in plain_flows()) {
        let (header, packet) = flow.gso(&[7; 300], 100);
        let split = Split::plan(&header, &packet).unwrap();
        let (layout, segments) = (split.segment().unwrap(), cut(&split, &packet));
        let joins = |bit: usize| {
            let mut next = segments[1].0.clone();
            next[bit / 8] ^= 1 << (bit % 8);
            Join::start(&segments[0].0, layout, next.len()).unwrap().push(&next, layout, next.len())
        };
        // Only lengths and checksums, which joining writes anew, and TCP's PSH and FIN may differ.
        let free_bits = if flow.is_v6 { 16 } else { 32 } + if flow.is_tcp { 16 + 2 } else { 32 };
        prop_assert_eq!((0..8 * layout.header_len()).filter(|&bit| joins(bit)).count(), free_bits);
        let ecn = 8 * (14 + 4 * flow.tags + 1) + if flow.is_v6 { 4 } else { 0 };
        prop_assert!(!joins(ecn) && !joins(ecn + 1));
    }

    #[test]
    fn only_an_unfinished_checksum_is_changed(
        flow in flows(),
        payload in vec(any::<u8>(), 1..200),
        padding in 0..5_usize,
    ) {
        prop_assume!(flow.tunnel != Tunnel::Vxlan { has_checksum: true });
        let mend = |packet: &[u8]| {
            let padded = [packet, &vec![0xee; padding]].concat();
            match Unfinished::detect(&padded, padded.len()) {
                Some(unfinished) => finished(padded, unfinished)[..packet.len()].to_vec(),
                None => packet.to_vec(),
            }
        };
        let ((header, unfinished), right) = (flow.gso(&payload, 0), flow.packet(&payload, true));
        let mut wrong = right.clone();
        *wrong.last_mut().unwrap() ^= 1;
        prop_assert_eq!(&mend(&unfinished), &right);
        prop_assert_eq!(&mend(&right), &right);
        prop_assert_eq!(&mend(&wrong), &wrong);
        let requested = Unfinished::requested(&header, &unfinished).unwrap();
        prop_assert_eq!(finished(unfinished, requested), right);
    }

    #[test]
    fn no_damage_to_headers_causes_a_panic_or_loses_bytes(
        flow in flows(),
        damage in vec((0..130_usize, any::<u8>()), 0..4),
        len in 0..600_usize,
    ) {
        let (header, packet) = flow.gso(&[7; 300], 100);
        let mut bytes = [&header.to_bytes()[..], &packet].concat();
        for (place, byte) in damage {
            bytes[place] = byte;
        }
        bytes.truncate(VnetHeader::LEN + len);
        let (header, packet) = bytes.split_first_chunk().unwrap();
        let header = VnetHeader::parse(header);
        let found = [Unfinished::detect(packet, len), Unfinished::requested(&header, packet)];
        for unfinished in found.into_iter().flatten() {
            let after = finished(packet.to_vec(), unfinished);
            prop_assert!(after.iter().zip(packet).filter(|(a, b)| a != b).count() <= 4);
        }
        if let Some(split) = Split::plan(&header, packet) {
            let payloads = (0..split.count()).flat_map(|index| split.parts(packet, index)[1]);
            let headers = split.parts(packet, 0)[0];
            prop_assert!(headers.iter().chain(payloads).eq(packet));
            prop_assert_eq!(cut(&split, packet).len(), split.count().min(100));
        }
    }
}

const UDP_V4: Flow = Flow {
    is_v6: false,
    is_tcp: false,
    has_ip_options: false,
    tags: 0,
    tunnel: Tunnel::None,
    id: 0,
    sequence: 0,
    flags: 0,
};

#[test]
fn a_run_ends_at_a_short_segment_and_at_the_kernels_limits() {
    for (payload, size, joined) in [(6500, 100, 64), (66_000, 1500, 43), (250, 100, 3)] {
        let flow = Flow {
            is_v6: true,
            ..UDP_V4
        };
        let (header, packet) = flow.gso(&vec![0; payload], size);
        let split = Split::plan(&header, &packet).unwrap();
        let (layout, segments) = (split.segment().unwrap(), cut(&split, &packet));
        let mut run = Join::start(&segments[0].0, layout, segments[0].0.len()).unwrap();
        let mut twice = segments.iter().chain(&segments).skip(1);
        assert!(!twice.all(|(next, _)| run.push(next, layout, next.len())));
        assert_eq!(run.count(), joined);
    }
}

#[test]
fn sctp_gets_its_crc() {
    // The CRC-32C of 32 zeros is a test vector of RFC 3720.
    let packet = UDP_V4.in_ethernet(&UDP_V4.in_ip(132, &[0; 32]));
    let unfinished = Unfinished::detect(&packet, packet.len()).unwrap();
    let header = VnetHeader {
        checksum_start: 34,
        checksum_offset: 8,
        ..VnetHeader::default()
    };
    assert_eq!(Unfinished::requested(&header, &packet), Some(unfinished));
    assert_eq!(
        finished(packet, unfinished)[42..46],
        [0xaa, 0x36, 0x91, 0x8a]
    );
}

#[test]
fn a_fragment_is_left_alone() {
    let mut packet = UDP_V4.packet(&[1; 40], false);
    assert!(Unfinished::detect(&packet, packet.len()).is_some());
    packet[20] = 0x20;
    assert_eq!(Unfinished::detect(&packet, packet.len()), None);
}

#[test]
fn a_tag_goes_back_after_the_addresses() {
    let plain: Vec<u8> = (0..20).collect();
    let mut bytes = [&[0xee; 4], &plain[..]].concat();
    restore_tag(&mut bytes, 0x88a8, 0x2ffe).unwrap();
    let tag = [0x88, 0xa8, 0x2f, 0xfe];
    assert_eq!(bytes, [&plain[..12], &tag, &plain[12..]].concat());
    assert_eq!(tag_bytes(&bytes), 4);
}
