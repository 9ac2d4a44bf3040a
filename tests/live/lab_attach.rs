//! `optiq lab attach`, with plain namespaces and with Podman.

use std::env;
use std::fmt::Display;
use std::fs::{self, Permissions};
use std::os::unix::fs::{PermissionsExt, symlink};
use std::os::unix::process::ExitStatusExt;
use std::process::Command;

use optiq_netns::{ChildSetup, Namespace};
use serde_json::Value;

use crate::harness::{DRIVERS, Lab, Run, Running, User, have};

const PING_H0: &str = "ping -c 1 -w 60 198.18.0.1 && ping -c 1 -w 60 2001:2::1";
const PING_H1: &str = "ping -4 -c 1 -w 60 h1 && ping -6 -c 1 -w 60 h1";
const STAY: &str = "echo here; exec sleep 600";

/// A process in a network namespace that no lab made.
struct Outsider {
    process: Running,
    namespace: Namespace,
}

impl Outsider {
    fn new() -> Self {
        Self::start(Command::new("unshare").args(["--net", "sh", "-c", STAY]))
    }

    fn start(command: &mut Command) -> Self {
        let mut process = command.background();
        process.wait_for_output("here");
        let namespace = Namespace::open(format!("/proc/{}/ns/net", process.pid())).unwrap();
        Self { process, namespace }
    }

    fn pid(&self) -> u32 {
        self.process.pid()
    }

    #[track_caller]
    fn shell(&self, script: &str) -> String {
        self.namespace.command("sh").args(["-c", script]).succeed()
    }

    fn has(&self, device: &str) -> bool {
        self.namespace.device(device).link().is_ok()
    }
}

fn lab_of(user: fn() -> User) -> Option<Lab> {
    Lab::of(user).filter(|_| have(&["ip", "unshare"]))
}

fn attach(lab: &Lab, host: &str, target: impl Display) -> Command {
    lab.command(&format!("attach {host} {target}"))
}

fn status_of(lab: &Lab, host: usize) -> Value {
    let status: Value = serde_json::from_str(&lab.command("status --json").succeed()).unwrap();
    status["hosts"][host].clone()
}

#[test]
fn a_namespace_gets_all_that_its_host_had_and_is_left_as_it_was() {
    let Some(lab) = lab_of(User::root) else {
        return;
    };
    let mut outsider = Outsider::new();
    outsider.shell("echo 1 >/proc/sys/net/ipv6/conf/all/disable_ipv6");
    let settings = "cd /proc/sys/net; grep -rs . core/rps* ipv4/tcp_[ce-w]* ipv6/conf/default | grep -v fastopen_key; true";
    let before = outsider.shell(settings);
    lab.up("--hosts 3 --mtu 4000 --dilation 2 --line-ecn-threshold 1ms");
    let facts = "cd /sys/class/net/eth0; cat address mtu queues/rx-0/rps_cpus; cd /proc/sys/net; \
                 grep -s . ipv4/tcp_*min* ipv4/tcp_comp* ipv4/tcp_ecn ipv?/neigh/eth0/*_ms; \
                 ip -brief address show eth0 | cut -c17-; ip route; ip neighbour show nud all | grep -c extern";
    let of_host = lab.shell("h1", facts).succeed();

    let said = attach(&lab, "h1", outsider.pid()).succeed();
    assert!(said.contains("198.18.1.1 on its eth0"), "{said}");
    assert_eq!(lab.stats()["ports"][1]["link_up"], true);
    assert_eq!(lab.shell("h1", facts).succeed(), of_host);
    assert_ne!(outsider.shell(settings), before);
    outsider.shell(PING_H0);
    assert_eq!(status_of(&lab, 1)["attached"], outsider.pid().to_string());
    assert_eq!(status_of(&lab, 0)["attached"], Value::Null);

    // Again, and by its path, changes nothing.
    let link = outsider.namespace.device("eth0").link().unwrap();
    attach(&lab, "h1", format!("/proc/{}/ns/net", outsider.pid())).succeed();
    assert_eq!(outsider.namespace.device("eth0").link().unwrap(), link);
    outsider.shell("ip link delete eth0");
    attach(&lab, "h1", outsider.pid()).succeed();
    assert_eq!(lab.shell("h1", facts).succeed(), of_host);
    lab.shell("h2", PING_H1).succeed();

    let lodger = lab.lodger("h1");
    lab.command("down").inside(&outsider.namespace).succeed();
    assert_eq!(lodger.wait().status.signal(), Some(libc::SIGTERM));
    assert!(!outsider.process.has_ended() && !outsider.has("eth0"));
    assert_eq!(outsider.shell(settings), before);
    lab.assert_gone();
}

#[test]
fn a_host_outlives_its_process_and_moves_on_to_others() {
    for driver in DRIVERS {
        let Some(lab) = lab_of(User::root) else {
            return;
        };
        lab.up(&format!("--hosts 2 --driver {driver}"));
        let first = Outsider::new();
        attach(&lab, "h1", first.pid()).succeed();
        let says_stopped = || lab.command("status").succeed().contains("attach it again");
        assert!(!says_stopped());
        drop(first);
        assert!(says_stopped());
        lab.shell("h1", PING_H0).succeed();

        let [second, third] = [Outsider::new(), Outsider::new()];
        attach(&lab, "h1", second.pid()).succeed();
        second.shell(PING_H0);
        attach(&lab, "h1", third.pid()).succeed();
        assert!(!second.has("eth0"));
        third.shell(PING_H0);
    }
}

#[test]
fn a_namespace_keeps_the_network_that_it_has() {
    let Some(lab) = lab_of(User::root) else {
        return;
    };
    lab.up("--hosts 2");
    let outsider = Outsider::new();
    outsider.shell(
        "ip link add eth0 up type veth peer name far && ip link set far up && \
         ip address add 10.1.0.2/24 dev eth0 && ip route add default via 10.1.0.1 && \
         ip route add 198.18.0.0/15 via 10.1.0.1",
    );
    let routes = outsider.shell("ip route");
    for clash in ["198.18.7.0/24", "224.0.0.0/4", "2001:2::/64"] {
        outsider.shell(&format!("ip route add {clash} dev eth0"));
        let refusal = attach(&lab, "h0", outsider.pid()).finish();
        refusal.expect_error(2, &[clash, "--network none"]);
        outsider.shell(&format!("ip route delete {clash}"));
    }
    lab.shell("h0", PING_H1).succeed();

    attach(&lab, "h0", outsider.pid()).succeed();
    assert_eq!(status_of(&lab, 0)["device"], "eth1");
    let for_gloo = lab.shell("h0", "echo $GLOO_SOCKET_IFNAME").succeed();
    assert_eq!(for_gloo, "eth1\n");
    fs::write(
        lab.file("flows.csv"),
        "id,src,dst,bytes,start_ns\na,0,1,100000,0\n",
    )
    .unwrap();
    lab.command("flows --flows flows.csv").succeed();
    assert!(lab.stats()["ports"][1]["sent_bytes"].as_u64() > Some(100_000));
    lab.command("down").succeed();
    assert_eq!(outsider.shell("ip route"), routes);
}

#[test]
fn a_failure_half_way_leaves_the_host_where_it_was() {
    let Some(lab) = lab_of(User::root) else {
        return;
    };
    lab.up("--hosts 2");
    let outsider = Outsider::new();
    let obstacle = lab.file("labs/default/lab.json.new");
    fs::create_dir(&obstacle).unwrap();
    let failure = attach(&lab, "h1", outsider.pid()).finish();
    fs::remove_dir(obstacle).unwrap();
    failure.expect_error(1, &["cannot attach"]);
    assert!(!outsider.has("eth0"));
    lab.shell("h1", PING_H0).succeed();
}

#[test]
fn what_cannot_be_a_host_is_refused_with_the_cure() {
    let Some(lab) = lab_of(User::root) else {
        return;
    };
    lab.up("--hosts 3 --no-switch");
    let [outsider, other] = [Outsider::new(), Outsider::new()];
    attach(&lab, "h2", outsider.pid()).succeed();
    let (in_h0, in_switch) = (lab.lodger("h0"), lab.lodger("switch"));
    Command::new("mkfifo").arg(lab.file("fifo")).succeed();
    for (host, target, words) in [
        ("h3", other.pid().to_string(), "h0 to h2"),
        ("switch", other.pid().to_string(), "h0 to h2"),
        ("h1", outsider.pid().to_string(), "is h2 already"),
        ("h1", in_h0.pid().to_string(), "is h0 already"),
        ("h0", in_h0.pid().to_string(), "nothing to attach"),
        ("h1", in_switch.pid().to_string(), "switch's namespace"),
        ("h1", "99999999".into(), "a pid, or a path"),
        ("h1", "./fifo".into(), "not a network namespace"),
        (
            "h1",
            format!("/proc/{}/ns/uts", other.pid()),
            "not a network namespace",
        ),
        ("h1", "web".into(), "podman: not installed"),
    ] {
        attach(&lab, host, target)
            .finish()
            .expect_error(2, &[words]);
    }
    let refusal = attach(&lab, "h0", other.pid()).finish();
    refusal.expect_error(1, &["runs in h0", "end it first"]);
    assert!(!other.has("eth0"));
}

/// Pid 1, the lab's daemon and the caller each have a namespace here that the test made.
#[test]
fn the_machines_own_network_is_refused() {
    let Some(lab) = lab_of(User::root) else {
        return;
    };
    let script = r#"
        daemon=$(unshare --net "$0" lab up --no-switch --json | sed 's/.*"pid":\([0-9]*\).*/\1/')
        for target in 1 /proc/self/ns/net "$daemon"; do
            unshare --net "$0" lab attach h0 "$target"
            echo $?
        done
        "$0" lab down >&2"#;
    let mut machine = lab.user.command("unshare");
    machine.args([
        "--net",
        "--pid",
        "--kill-child",
        "--mount-proc",
        "sh",
        "-c",
        script,
    ]);
    let ended = machine.arg(lab.user.program()).finish().expect_code(0);
    assert_eq!(ended.stdout, "2\n2\n2\n", "{ended:?}");
    assert_eq!(ended.stderr.matches("machine's own network").count(), 3);
}

#[test]
fn an_ordinary_user_attaches_only_what_the_labs_user_namespace_owns() {
    let Some(lab) = lab_of(User::ordinary) else {
        return;
    };
    lab.up("--hosts 2");
    let mut apart = lab.user.command("unshare");
    apart.args(["--map-root-user", "--net", "sh", "-c", STAY]);
    for outsider in [Outsider::start(&mut apart), Outsider::new()] {
        let refusal = attach(&lab, "h1", outsider.pid()).finish();
        refusal.expect_error(1, &["sudo", "podman unshare"]);
    }
    let script = format!("exec unshare --net sh -c '{STAY}'");
    let within = Outsider::start(&mut lab.shell("switch", &script));
    attach(&lab, "h1", within.pid()).succeed();
    within.shell(PING_H0);
}

/// Puts a script in the place of an engine.
fn install_engine(lab: &Lab, engine: &str, script: &str) {
    // A shell writes it, since a file cannot be run while a fork of ours has it open.
    let mut write = lab.user.command("sh");
    write.args([
        "-c",
        r#"printf '#!/bin/sh\n%s\n' "$1" >"$0""#,
        engine,
        script,
    ]);
    write.succeed();
    fs::set_permissions(lab.file(engine), Permissions::from_mode(0o755)).unwrap();
}

/// It finds only the engines that the test installed.
fn attach_web(lab: &Lab) -> Command {
    let mut command = attach(lab, "h1", "web");
    command.env("PATH", lab.user.home());
    command
}

#[test]
fn an_engines_pid_is_taken_only_if_it_is_the_containers() {
    let Some(lab) = lab_of(User::root) else {
        return;
    };
    lab.up("--hosts 2 --no-switch");
    // Engines put a container's id in the paths of its mounts.
    let container = |id: &str| {
        let script = format!("mkdir {id} && mount -t tmpfs none {id} && {STAY}");
        Outsider::start(
            lab.user
                .command("unshare")
                .args(["--net", "--mount", "sh", "-c", &script]),
        )
    };
    let (first, second) = (container("1d0a1d0a1d0a"), container("2e0b2e0b2e0b"));
    let with_engine = |engine, script: &str| {
        install_engine(&lab, engine, script);
        attach_web(&lab)
    };
    let remote = format!("echo {} 3f0c3f0c3f0c", first.pid());
    let refusal = with_engine("docker", &remote).finish();
    refusal.expect_error(2, &["docker: it runs on another machine"]);
    with_engine("docker", &format!("echo {} 1d0a1d0a1d0a", first.pid())).succeed();
    assert!(first.has("eth0"));
    let also = format!("echo {} 2e0b2e0b2e0b", second.pid());
    let refusal = with_engine("podman", &also).finish();
    refusal.expect_error(2, &["each run", &second.pid().to_string()]);
}

/// Podman with a store of its own, and a container `web` that sees this machine's `/usr`.
struct Podman<'a>(&'a Lab);

impl<'a> Podman<'a> {
    fn start(lab: &'a Lab) -> Self {
        let home = lab.user.home().display().to_string();
        // Debian 12's crun cannot run where both versions of cgroups are mounted.
        let options = format!(
            "--root {home}/store --runroot {home}/run --tmpdir {home}/tmp --storage-driver vfs \
             --runtime runc --cgroup-manager cgroupfs --events-backend none"
        );
        let path = env::var("PATH").unwrap();
        install_engine(
            lab,
            "podman",
            &format!("PATH='{path}' exec podman {options} \"$@\""),
        );
        fs::create_dir(lab.file("root")).unwrap();
        for folder in ["bin", "lib", "lib64"] {
            symlink(format!("usr/{folder}"), lab.file("root").join(folder)).unwrap();
        }
        let podman = Self(lab);
        // Its default limits are more than some machines let it set.
        let run = format!(
            "run --detach --name web --network none --cap-add NET_RAW --volume /usr:/usr:ro \
             --ulimit nofile=1024:1024 --ulimit nproc=1024:1024 --rootfs {home}/root sleep 600"
        );
        podman.command(&run).succeed();
        podman
    }

    fn command(&self, words: &str) -> Command {
        let mut command = self.0.user.command(self.0.file("podman"));
        command.args(words.split_whitespace());
        command
    }
}

impl Drop for Podman<'_> {
    fn drop(&mut self) {
        let _ = self.command("rm --force --time 0 web").output();
    }
}

#[test]
fn a_podman_container_is_attached_by_name_also_after_a_restart() {
    let Some(lab) = lab_of(User::root).filter(|_| have(&["podman", "runc"])) else {
        return;
    };
    let podman = Podman::start(&lab);
    lab.up("--hosts 2");
    attach_web(&lab).succeed();
    podman.command("exec web sh -c").arg(PING_H0).succeed();
    assert_eq!(status_of(&lab, 1)["attached"], "web");

    podman.command("stop --time 0 web").succeed();
    attach_web(&lab).finish().expect_error(2, &["podman start"]);
    podman.command("start web").succeed();
    attach_web(&lab).succeed();
    lab.shell("h0", PING_H1).succeed();
    let has_device = || {
        podman
            .command("exec web ls /sys/class/net")
            .succeed()
            .contains("eth0")
    };
    assert!(has_device());
    lab.command("down").succeed();
    assert!(!has_device());
}
