//! `optiq selftest`, on a veth pair and on wires that are faulty in one way each.

use std::fs;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU32};
use std::thread;
use std::time::Duration;

use tempfile::NamedTempFile;

use crate::harness::*;

/// Runs it in the switch's namespace.
pub fn selftest_of(net: &Net, config: &str, flags: &[&str]) -> Finished {
    let file = NamedTempFile::new().unwrap();
    fs::write(&file, config).unwrap();
    let mut command = net.switch_namespace().command(env!("CARGO_BIN_EXE_optiq"));
    command.arg("selftest").arg(file.path());
    command.args(["--duration", "20ms"]).args(flags).finish()
}

/// The devices `a` and `b` of the switch's namespace, as the ends of one veth pair.
fn with_cable(wire: Wire) -> Option<Net> {
    let net = Net::quiet(2)?;
    let ends = ["a", "b"].map(|name| net.switch_namespace().device(name));
    ends[0].pair_with(&ends[1], wire).unwrap();
    ends.iter().for_each(|end| end.set_up(true).unwrap());
    Some(net)
}

fn ports(driver: &str, devices: &[&str]) -> String {
    let port =
        |it: &&str| format!("[[port]]\nname = '{it}'\ndevice = '{it}'\ndriver = '{driver}'\n");
    devices.iter().map(port).collect()
}

/// The reasons of a self-test whose packets from `p0` go through `fault`, and come back unharmed.
fn reasons_with(
    driver: &str,
    fault: impl Fn(Vec<u8>) -> Option<Vec<u8>> + Sync,
) -> Option<Vec<String>> {
    let net = Net::quiet(2)?;
    let (ends, is_over) = (
        [net.host(0).raw(), net.host(1).raw()],
        AtomicBool::new(false),
    );
    let relay = |end: usize| {
        while !is_over.load(Relaxed) {
            let packet = ends[end].receive_within(Duration::from_millis(20));
            if let Some(packet) = if end == 0 {
                packet.and_then(&fault)
            } else {
                packet
            } {
                ends[1 - end].send(&packet);
            }
        }
    };
    // A line so slow that the relay is never the limit.
    let config = "[fabric]\nline_rate = '5Mbps'\nframe = '100ms'\n".to_owned()
        + &ports(driver, &["p0", "p1"]);
    let finished = thread::scope(|scope| {
        scope.spawn(|| relay(0));
        scope.spawn(|| relay(1));
        let finished = scope.spawn(|| selftest_of(&net, &config, &[])).join();
        is_over.store(true, Relaxed);
        finished.unwrap()
    });
    let text = finished.expect_code(1).stdout;
    assert!(text.contains("verdict   FAILED"), "{text}");
    let reasons = text
        .lines()
        .filter_map(|line| line.strip_prefix("because   "));
    Some(reasons.map(String::from).collect())
}

#[track_caller]
fn assert_sole_cause(driver: &str, cause: &str, fault: impl Fn(Vec<u8>) -> Option<Vec<u8>> + Sync) {
    if let Some(reasons) = reasons_with(driver, fault) {
        let is_named = |it: &String| it.starts_with("from p0 to p1: ") && it.contains(cause);
        assert!(reasons.len() == 1 && is_named(&reasons[0]), "{reasons:#?}");
    }
}

#[test]
fn selftest_passes_on_a_veth_pair_with_each_driver() {
    for (driver, mtu, queues) in [("af_packet", 1500, 1), ("af_xdp", 4000, 4)] {
        let Some(net) = with_cable(Wire { mtu, queues }) else {
            return;
        };
        let config = ports(driver, &["p0", "a", "b"]);
        let finished = selftest_of(&net, &config, &["--ports", "a,b", "--json"]).expect_code(0);
        assert!(
            finished
                .stderr
                .contains("sends test traffic out of a and b")
        );
        let report: serde_json::Value = serde_json::from_str(&finished.stdout).unwrap();
        assert_eq!(
            (&report["passed"], &report["ports"][1]["driver"]),
            (&true.into(), &driver.into())
        );
        for direction in [&report["directions"][0], &report["directions"][1]] {
            let checks = direction["checks"].as_array().unwrap();
            let names: Vec<_> = checks
                .iter()
                .map(|it| it["name"].as_str().unwrap())
                .collect();
            assert_eq!(
                names,
                [
                    "sizes",
                    "multicast",
                    "tags",
                    "flows",
                    "bursts",
                    "rate",
                    "counters"
                ]
            );
            assert_eq!(checks[0]["packets"], mtu + 14 - 59);
            assert_eq!(direction["zero_loss"][1]["packet_bytes"], mtu + 14);
        }
    }
}

#[test]
fn selftest_names_a_wire_that_drops_large_packets() {
    let cause = "packets of over 1024 bytes are lost";
    assert_sole_cause("af_xdp", cause, |packet| {
        (packet.len() <= 1024).then_some(packet)
    });
}

#[test]
fn selftest_names_a_wire_that_strips_tags() {
    assert_sole_cause(
        "af_packet",
        "VLAN tags are stripped (802.1Q,",
        |mut packet| {
            if packet[12..14] == [0x81, 0] {
                packet.drain(12..16);
            }
            Some(packet)
        },
    );
}

#[test]
fn selftest_names_a_wire_that_loses_multicast() {
    let cause = "multicast is lost (IPv4 multicast, IPv6 multicast to all nodes, IPv6 neigh";
    assert_sole_cause("af_xdp", cause, |packet| {
        (packet[0] & 1 == 0 || packet[..6] == BROADCAST).then_some(packet)
    });
}

#[test]
fn selftest_names_a_wire_that_changes_one_byte() {
    assert_sole_cause(
        "af_packet",
        "of 1000 bytes, differs from byte 999",
        |mut packet| {
            if packet.len() == 1000 {
                packet[999] ^= 4;
            }
            Some(packet)
        },
    );
}

#[test]
fn selftest_finds_one_packet_that_is_lost_under_load_with_no_count() {
    // The checks before the search for the rate send about 6,000.
    let passed = AtomicU32::new(0);
    assert_sole_cause("af_packet", "no port counted the loss of 1 of", |packet| {
        (passed.fetch_add(1, Relaxed) != 6040).then_some(packet)
    });
}

#[test]
fn selftest_sends_no_load_down_a_cable_that_leads_elsewhere() {
    let Some(net) = Net::quiet(2) else { return };
    let stranger = net.host(0).raw();
    net.host(1).port.set_up(false).unwrap();
    let text = selftest_of(&net, &ports("auto", &["p0", "p1"]), &[])
        .expect_code(1)
        .stdout;
    assert!(
        text.contains("from p0 to p1: no packet comes through"),
        "{text}"
    );
    assert!(text.contains("from p1 to p0: the link is down"), "{text}");
    assert_eq!(stranger.drain().len(), 30);
}

#[test]
fn selftest_refuses_a_device_in_use_and_unclear_ports_before_it_sends() {
    let Some(net) = Net::quiet(3).filter(|_| have(&["ip"])) else {
        return;
    };
    let (config, listener) = (ports("auto", &["p0", "p1", "p2"]), net.host(0).raw());
    (net.host(1).port.add_address([198, 18, 9, 1].into(), 24)).unwrap();
    let stack = "link add link p2 name upper up type macvlan".split(' ');
    net.switch_namespace().command("ip").args(stack).succeed();
    for (flags, words) in [
        (
            &["--ports", "p0,p1"][..],
            "ip address del 198.18.9.1/24 dev p1",
        ),
        (&["--ports", "p0,p2"], "carries the macvlan upper"),
        (&[], "--ports a,b"),
        (&["--ports", "p0,p0"], "--ports a,b"),
        (&["--ports", "p0,p9"], "two of p0, p1, p2"),
    ] {
        selftest_of(&net, &config, flags).expect_error(2, &[words]);
    }
    assert!(listener.drain().is_empty());
}
