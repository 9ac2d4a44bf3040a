//! The test network itself, with no switch: other tests trust it to be silent and exact.

use std::net::UdpSocket;

use crate::harness::{Net, Plan, RawSocket, Wire};

#[test]
fn a_quiet_wire_carries_exactly_what_is_sent_tags_included() {
    let Some(net) = Net::quiet(2) else { return };
    let (host, port) = (net.host(0).raw(), RawSocket::open(&net.host(0).port));
    let plain = net.host(0).packet_to(net.host(1), 60, 1);
    let tagged = |tags: &[u8]| [&plain[..12], tags, &plain[12..]].concat();
    let packets = [
        plain[..14].to_vec(),
        tagged(&[0x81, 0, 0, 0]),
        tagged(&[0x88, 0xa8, 0xef, 0xfe, 0x81, 0, 0, 5]),
        plain.clone(),
    ];
    packets.iter().for_each(|packet| host.send(packet));
    assert_eq!(port.receive_many(packets.len()), packets);
    assert!(port.drain().is_empty() && host.drain().is_empty());
}

#[test]
fn hosts_have_their_addresses_and_no_route_out() {
    let wire = Wire {
        mtu: 9000,
        queues: 4,
    };
    let Some(net) = Net::with(Plan {
        wire,
        ..Plan::new(2)
    }) else {
        return;
    };
    let host = net.host(1);
    host.port.delete().unwrap();
    host.plug().unwrap();
    for end in [&host.device, &host.port] {
        let link = end.link().unwrap();
        assert_eq!((link.mtu, link.has_carrier), (9000, true));
    }
    assert!(host.port.addresses().unwrap().is_empty());
    for own in [host.ipv4(), host.ipv6()] {
        host.run(|| UdpSocket::bind((own, 0)));
    }
    let routes = host.run(|| std::fs::read_to_string("/proc/thread-self/net/route"));
    let masks = routes
        .lines()
        .skip(1)
        .filter_map(|line| line.split('\t').nth(7));
    // The link, multicast and broadcast.
    assert_eq!(
        masks.collect::<Vec<_>>(),
        ["0000FFFF", "000000F0", "FFFFFFFF"]
    );
}
