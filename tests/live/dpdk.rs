//! DPDK ports on virtual devices. No test lets EAL see the PCI bus: tests/vm has the NICs.

use std::net::{TcpListener, TcpStream};
use std::time::Duration;
use std::{io, iter, thread};

use tempfile::TempDir;

use crate::harness::*;
use crate::selftest::selftest_of;

/// As on a laptop, whether or not this machine has hugepages.
const EAL: &str = "[dpdk]\neal_args = ['--no-huge', '--no-pci']\n";

fn port(name: &str, device: &str) -> String {
    format!("[[port]]\nname = '{name}'\ndevice = '{device}'\ndriver = 'dpdk'\n")
}

/// A port for each host. `dpdk` stands for `net_af_packet`.
fn config(drivers: &[&str]) -> String {
    let port = |(at, driver): (usize, &&str)| match *driver {
        "dpdk" => port(&format!("h{at}"), &format!("net_af_packet{at},iface=p{at}")),
        _ => format!("[[port]]\nname = 'h{at}'\ndevice = 'p{at}'\ndriver = '{driver}'\n"),
    };
    drivers.iter().enumerate().map(port).collect::<String>() + EAL
}

/// Stops the switch, and requires every mbuf back.
#[track_caller]
fn stop(switch: Switch) -> Outcome {
    let outcome = switch.stop();
    assert_eq!(outcome.count("buffers_leaked"), 0, "{:?}", outcome.summary);
    outcome
}

/// Requires the times of a run to be those that the simulator gives for its log.
fn assert_exact(outcome: &Outcome) {
    let replayed = outcome.log_path().with_file_name("replayed.csv");
    (optiq().arg("simulate").arg(outcome.config_path()))
        .arg("--trace")
        .arg(outcome.log_path())
        .arg("--log")
        .arg(&replayed)
        .succeed();
    let mut reader = csv::Reader::from_path(replayed).unwrap();
    let times = |rows: Vec<Row>| {
        let time = |row: Row| (row.id, row.output, row.arrival_ns, row.departure_ns);
        let mut times: Vec<_> = rows.into_iter().map(time).collect();
        times.sort_unstable();
        times
    };
    let live = times(outcome.log());
    assert!(live.len() >= 100);
    assert!(live == times(reader.deserialize().map(Result::unwrap).collect()));
}

#[test]
fn ping_and_iperf3_cross_af_packet_devices_with_default_offloads() {
    let Some(net) = Net::new(2).filter(|_| have(&["ping", "iperf3"])) else {
        return;
    };
    let switch = net.start(config(&["dpdk"; 2]));
    let (client, server) = (net.host(0), net.host(1));
    for address in [server.ipv4(), server.ipv6()] {
        (client.line(&format!("ping -A -c 3 -w 60 {address}"))).succeed();
    }
    let mut listening = server.line("iperf3 -s -1 --forceflush").background();
    listening.wait_for_output("listening");
    (client.line(&format!("iperf3 -n 8M -c {}", server.ipv4()))).succeed();
    let outcome = stop(switch);
    assert!(outcome.count("sent") > 1000);
    assert_eq!(outcome.count("dropped.too_big"), 0);
}

#[test]
fn tcp_arrives_intact_between_dpdk_and_each_kernel_driver() {
    let Some(net) = Net::new(3) else { return };
    let switch = net.start(config(&["af_xdp", "dpdk", "af_packet"]));
    let payload: Vec<u8> = (0..1 << 20).map(|at: u32| (at % 251) as u8).collect();
    for (from, to) in [(0, 1), (1, 0), (1, 2), (2, 1)] {
        let listener = (net.host(to)).run(|| TcpListener::bind((net.host(to).ipv4(), 0)));
        let address = listener.local_addr().unwrap();
        let mut sender = (net.host(from)).run(|| TcpStream::connect_timeout(&address, PATIENCE));
        let (mut receiver, _) = listener.accept().unwrap();
        sender.set_write_timeout(Some(PATIENCE)).unwrap();
        receiver.set_read_timeout(Some(PATIENCE)).unwrap();
        let (mut received, mut rest) = (Vec::new(), &payload[..]);
        thread::scope(|scope| {
            scope.spawn(move || io::copy(&mut rest, &mut sender).unwrap());
            io::copy(&mut receiver, &mut received).unwrap();
        });
        assert!(received == payload, "from {from} to {to}");
    }
    stop(switch);
}

#[test]
fn bytes_order_and_times_are_exact_and_a_flood_shares_its_mbuf() {
    let Some(net) = Net::quiet(4) else { return };
    let switch = net.start(config(&["dpdk", "af_xdp", "dpdk", "dpdk"]));
    let sockets: Vec<_> = net.hosts().iter().map(Host::raw).collect();
    for from in [0, 1] {
        let packet = |number: u32| {
            let len = [14, 42, 60, 1514, 700][number as usize % 5];
            let mut packet = ethernet(BROADCAST, net.host(from).mac(), len, number);
            if from == 0 && len > 60 && number.is_multiple_of(2) {
                packet.splice(12..12, [0x81, 0, 0x0f, 0xfe]);
            }
            packet
        };
        let packets: Vec<_> = (0..300).map(packet).collect();
        packets.iter().for_each(|packet| sockets[from].send(packet));
        for to in (0..4).filter(|&to| to != from) {
            assert!(sockets[to].receive_many(300) == packets, "{from} to {to}");
        }
    }
    let outcome = stop(switch);
    assert_eq!((outcome.count("sent"), outcome.dropped()), (1800, 0));
    assert!(sockets.iter().all(|socket| socket.drain().is_empty()));
    assert_exact(&outcome);
}

#[test]
fn jumbo_packets_pass_whole_or_are_counted() {
    let plan = Plan {
        ipv6: false,
        wire: Wire {
            mtu: 9000,
            ..Wire::default()
        },
        ..Plan::new(4)
    };
    let Some(net) = Net::with(plan) else { return };
    net.host(3).port.set_mtu(1500).unwrap();
    let switch = net.start(config(&["dpdk", "af_packet", "dpdk", "dpdk"]));
    let sockets: Vec<_> = net.hosts().iter().map(Host::raw).collect();
    for from in [0, 1] {
        let packets = [9014, 60].map(|len| ethernet(BROADCAST, net.host(from).mac(), len, 7));
        packets.iter().for_each(|packet| sockets[from].send(packet));
        assert!(sockets[1 - from].receive_many(2) == packets);
        assert!(sockets[2].receive_many(2) == packets);
        assert_eq!(sockets[3].receive(), packets[1]);
    }
    assert_eq!(stop(switch).count("dropped.too_big"), 2);
}

#[test]
fn a_link_that_is_down_drops_and_recovers() {
    let Some(net) = Net::quiet(2) else { return };
    let mut switch = net.start(config(&["dpdk"; 2]));
    let from = net.host(0).raw();
    let packet = |number| net.host(0).packet_to(net.host(1), 60, number);
    net.host(1).device.set_up(false).unwrap();
    switch.process.wait_for_output("\"h1\": the link is down");
    from.send(&packet(1));
    switch.wait_for_stats(|stats| stats.count("dropped.link_down") == 1);
    net.host(1).device.set_up(true).unwrap();
    switch.process.wait_for_output("\"h1\": the link is up");
    let to = net.host(1).raw();
    from.send(&packet(2));
    assert_eq!(to.receive(), packet(2));
    stop(switch);
}

#[test]
fn what_the_device_drops_is_counted() {
    let Some(net) = Net::quiet(1) else { return };
    let (a, b) = (
        port("a", "net_pcap0,iface=p0"),
        port("b", "net_null0,no-rx=1"),
    );
    let switch = net.start(format!("{a}{b}{EAL}"));
    let (raw, packet) = (net.host(0).raw(), ethernet(BROADCAST, [2; 6], 1500, 0));
    switch.signal(Signal::STOP);
    // libpcap's buffer is 2 MB.
    (0..5000).for_each(|_| raw.send(&packet));
    switch.signal(Signal::CONT);
    switch.wait_for_stats(|stats| stats.count("received") == 5000);
    assert!(stop(switch).count("dropped.rx_overrun") > 0);
}

#[test]
fn testpmd_returns_packets_over_memif() {
    let Some(net) = Net::quiet(1).filter(|_| have(&["dpdk-testpmd"])) else {
        return;
    };
    let directory = TempDir::new().unwrap();
    let socket = directory.path().join("memif");
    let memif = format!("net_memif0,socket-abstract=no,socket={}", socket.display());
    let host = net.config("af_packet").port(0, "forward_to = 'memif'");
    let port = port("memif", &format!("{memif},role=server"));
    let mut switch = net.start(format!("{host}{port}forward_to = 'h0'\n{EAL}"));

    let core = rustix::thread::sched_getcpu();
    let mut testpmd = net.host(0).line(&format!(
        "dpdk-testpmd --no-pci --no-huge -m 128 --no-shconf --no-telemetry --lcores (0,1)@{core} \
         --vdev {memif},role=client -- --total-num-mbufs 4096 --port-topology loop \
         --no-flush-rx --no-mlockall --stats-period 60"
    ));
    let _testpmd = testpmd
        .env("RUNTIME_DIRECTORY", directory.path())
        .background();
    switch.process.wait_for_output("\"memif\": the link is up");

    let raw = net.host(0).raw();
    let packet =
        |number: usize| ethernet([2; 6], net.host(0).mac(), 60 + 2 * number, number as u32);
    // The link is up before testpmd has put buffers in its ring.
    wait_until("testpmd to forward", || {
        raw.send(&packet(0));
        raw.receive_within(Duration::from_millis(100)).is_some()
    });
    let packets: Vec<_> = (1..=500).map(packet).collect();
    packets.iter().for_each(|packet| raw.send(packet));
    let returned = iter::repeat_with(|| raw.receive()).skip_while(|it| *it == packet(0));
    assert!(returned.take(500).eq(packets));
    let outcome = stop(switch);
    assert_eq!(outcome.dropped(), outcome.count("dropped.tx_blocked"));
    assert_exact(&outcome);
}

#[test]
fn endless_sources_overload_a_tiny_switch_that_needs_no_eal_arguments() {
    let Some(net) = Net::quiet(1) else { return };
    let (a, b) = (port("a", "net_null0"), port("b", "net_null1"));
    let config = format!("[runtime]\nbuffers = 16\n{a}forward_to = 'b'\n{b}forward_to = 'a'\n");
    let switch = net.start(config);
    switch.wait_for_stats(|stats| stats.count("sent") > 100 && stats.count("received") > 100_000);
    assert!(stop(switch).dropped() > 0);
}

#[test]
fn what_cannot_start_says_why() {
    let Some(net) = Net::quiet(1) else { return };
    let eal = |more| format!("[dpdk]\neal_args = ['--no-huge', '--no-pci', {more}]");
    for (device, more, code, words) in [
        ("p0", "", 2, "net_af_packet0,iface=NAME"),
        ("ffff:ff:1f.7", "", 2, "--no-pci, which hides"),
        ("net_af_packet0,iface=p7", "", 1, "no such device"),
        ("net_nonesuch0", "", 1, "cannot make the device"),
        ("net_null0", "'--nonesuch'", 2, "--nonesuch"),
        ("net_ring0", "'-m', '16'", 1, "raise or remove -m"),
    ] {
        let refusal = net.try_start(port("a", device) + &eal(more)).err().unwrap();
        assert_eq!(refusal.expect_error(code, &[words]).stdout, "");
    }
}

#[test]
fn selftest_passes_between_memif_ports_and_refuses_an_interface_with_an_address() {
    let Some(net) = Net::quiet(2) else { return };
    let folder = TempDir::new().unwrap();
    let socket = folder.path().join("memif");
    let end = |number, role| {
        let arguments = format!("role={role},socket-abstract=no,socket={}", socket.display());
        port(role, &format!("net_memif{number},{arguments}"))
    };
    selftest_of(&net, &(end(0, "server") + &end(1, "client") + EAL), &[]).expect_code(0);

    (net.host(1).port.add_address([198, 18, 9, 1].into(), 24)).unwrap();
    selftest_of(&net, &config(&["dpdk"; 2]), &[]).expect_error(2, &["address 198.18.9.1/24"]);
}
