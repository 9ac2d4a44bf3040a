//! The drivers alone, for what cannot be brought about through the program.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use optiq_config::{Config, Driver};
use optiq_control::Model;
use optiq_model::DropReason;
use optiq_ports::{Burst, Left, Opened, Options, Packet, Pool, Port, PortSpec, Recycler, open};
use optiq_workers::{Layout, WallClock, Workers};

use crate::faults_tools::*;
use crate::harness::{Net, PATIENCE, Run, have, wait_until};

const KERNEL_DRIVERS: [Driver; 2] = [Driver::AfPacket, Driver::AfXdp];

/// As in a user namespace on a machine with the kernel's old default.
fn cramped() -> Options {
    Options {
        rmem_max: Some(212_992),
        ..Options::default()
    }
}

fn open_both(net: &Net, driver: Driver, buffers: usize, options: &Options) -> Opened {
    let specs = [0, 1].map(|index| PortSpec {
        name: format!("h{index}"),
        device: format!("p{index}"),
        driver,
        buffers,
        core: None,
    });
    let opened = net.switch_namespace().run(|| Ok(open(&specs, options)));
    opened.unwrap().unwrap()
}

/// A packet that is in no port's memory.
fn foreign(bytes: &[u8]) -> Packet {
    Packet::copied(&mut Pool::new(&[8]).unwrap().allocator(0), [bytes]).unwrap()
}

fn receive(port: &mut Port, count: usize) -> Vec<Packet> {
    let (mut packets, mut burst) = (Vec::new(), Burst::default());
    wait_until("the packets", || {
        let mut left = Left::MaybeMore;
        while left == Left::MaybeMore {
            left = port.receive.receive(&mut burst);
            packets.append(&mut burst.packets);
            burst.stamps.clear();
        }
        packets.len() >= count
    });
    packets
}

fn send(port: &mut Port, mut packets: Vec<Packet>) -> Vec<(usize, DropReason)> {
    let mut dropped = Vec::new();
    wait_until("room in the port", || {
        port.transmit
            .send(&mut packets, &mut dropped, &mut Recycler::default());
        packets.is_empty()
    });
    dropped
}

fn drops(port: &mut Port) -> Vec<(DropReason, u64)> {
    let mut drops = Vec::new();
    (port.receive).take_drops(&mut |reason, count| drops.push((reason, count)));
    drops
}

/// Runs `work` while a thread passes packets between the two ports.
fn forwarding(ports: &mut [Port], work: impl FnOnce()) {
    let (is_over, end) = (AtomicBool::new(false), Instant::now() + PATIENCE);
    thread::scope(|scope| {
        scope.spawn(|| {
            while !is_over.load(Relaxed) && Instant::now() < end {
                for input in 0..2 {
                    let packets = receive(&mut ports[input], 0);
                    assert_eq!(send(&mut ports[1 - input], packets), []);
                }
                thread::sleep(Duration::from_micros(100));
            }
        });
        work();
        is_over.store(true, Relaxed);
    });
}

#[test]
fn a_port_sends_any_kind_of_packet_and_names_those_it_drops() {
    for driver in KERNEL_DRIVERS {
        let Some(net) = wired(2, 9000, 1).filter(|_| can_carry(&[driver.name()], 9000)) else {
            return;
        };
        let Opened { mut ports, devices } = open_both(&net, driver, 64, &Options::default());
        let (receiver, jumbo) = (
            net.host(1).raw(),
            net.host(0).packet_to(net.host(1), 9014, 0),
        );
        let burst = vec![
            foreign(&[0; 13]),
            foreign(&[0; 60]),
            foreign(&[0; 9015]),
            foreign(&jumbo),
            foreign(&jumbo[..100]),
        ];
        let dropped = [(0, DropReason::Malformed), (2, DropReason::TooBig)];
        assert_eq!(send(&mut ports[1], burst), dropped);
        let cut_short = jumbo[..100].to_vec();
        assert!(receiver.receive_many(3) == [vec![0; 60], jumbo, cut_short]);
        drop(ports);
        assert_eq!(devices.close(), 0);
    }
}

#[test]
fn a_send_to_a_dead_link_is_dropped_before_management_knows_and_never_goes_later() {
    for driver in KERNEL_DRIVERS {
        let Some(net) = Net::quiet(2) else { return };
        let mut opened = open_both(&net, driver, 64, &Options::default());
        let (host, port) = (net.host(1), &mut opened.ports[1]);
        host.port.set_up(false).unwrap();
        let dropped = send(port, vec![foreign(&[0; 60]), foreign(&[0; 60])]);
        assert_eq!(dropped, [0, 1].map(|place| (place, DropReason::LinkDown)));
        host.port.set_up(true).unwrap();
        let receiver = host.raw();
        let mut first = None;
        wait_until("the port to recover", || {
            let maintained = net.switch_namespace().run(|| {
                opened.devices.maintain();
                // Reopening goes on, in this namespace, after the calling thread has ended.
                Ok(())
            });
            maintained.unwrap();
            receive(port, 0);
            send(port, vec![foreign(&[0; 61])]);
            first = receiver.receive_within(Duration::ZERO);
            first.is_some()
        });
        assert_eq!(first.unwrap().len(), 61);
    }
}

#[test]
fn an_input_without_buffers_counts_its_losses_and_spares_the_other() {
    for driver in KERNEL_DRIVERS {
        const OFFERED: usize = 3000;
        let Some(net) = Net::quiet(2) else { return };
        let Opened { mut ports, devices } = open_both(&net, driver, 10, &Options::default());
        let (a, b) = (net.host(0), net.host(1));
        let (sender, packet) = (a.raw(), a.packet_to(b, 60, 0));
        let mut held = Vec::new();
        for _ in 0..OFFERED {
            sender.send(&packet);
            held.extend(receive(&mut ports[0], 0));
        }
        let mut lost = 0;
        wait_until("every packet to be held or counted", || {
            held.extend(receive(&mut ports[0], 0));
            for (reason, count) in drops(&mut ports[0]) {
                assert_eq!(reason, DropReason::NoBuffer);
                lost += count as usize;
            }
            held.len() + lost == OFFERED
        });
        assert!(held.len() >= 10 && lost > 0);
        b.raw().send(&b.packet_to(a, 60, 0));
        receive(&mut ports[1], 1);
        drop(held);
        receive(&mut ports[0], 0);
        sender.send(&packet);
        assert_eq!(receive(&mut ports[0], 1)[0].head(), packet);
        drop(ports);
        assert_eq!(devices.close(), 0);
    }
}

#[test]
fn with_a_small_socket_queue_gso_packets_wait_in_order_and_in_number() {
    let Some(net) = Net::quiet(2).filter(|_| takes_udp_gso("af_packet")) else {
        return;
    };
    let mut opened = open_both(&net, Driver::AfPacket, 4096, &cramped());
    let (from, to) = (net.host(0), net.host(1));
    forwarding(&mut opened.ports, || assert_tcp_intact(from, to, to.ipv4()));
    // Three megabytes, in all the ways that a packet can wait, while nobody reads.
    let (sender, receiver) = udp_pair(from, to, to.ipv4());
    set_segment_size(&sender, 1000);
    let payload = pattern(61_000);
    let sizes = [60_000, 10, 2000, 1000].repeat(50).into_iter().enumerate();
    let messages: Vec<_> = sizes.map(|(at, len)| &payload[at..][..len]).collect();
    for message in &messages {
        sender.send(message).unwrap();
    }
    forwarding(&mut opened.ports, || {
        assert_datagrams(&receiver, messages.iter().flat_map(|it| it.chunks(1000)));
    });
    assert_eq!(drops(&mut opened.ports[0]), []);
}

#[test]
fn segments_are_joined_again_except_across_an_ecn_mark_or_a_flood() {
    let Some(net) = Net::quiet(2).filter(|_| have(&["nstat"]) && takes_udp_gso("af_packet")) else {
        return;
    };
    let mut opened = open_both(&net, Driver::AfPacket, 4096, &Options::default());
    let (from, to) = (net.host(0), net.host(1));
    let (sender, receiver) = udp_pair(from, to, to.ipv4());
    forwarding(&mut opened.ports, || {
        sender.send(&[1]).unwrap();
        assert_datagrams(&receiver, [&[1][..]].into_iter());
    });
    let (capture, payload) = (to.raw(), pattern(10_000));
    set_segment_size(&sender, 1000);
    sender.send(&payload).unwrap();
    let mut segments = receive(&mut opened.ports[0], 10);
    let header = segments[3].head_mut().unwrap();
    header[15] = 3;
    let checksum = u32::from(!u16::from_be_bytes([header[24], header[25]])) + 3;
    let checksum = !((checksum + (checksum >> 16)) as u16);
    header[24..26].copy_from_slice(&checksum.to_be_bytes());
    let _copy = segments[7].share();
    assert_eq!(send(&mut opened.ports[1], segments), []);
    let shape = |packet: Vec<u8>| ((packet.len() - 42) / 1000, packet[15]);
    let shapes: Vec<_> = capture.receive_many(5).into_iter().map(shape).collect();
    assert_eq!(shapes, [(3, 0), (1, 3), (3, 0), (1, 0), (2, 0)]);
    assert_datagrams(&receiver, payload.chunks(1000));
    assert_eq!(damaged_packets(to), 0);
}

#[test]
fn the_packet_path_does_not_allocate_from_port_to_port() {
    for driver in KERNEL_DRIVERS {
        let Some(net) = Net::new(2).filter(|_| have(&["iperf3"])) else {
            return;
        };
        let config = Config::parse("[fabric]\nports = 2", "test.toml").unwrap();
        let (model, layout) = (Model::new(&config).unwrap(), Layout::new(&config, &[]));
        let opened = open_both(&net, driver, 8192, &Options::default());
        let mut workers = Workers::new(&config, &model, &layout, opened.ports, true);
        workers.all[0].make_resident();
        let clock = WallClock::start(config.fabric.dilation);

        let mut server = net
            .host(1)
            .line("iperf3 --server --one-off --forceflush")
            .background();
        server.wait_for_output("listening");
        let client = format!("iperf3 --client {} --bytes 20M", net.host(1).ipv4());
        let mut client = net.host(0).line(&client).background();
        let deadline = Instant::now() + PATIENCE;
        while !client.has_ended() && Instant::now() < deadline {
            let allocations = allocation_counter::measure(|| {
                (0..10_000).for_each(|_| _ = workers.all[0].round(&clock, true));
                workers.all[0].housekeep();
            });
            assert_eq!(allocations.count_total, 0, "{driver}");
        }
        client.wait().expect_code(0);
        assert!(workers.counters.packet_counts().sent > 5000);
    }
}
