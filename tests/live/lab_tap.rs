//! A tap device as a lab's port. The test plays QEMU, and a namespace its guest.

use std::fs::File;
use std::io::{Read, Write};
use std::net::{IpAddr, Shutdown, TcpListener, TcpStream};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, Instant};

use optiq_netns::{Addresses, Namespace};
use rustix::event::{PollFd, PollFlags, Timespec, poll};

use crate::harness::{Lab, PATIENCE, Run, User, have, open_tap, wait_until};

/// As in the manual.
const MAKE_TAP: &str = "ip link delete p1 && ip tuntap add p1 mode tap && ip link set p1 up";
const FULL_PACKET: usize = 1514;

/// Copies packets with their virtio headers, if any, and gives the length of the longest.
fn relay(mut from: &File, mut to: &File, is_done: &AtomicBool) -> usize {
    let (mut packet, mut longest) = (vec![0; 1 << 17], 0);
    let pause = Timespec::try_from(Duration::from_millis(20)).unwrap();
    let start = Instant::now();
    while !is_done.load(Relaxed) && start.elapsed() < PATIENCE {
        if poll(&mut [PollFd::new(&from, PollFlags::IN)], Some(&pause)) == Ok(1) {
            let len = from.read(&mut packet).unwrap();
            to.write_all(&packet[..len]).unwrap();
            longest = longest.max(len);
        }
    }
    longest
}

fn assert_tcp_crosses(from: &Namespace, to: &Namespace, at: IpAddr) {
    let listener = to.run(|| TcpListener::bind((at, 0))).unwrap();
    let address = listener.local_addr().unwrap();
    let connect = || TcpStream::connect_timeout(&address, PATIENCE);
    let (mut sender, mut receiver) = (from.run(connect).unwrap(), listener.accept().unwrap().0);
    sender.set_write_timeout(Some(PATIENCE)).unwrap();
    receiver.set_read_timeout(Some(PATIENCE)).unwrap();
    let (mut sent, mut received) = (vec![0; 2 << 20], Vec::new());
    fastrand::Rng::with_seed(1).fill(&mut sent);
    thread::scope(|scope| {
        scope.spawn(|| receiver.read_to_end(&mut received).unwrap());
        sender.write_all(&sent).unwrap();
        sender.shutdown(Shutdown::Write).unwrap();
    });
    assert!(received == sent);
}

fn a_guest_talks_through_a_tap(user: fn() -> User, has_offloads: bool) {
    let Some(lab) = Lab::of(user).filter(|_| have(&["ip"])) else {
        return;
    };
    lab.up("--hosts 2");
    let lodgers = ["h0", "switch"].map(|name| lab.lodger(name));
    let [host, switch] = (lodgers.each_ref())
        .map(|it| Namespace::open(format!("/proc/{}/ns/net", it.pid())).unwrap());
    let await_link = |is_up: bool| {
        wait_until("the link", || lab.stats()["ports"][1]["link_up"] == is_up);
    };
    lab.shell("switch", MAKE_TAP).succeed();
    await_link(false);
    let port = open_tap(&switch.device("p1"), has_offloads);
    await_link(true);

    let (guest, [h0, h1]) = (Namespace::create().unwrap(), [0, 1].map(Addresses::of_host));
    let device = guest.device("eth0");
    let nic = open_tap(&device, has_offloads);
    device.set_mac(h1.mac).unwrap();
    device.set_up(true).unwrap();
    (device.add_address(h1.ipv4.into(), Addresses::IPV4_PREFIX_LEN)).unwrap();
    (device.add_address(h1.ipv6.into(), Addresses::IPV6_PREFIX_LEN)).unwrap();

    let is_done = &AtomicBool::new(false);
    let longest = thread::scope(|scope| {
        let relays = [(&port, &nic), (&nic, &port)]
            .map(|(from, to)| scope.spawn(move || relay(from, to, is_done)));
        assert_tcp_crosses(&guest, &host, h0.ipv4.into());
        assert_tcp_crosses(&host, &guest, h1.ipv4.into());
        assert_tcp_crosses(&guest, &host, h0.ipv6.into());
        assert_tcp_crosses(&host, &guest, h1.ipv6.into());
        is_done.store(true, Relaxed);
        relays.map(|relay| relay.join().unwrap())
    });
    assert_eq!(longest.map(|len| len > 2 * FULL_PACKET), [has_offloads; 2]);
    let stats = lab.stats();
    assert_eq!(
        stats.count("dropped.malformed") + stats.count("dropped.too_big"),
        0
    );
    // The switch timed the wire's packets, and not the guest's long ones.
    assert!(stats["ports"][1]["received"].as_u64() > Some((4 << 20) / FULL_PACKET as u64));

    drop(port);
    await_link(false);
}

#[test]
fn a_tap_carries_plain_packets_both_ways() {
    a_guest_talks_through_a_tap(User::root, false);
}

#[test]
fn a_tap_carries_a_virtio_guests_offloads_both_ways_without_root() {
    a_guest_talks_through_a_tap(User::ordinary, true);
}
