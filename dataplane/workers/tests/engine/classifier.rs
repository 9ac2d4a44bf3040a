//! Which output a packet gets.

use std::net::IpAddr;

use optiq_config::Config;
use optiq_control::PortId;
use optiq_model::Verdict::{Drop, Flood, Forward};
use optiq_model::{Classifier, DropReason, Verdict};

const SECOND: u64 = 1_000_000_000;
const BROADCAST: u64 = 0xffff_ffff_ffff;
const A: u64 = 0x0200_0000_000a;
const B: u64 = 0x0200_0000_000b;

fn classifier(more: &str) -> Classifier {
    let text = format!("[[port]]\n[[port]]\n[[port]]\n[[port]]\nforward_to = '0'\n{more}");
    Classifier::new(&Config::parse(&text, "test.toml").unwrap())
}

fn ethernet(to: u64, from: u64) -> Vec<u8> {
    [
        &to.to_be_bytes()[2..],
        &from.to_be_bytes()[2..],
        &[0x88, 0xb5],
    ]
    .concat()
}

fn ip(to: u64, address: &str, tags: usize) -> Vec<u8> {
    let header = match address.parse().unwrap() {
        IpAddr::V4(address) => [&[0x08, 0, 0x45][..], &[0; 15], &address.octets()].concat(),
        IpAddr::V6(address) => [&[0x86, 0xdd, 0x60][..], &[0; 23], &address.octets()].concat(),
    };
    [
        &ethernet(to, A)[..12],
        &[0x88, 0xa8, 0, 1].repeat(tags),
        &header,
    ]
    .concat()
}

fn from(classifier: &Classifier, input: u16, packet: &[u8]) -> Verdict<'static> {
    classifier.classify(PortId(input), packet, 0)
}

#[test]
fn stations_are_learned_moved_and_forgotten() {
    let switch = classifier("[runtime]\nmac_ageing = '10s'");
    assert_eq!(from(&switch, 0, &ethernet(B, A)), Flood);
    assert_eq!(from(&switch, 1, &ethernet(A, B)), Forward(PortId(0)));
    assert_eq!(from(&switch, 2, &ethernet(BROADCAST, A)), Flood);
    assert_eq!(from(&switch, 1, &ethernet(A, B)), Forward(PortId(2)));
    assert_eq!(
        from(&switch, 2, &ethernet(A, B)),
        Drop(DropReason::SamePort)
    );
    assert_eq!(
        switch.classify(PortId(1), &ethernet(A, B), 10 * SECOND),
        Forward(PortId(2))
    );
    assert_eq!(
        switch.classify(PortId(1), &ethernet(A, B), 10 * SECOND + 1),
        Flood
    );
}

#[test]
fn the_stations_of_one_port_are_forgotten_by_every_worker_and_learned_again() {
    let (worker, stations) = (classifier(""), 0..300);
    let port = |number: u64| (number % 2) as u16;
    let to = |number| from(&worker, 2, &ethernet(A + 16 + number, B));
    for number in stations.clone() {
        from(&worker, port(number), &ethernet(BROADCAST, A + 16 + number));
        assert_eq!(to(number), Forward(PortId(port(number))));
    }
    worker.clone().forget(|port| port == PortId(0));
    for number in stations {
        assert_eq!(
            to(number),
            [Flood, Forward(PortId(1))][usize::from(port(number))]
        );
    }
    from(&worker, 0, &ethernet(BROADCAST, A + 16));
    assert_eq!(to(0), Forward(PortId(0)));
}

#[test]
fn a_group_address_is_never_learned() {
    let switch = classifier("");
    from(&switch, 1, &ethernet(A, BROADCAST));
    assert_eq!(from(&switch, 0, &ethernet(BROADCAST, A)), Flood);
}

#[test]
fn a_million_sources_neither_grow_the_table_nor_lock_a_station_out() {
    let switch = classifier("");
    let mut packet = ethernet(BROADCAST, 0x0600_0000_0000);
    let allocations = allocation_counter::measure(|| {
        for number in 0..1_000_000u32 {
            packet[8..12].copy_from_slice(&number.to_be_bytes());
            switch.classify(PortId(0), &packet, number.into());
        }
    });
    assert_eq!(allocations.count_total, 0);
    switch.classify(PortId(2), &ethernet(BROADCAST, A), SECOND);
    assert_eq!(
        switch.classify(PortId(1), &ethernet(A, B), SECOND),
        Forward(PortId(2))
    );
}

#[test]
fn rules_apply_in_their_order() {
    let routes = [
        ("prefix", "0.0.0.0/0", 2),
        ("prefix", "198.18.0.0/16", 1),
        ("prefix", "198.18.7.0/24", 3),
        ("prefix", "::/0", 1),
        ("prefix", "2001:2::/48", 2),
        ("mac", "02:00:00:00:00:0c", 2),
    ];
    let switch = classifier(
        &routes
            .map(|(key, value, port)| format!("[[route]]\n{key} = '{value}'\nport = '{port}'\n"))
            .concat(),
    );
    from(&switch, 1, &ethernet(BROADCAST, B));
    for tags in 0..3 {
        for (address, port) in [
            ("198.18.7.9", 3),
            ("198.18.8.9", 1),
            ("198.19.0.1", 2),
            ("2001:2::1", 2),
            ("2001:db8::1", 1),
        ] {
            assert_eq!(
                from(&switch, 0, &ip(B, address, tags)),
                Forward(PortId(port)),
                "{address}"
            );
        }
    }
    assert_eq!(
        from(&switch, 0, &ip(B + 1, "198.18.7.9", 0)),
        Forward(PortId(2))
    );
    assert_eq!(
        from(&switch, 3, &ip(B + 1, "198.18.7.9", 0)),
        Forward(PortId(0))
    );
    assert_eq!(
        from(&switch, 0, &ip(0x3333_ff00_0001, "ff02::1:ff00:1", 0)),
        Flood
    );
    assert_eq!(
        from(&switch, 0, &ip(BROADCAST, "255.255.255.255", 0)),
        Flood
    );
}

#[test]
fn a_cut_packet_falls_back_to_its_ethernet_header() {
    let switch = classifier("[[route]]\nprefix = '2001:2::/48'\nport = '2'");
    let packet = ip(B, "2001:2::1", 2);
    for length in 0..packet.len() {
        let expected = if length < 14 {
            Drop(DropReason::Malformed)
        } else {
            Flood
        };
        assert_eq!(from(&switch, 0, &packet[..length]), expected);
    }
    assert_eq!(from(&switch, 3, &[]), Forward(PortId(0)));
}
