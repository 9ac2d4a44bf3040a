//! Devices that are misused, go away or stall, and switches that are killed or stopped.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};
use std::{fs, thread};

use crate::faults_tools::*;
use crate::harness::{
    BROADCAST, Config, DRIVERS, Host, Net, Outcome, PATIENCE, Run, Signal, Switch, ethernet, have,
    wait_until,
};

/// Runs `test` with new quiet hosts for each driver.
fn on_each_driver(hosts: u8, tools: &[&str], test: impl Fn(&Net, &str)) {
    for driver in DRIVERS {
        let Some(net) = Net::quiet(hosts).filter(|_| have(tools)) else {
            return;
        };
        eprintln!("{driver}");
        test(&net, driver);
    }
}

fn start(net: &Net, driver: &str) -> Switch {
    net.start(net.config(driver).runtime(FEW_BUFFERS))
}

#[track_caller]
fn stop_without_leaks(switch: Switch) -> Outcome {
    let outcome = switch.stop();
    assert_eq!(outcome.count("buffers_leaked"), 0);
    outcome
}

/// Lets the switch learn where every host is.
fn introduce(net: &Net) {
    for host in net.hosts() {
        let others = net.hosts().iter().filter(|other| other.mac() != host.mac());
        let sockets: Vec<_> = others.map(Host::raw).collect();
        host.raw().send(&ethernet(BROADCAST, host.mac(), 60, 0));
        sockets.iter().for_each(|socket| drop(socket.receive()));
    }
}

#[track_caller]
fn assert_burst_crosses(from: &Host, to: &Host) {
    let burst: Vec<_> = (0..100).map(|at| from.packet_to(to, 200, at)).collect();
    assert_carried(&from.raw(), &to.raw(), &burst);
}

/// Runs `work` while some thousands of packets a second go each way between two hosts.
fn under_load(a: &Host, b: &Host, work: impl FnOnce()) {
    struct Stop<'a>(&'a AtomicBool);
    impl Drop for Stop<'_> {
        fn drop(&mut self) {
            self.0.store(true, Relaxed);
        }
    }
    let (is_over, end) = (AtomicBool::new(false), Instant::now() + PATIENCE);
    let flows = [(a, b), (b, a)].map(|(from, to)| (from.raw(), from.packet_to(to, 500, 0)));
    thread::scope(|scope| {
        scope.spawn(|| {
            while !is_over.load(Relaxed) && Instant::now() < end {
                for (socket, packet) in flows.iter().cycle().take(8) {
                    let _ = socket.try_send(packet);
                }
                thread::sleep(Duration::from_millis(1));
            }
        });
        let _stop = Stop(&is_over);
        work();
    });
}

#[test]
fn an_address_or_a_bridge_on_a_port_is_named() {
    on_each_driver(2, &["ip"], |net, driver| {
        beside_switch(net, "ip address add 198.19.0.1/24 dev p0");
        beside_switch(net, "ip link add br7 type bridge");
        beside_switch(net, "ip link set p1 master br7");
        let outcome = start(net, driver).stop();
        let mut check = net.switch_namespace().command(env!("CARGO_BIN_EXE_optiq"));
        let checked = check.arg("check").arg(outcome.config_path()).finish();
        for output in [outcome.stderr, checked.stdout + &checked.stderr] {
            for words in [
                "ip address del 198.19.0.1/24 dev p0",
                "bridge br7",
                "p1 nomaster",
            ] {
                assert!(output.contains(words), "no {words:?} in {output}");
            }
        }
    });
}

#[test]
fn a_port_recovers_from_a_link_that_is_down_flaps_or_is_made_again() {
    on_each_driver(3, &[], |net, driver| {
        let [steady, unsteady, other] = [0, 1, 2].map(|index| net.host(index));
        unsteady.port.set_up(false).unwrap();
        let switch = start(net, driver);
        let mode = switch.stats()["ports"][0]["detail"].clone();
        let others_go_on = || {
            await_link(&switch, 1, false);
            let lost = switch.stats().count("dropped.link_down");
            steady.raw().send(&steady.packet_to(unsteady, 60, 0));
            switch.wait_for_stats(|stats| stats.count("dropped.link_down") > lost);
            await_path(other, steady);
        };
        let recovers = || {
            await_link(&switch, 1, true);
            assert_eq!(switch.stats()["ports"][1]["detail"], mode);
            await_path(steady, unsteady);
            await_path(unsteady, steady);
            assert_burst_crosses(steady, unsteady);
            assert_burst_crosses(unsteady, steady);
        };
        others_go_on();
        unsteady.port.set_up(true).unwrap();
        recovers();
        for end in [&unsteady.port, &unsteady.device] {
            under_load(steady, unsteady, || {
                for is_up in [false, true, false, true, false] {
                    end.set_up(is_up).unwrap();
                    await_link(&switch, 1, is_up);
                }
                others_go_on();
                end.set_up(true).unwrap();
            });
            recovers();
        }
        for waits in [true, false] {
            under_load(steady, unsteady, || {
                unsteady.port.delete().unwrap();
                if waits {
                    others_go_on();
                }
                unsteady.plug().unwrap();
            });
            recovers();
        }
        stop_without_leaks(switch);
    });
}

#[test]
fn a_host_whose_link_is_down_or_gone_is_looked_for_on_all_ports() {
    on_each_driver(3, &[], |net, driver| {
        let [sender, leaver, other] = [0, 1, 2].map(|index| net.host(index));
        let switch = start(net, driver);
        let (from, elsewhere) = (sender.raw(), other.raw());
        for is_deleted in [false, true] {
            await_path(leaver, sender);
            await_path(sender, leaver);
            elsewhere.drain();
            assert_carried(&from, &leaver.raw(), &[sender.packet_to(leaver, 60, 0)]);
            match is_deleted {
                true => leaver.port.delete().unwrap(),
                false => leaver.device.set_up(false).unwrap(),
            }
            await_link(&switch, 1, false);
            // The packet before was not flooded, so this is the first to come there.
            assert_carried(&from, &elsewhere, &[sender.packet_to(leaver, 60, 1)]);
            match is_deleted {
                true => leaver.plug().unwrap(),
                false => leaver.device.set_up(true).unwrap(),
            }
            await_link(&switch, 1, true);
        }
        // The new driver may not have reached its worker yet, and must be closed all the same.
        stop_without_leaks(switch);
    });
}

#[test]
fn fifty_restarts_after_sigkill_all_work_and_leave_nothing() {
    on_each_driver(2, &["ip"], |net, driver| {
        let config = net.config(driver).runtime("buffers = 256");
        let mut switch = net.start(&config);
        for _ in 0..50 {
            // The next one starts while this one is still dying.
            switch.signal(Signal::KILL);
            switch = net.start(&config);
        }
        assert_burst_crosses(net.host(0), net.host(1));
        let details = || beside_switch(net, "ip -details link show p0");
        assert!(details().contains("promiscuity 1"), "{}", details());
        switch.kill();
        wait_until("a clean port", || {
            details().contains("promiscuity 0") && !details().contains("xdp")
        });
    });
}

#[test]
fn a_second_switch_or_a_foreign_xdp_program_is_refused_and_unharmed() {
    let Some(net) = Net::quiet(4) else { return };
    let drivers = ["af_packet", "af_xdp", "auto"];
    let on = |driver: &str, devices: [usize; 2]| {
        let port =
            |at| format!("[[port]]\nname = 'h{at}'\ndevice = 'p{at}'\ndriver = '{driver}'\n");
        format!("[runtime]\nbuffers = 256\n{}", devices.map(port).concat())
    };
    let switch = net.start(on("af_packet", [0, 1]).replacen("af_packet", "af_xdp", 1));
    let _programs = [2, 3].map(|host| foreign_xdp_program(net.host(host)));
    let program = net.host(2).port.link().unwrap().xdp_program;
    // Each waits a while for the other to go, so they wait together.
    thread::scope(|scope| {
        for (driver, devices) in drivers.into_iter().zip([[0, 1], [1, 0], [0, 1]]) {
            let (net, config) = (&net, on(driver, devices));
            scope.spawn(move || {
                let refusal = net.try_start(config).err().expect("it started");
                refusal.expect_error(1, &["another switch", &format!("p{}", devices[0])]);
            });
        }
        let refusal = net.try_start(on("auto", [2, 3])).err().expect("it started");
        refusal.expect_error(1, &["already has an XDP program", "p2"]);
    });
    assert_eq!(net.host(2).port.link().unwrap().xdp_program, program);
    assert_burst_crosses(net.host(0), net.host(1));
    assert_burst_crosses(net.host(1), net.host(0));
    switch.stop();
}

#[test]
fn what_overflows_while_the_switch_is_stopped_is_counted() {
    on_each_driver(2, &[], |net, driver| {
        const OFFERED: u32 = 5000;
        let (from, to) = (net.host(0), net.host(1));
        let switch = net.start(net.config(driver));
        let (sender, receiver) = (from.raw(), to.raw());
        switch.signal(Signal::STOP);
        let tasks = format!("/proc/{}/task", switch.process.pid());
        wait_until("the switch to stop", || {
            let status = |task: fs::DirEntry| fs::read_to_string(task.path().join("status"));
            let mut statuses = fs::read_dir(&tasks).unwrap().flatten().flat_map(status);
            statuses.all(|status| status.contains("(stopped)"))
        });
        (0..OFFERED).for_each(|at| sender.send(&from.packet_to(to, 60, at)));
        switch.signal(Signal::CONT);
        let stats = switch.wait_for_stats(|stats| {
            stats.count("sent") + stats.count("dropped.rx_overrun") == u64::from(OFFERED)
        });
        let kept = stats.count("sent") as u32;
        assert!((2000..OFFERED).contains(&kept), "{stats:?}");
        let oldest: Vec<_> = (0..kept).map(|at| from.packet_to(to, 60, at)).collect();
        assert!(receiver.receive_many(oldest.len()) == oldest);
        assert_burst_crosses(from, to);
        stop_without_leaks(switch);
    });
}

#[test]
fn a_blocked_output_holds_up_no_other_and_the_pool_refills() {
    on_each_driver(3, &["ip", "tc"], |net, driver| {
        let [from, blocked, other] = [0, 1, 2].map(|index| net.host(index));
        let switch = net.start(net.config(driver).runtime("buffers = 256"));
        introduce(net);
        // Packets that wait in this queue count against the socket that sent them, as in a NIC.
        in_host(
            blocked,
            "ip link add br0 up type bridge mcast_snooping 0; ip link add out0 type veth peer out1; \
             ip link set out1 up; ip link set out0 up master br0; ip link set eth0 master br0; \
             tc qdisc add dev out0 root tbf rate 8kbit burst 2k limit 64m",
        );
        let beyond = [2, 0, 0, 0, 9, 9];
        let is_learned = other.raw();
        blocked.raw().send(&ethernet(other.mac(), beyond, 60, 0));
        is_learned.receive();
        let (sender, packet) = (from.raw(), ethernet(beyond, from.mac(), 1514, 0));
        wait_until("the output to block", || {
            (0..500).for_each(|_| sender.send(&packet));
            switch.stats().count("dropped.tx_blocked") > 1000
        });
        let receiver = other.raw();
        for number in 0..20 {
            (0..20).for_each(|_| sender.send(&packet));
            switch.wait_for_stats(|stats| stats.count("queued") < 100);
            assert_carried(&sender, &receiver, &[from.packet_to(other, 60, number)]);
        }
        in_host(blocked, "ip link del out0; ip link del br0");
        await_path(from, blocked);
        assert_burst_crosses(from, blocked);
        stop_without_leaks(switch);
    });
}

#[test]
fn a_low_memlock_limit_makes_auto_fall_back_and_af_xdp_say_the_cure() {
    let Some(net) = Net::quiet(2).filter(|_| have(&["prlimit", "setpriv"])) else {
        return;
    };
    let limited = [
        "prlimit",
        "--memlock=65536",
        "setpriv",
        "--bounding-set=-ipc_lock",
    ];
    let config = |driver| net.config(driver).runtime(FEW_BUFFERS);
    let refusal = net.try_start_under(&limited, config("af_xdp")).err();
    refusal
        .expect("it started")
        .expect_error(1, &["memlock", "ulimit -l"]);
    let switch = net.try_start_under(&limited, config("auto")).unwrap();
    assert_burst_crosses(net.host(0), net.host(1));
    let outcome = switch.stop();
    assert_eq!(outcome["ports"][0]["driver"], "af_packet");
    if kernel_has([6, 8], "what auto needs before it tries AF_XDP on a veth") {
        assert!(outcome.stderr.contains("memlock"), "{}", outcome.stderr);
    }
}

#[test]
fn a_core_outside_the_cpuset_works_or_is_named() {
    let Some(net) = Net::quiet(2) else { return };
    let refusal = net
        .try_start(net.config("auto").runtime("cores = [1000]"))
        .err();
    let refusal = refusal.expect("it started");
    assert!(matches!(refusal.status.code(), Some(1 | 2)), "{refusal:?}");
    assert!(refusal.stderr.contains("core 1000"), "{refusal:?}");
}

fn resident_kibibytes(switch: &Switch) -> u64 {
    let status = fs::read_to_string(format!("/proc/{}/status", switch.process.pid())).unwrap();
    let (_, rest) = status.split_once("VmRSS:").unwrap();
    rest.split_whitespace().next().unwrap().parse().unwrap()
}

#[test]
fn a_million_addresses_take_no_memory_and_a_host_that_moves_is_followed() {
    let Some(net) = Net::quiet(3) else { return };
    let config = Config::with_drivers(["af_packet", "af_xdp", "af_packet"]);
    let (fixed, mover) = ([2, 0, 0, 0, 9, 9], net.host(1).mac());
    let route = "[[route]]\nmac = '02:00:00:00:09:09'\nport = 'h0'";
    let switch = net.start(
        config
            .fabric("line_rate = '10Gbps'\nframe = '100us'")
            .tables(route),
    );
    let sockets: Vec<_> = net.hosts().iter().map(Host::raw).collect();
    let mut after_a_tenth = 0;
    for thousand in 0..1000_u16 {
        // These are for the sender's own port, so only the last packet comes out.
        let mut packet = ethernet(fixed, [6, 0, 0, 0, 0, 0], 60, 0);
        for unit in 0..1000_u16 {
            packet[8..12].copy_from_slice([thousand, unit].map(u16::to_be_bytes).as_flattened());
            sockets[0].send(&packet);
        }
        assert_carried(
            &sockets[0],
            &sockets[1],
            &[ethernet(BROADCAST, fixed, 60, 0)],
        );
        sockets[2].receive();
        if thousand == 100 {
            after_a_tenth = resident_kibibytes(&switch);
        }
    }
    assert!(resident_kibibytes(&switch) < after_a_tenth + 4096);
    for place in [2, 1, 2] {
        assert_carried(
            &sockets[place],
            &sockets[0],
            &[ethernet(fixed, mover, 60, 0)],
        );
        assert_carried(
            &sockets[0],
            &sockets[place],
            &[ethernet(mover, fixed, 60, 1)],
        );
    }
    assert_eq!(switch.stop().count("dropped.same_port"), 1_000_000);
    assert!(sockets.iter().all(|socket| socket.drain().is_empty()));
}
