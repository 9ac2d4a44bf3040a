//! What a lab does for its hosts: cores, timers, names, routes and neighbours.

use std::fs;
use std::path::Path;
use std::time::{Duration, Instant};

use optiq_workers::Layout;
use serde_json::json;

use crate::harness::{Lab, Net, Run, User, have, skip, wait_until};

#[test]
fn hosts_and_their_stacks_are_kept_off_the_switchs_core() {
    hosts_are_placed(User::root);
    if Path::new("/proc/sys/net/core/rps_default_mask").exists() {
        hosts_are_placed(User::ordinary);
    } else {
        skip("steering without root needs Linux 6.3");
    }
}

fn hosts_are_placed(user: fn() -> User) {
    let cores = Layout::allowed_cores();
    let [first, .., last] = cores[..] else {
        return skip("it needs two cores");
    };
    let Some(lab) = Lab::of(user) else {
        return;
    };
    lab.up(&format!("--hosts 2 --cores {first}"));
    let stats = lab.stats();
    assert_eq!(
        stats["settings"]["runtime"]["host_cores"],
        json!(cores[1..])
    );
    assert_eq!(stats["ports"][0]["driver"], "af_packet");
    lab.command("down").succeed();

    lab.up(&format!("--hosts 2 --cores {first} --host-cores {last}"));
    let places =
        "grep Cpus_allowed_list /proc/self/status; cat /sys/class/net/eth0/queues/rx-0/rps_cpus";
    let places = lab.shell("h1", places).succeed();
    let (program, stack) = places.trim().split_once('\n').unwrap();
    assert_eq!(program, format!("Cpus_allowed_list:\t{last}"));
    let mut digits = stack.chars().rev().filter_map(|digit| digit.to_digit(16));
    assert_eq!(digits.nth(last / 4), Some(1 << (last % 4)));
}

#[test]
fn a_hosts_own_flow_waits_no_longer_than_the_line_queue_and_is_marked_there() {
    let Some(lab) = Lab::of(User::ordinary).filter(|_| have(&["iperf3"])) else {
        return;
    };
    lab.up("--hosts 2 --line-rate 50M --line-queue 6ms --line-ecn-threshold 1ms");
    let mut server = lab
        .shell("h1", "exec iperf3 -s -1 --forceflush")
        .background();
    server.wait_for_output("listening");
    lab.shell("h0", "iperf3 -c h1 -n 4M -C cubic").succeed();
    let stats = lab.stats();
    // The longest wait is the limit, a slot's rounding and the packet's own 24 slots.
    let waited = stats.count("line_wait_ns.max");
    assert!((1_000_000..=6_256_000).contains(&waited), "{stats:?}");
    assert!(stats.count("transit_ns.max") > waited + 1_000_000);
    assert!(stats.count("ecn_marked") > 0, "{stats:?}");
}

#[test]
fn a_dilated_program_keeps_modelled_time() {
    let Some(lab) = Lab::of(User::ordinary).filter(|_| have(&["faketime", "iperf3", "ss"])) else {
        return;
    };
    let made = lab.up("--hosts 2 --dilation 10 --frame 5ms --line-rate 100M");
    assert_eq!(
        [
            &made["dilation"],
            &lab.stats()["settings"]["fabric"]["dilation"]
        ],
        [10, 10]
    );
    let dilated = |words: &str| {
        let mut command = lab.user.optiq();
        command
            .args(["lab", "exec", "--dilated", "h0", "--"])
            .args(words.split(' '));
        command
    };
    let start = Instant::now();
    dilated("sleep 0.05").succeed();
    assert!(start.elapsed() >= Duration::from_millis(500));

    // A round trip is two to four frames. On the wall clock it is ten times that.
    let pings = dilated("ping -4 -q -c 5 -i 0.03 h1").succeed();
    let least = pings
        .rsplit_once("= ")
        .unwrap()
        .1
        .split('/')
        .next()
        .unwrap();
    assert!(
        (10.0..100.0).contains(&least.parse::<f64>().unwrap()),
        "{pings}"
    );

    let mut server = lab
        .shell("h1", "exec iperf3 -s -1 --forceflush")
        .background();
    server.wait_for_output("listening");
    let _client = lab
        .shell("h0", "exec iperf3 -c h1 -b 1M -t 60")
        .background();
    server.wait_for_output("connected");
    let sockets = lab.shell("h0", "ss -ti").succeed();
    let rto = sockets
        .split_once(" rto:")
        .unwrap()
        .1
        .split(' ')
        .next()
        .unwrap();
    assert!(rto.parse::<f64>().unwrap() >= 2000.0, "{sockets}");

    let mut without_library = dilated("true");
    without_library.env("OPTIQ_LIBFAKETIME", "/nonexistent");
    without_library.finish().expect_error(1, &["libfaketime"]);
}

#[test]
fn an_older_kernel_gets_the_least_timeout_from_its_routes() {
    let Some(net) = Net::new(2).filter(|_| have(&["ip"])) else {
        return;
    };
    let host = net.host(0);
    host.route_with_least_rto(Duration::from_secs(3)).unwrap();
    for address in [net.host(1).ipv4(), net.host(1).ipv6()] {
        let route = host.line(&format!("ip route get {address}")).succeed();
        assert!(route.contains("rto_min lock 3s"), "{route}");
    }
}

#[test]
fn lines_that_no_machine_can_fill_get_a_dilation_and_the_settings_record_it() {
    let Some(lab) = Lab::of(User::root) else {
        return;
    };
    let made = lab
        .up("--hosts 2 --line-rate 1Tbps --frame 2us --reconfiguration-delay 20ns --dilation auto");
    assert!(made["dilation"].as_u64() > Some(1), "{made}");
    assert_eq!(
        lab.stats()["settings"]["fabric"]["dilation"],
        made["dilation"]
    );
    lab.shell("h0", "ping -c 1 -w 60 h1").succeed();
}

#[test]
fn hosts_that_cannot_fill_their_lines_on_time_are_told_so_first_with_a_cure() {
    let Some(lab) = Lab::of(User::root).filter(|_| have(&["iperf3"])) else {
        return;
    };
    lab.up("--hosts 2 --line-rate 1Tbps --frame 2us --reconfiguration-delay 20ns --summary summary.json");
    let mut server = lab
        .shell("h1", "exec iperf3 -s -1 --forceflush")
        .background();
    server.wait_for_output("listening");
    lab.shell("h0", "iperf3 -c h1 -t 1").succeed();
    server.wait();
    let shown = lab.command("down").finish().expect_code(0).stderr;
    assert!(
        shown.starts_with("verdict   NOT faithful\nbecause   lateness"),
        "{shown}"
    );

    let summary = lab
        .user
        .optiq()
        .args(["report", "summary.json", "-o", "-"])
        .succeed();
    assert!(summary.contains("</h1>\n<p class=warning><b>This run is NOT faithful."));
    let summary: serde_json::Value =
        serde_json::from_slice(&fs::read(lab.file("summary.json")).unwrap()).unwrap();
    let needed = summary["verdict"]["dilation_needed"].as_u64().unwrap();
    assert!(summary["faithful"] == false && needed > 1);
    assert!(shown.contains(&format!("--dilation {needed},")), "{shown}");
}

#[test]
fn multicast_and_broadcast_reach_the_other_hosts_and_nothing_leaves_the_link() {
    let Some(lab) = Lab::of(User::ordinary) else {
        return;
    };
    lab.up("--hosts 2");
    let answer = "echo 0 > /proc/sys/net/ipv4/icmp_echo_ignore_broadcasts";
    lab.shell("h1", answer).succeed();
    for target in ["224.0.0.1", "-b 255.255.255.255"] {
        let replies = lab
            .shell("h0", &format!("ping -c 1 -w 60 {target}"))
            .succeed();
        assert!(replies.contains("from 198.18.1.1"), "{replies}");
    }
    lab.shell("h0", "ping -c 1 198.19.0.1")
        .finish()
        .expect_error(2, &["unreachable"]);
}

#[test]
fn sixty_four_hosts_all_find_each_other() {
    let Some(lab) = Lab::of(User::ordinary).filter(|_| have(&["ip", "bash"])) else {
        return;
    };
    lab.up("--hosts 64 --line-rate 100M");
    let greet = "bash -c 'for n in {0..63}; do echo > /dev/udp/198.18.$n.1/9 || exit; done'";
    for host in 0..64 {
        lab.shell(&format!("h{host}"), greet).succeed();
    }
    for host in ["h0", "h20", "h63"] {
        wait_until("the neighbours to answer", || {
            lab.shell(host, "ip -4 neighbour")
                .succeed()
                .matches("lladdr")
                .count()
                == 63
        });
    }
}

#[test]
fn an_mpi_program_crosses_the_switch_and_is_held_to_the_line_rate() {
    let Some(lab) = Lab::of(User::ordinary).filter(|_| have(&["mpicc.mpich", "mpiexec.mpich"]))
    else {
        return;
    };
    fs::write(lab.file("transfer.c"), include_str!("transfer.c")).unwrap();
    let mut compile = lab.user.command("mpicc.mpich");
    compile.args(["transfer.c", "-o", "transfer"]).succeed();
    lab.up("--hosts 2 --line-rate 100M");

    let mut job = lab.user.command("mpiexec.mpich");
    for (separator, host) in [(None, "h0"), (Some(":"), "h1")] {
        job.args(separator)
            .args(["-n", "1"])
            .arg(lab.user.program());
        job.args(["lab", "exec", host, "--", "./transfer"]);
    }
    // Some versions of MPICH may still hang in MPI_Finalize, so the lab's end ends the job.
    let mut job = job.background();
    job.watch(|job| job.stdout().ends_with('\n'));
    let printed = job.stdout();
    let (name, megabits) = printed.trim().split_once(' ').unwrap();
    assert_eq!(name, "h0");
    assert!(megabits.parse::<f64>().unwrap() < 100.0, "{printed}");
    assert!(lab.stats().count("ports.1.sent_bytes") > 4_000_000);
}
