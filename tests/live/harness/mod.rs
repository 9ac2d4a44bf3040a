//! Namespaces, a switch and sockets for one live test. Everything goes away when it is dropped.
//!
//! ```ignore
//! let Some(net) = Net::quiet(2) else { return };
//! let switch = net.start(net.config("af_xdp").fabric("frame = '100us'"));
//! let (from, to) = (net.host(0).raw(), net.host(1).raw());
//! let packet = net.host(0).packet_to(net.host(1), 60, 7);
//! from.send(&packet);
//! assert_eq!(to.receive(), packet);
//! assert_eq!(switch.stop().count("sent"), 1);
//! ```
// A toolbox: which tools are in use depends on the features and tests that are built.
#![allow(dead_code, unused_imports)]

mod config;
mod lab;
mod net;
mod process;
mod raw;
mod switch;
mod turn;

use std::io::{self, Write};
use std::time::{Duration, Instant};
use std::{env, thread};

pub use config::Config;
pub use lab::Lab;
pub use net::{Host, Net};
pub use optiq_netns::{Plan, Wire};
pub use process::{Finished, Run, Running, User, optiq};
pub use raw::{BROADCAST, ETHERTYPE, RawSocket, ethernet, open_tap};
pub use rustix::process::Signal;
pub use switch::{Outcome, Row, Stats, Switch};
pub use turn::Turn;

/// The drivers that run on a veth in every build.
pub const DRIVERS: [&str; 2] = ["af_packet", "af_xdp"];

/// How long anything may take before a test gives up, even on a heavily loaded machine.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// Polls until `probe` gives a value.
#[track_caller]
pub fn wait_for<T>(what: &str, probe: impl FnMut() -> Option<T>) -> T {
    match poll(probe) {
        Some(value) => value,
        None => panic!("gave up waiting for {what}"),
    }
}

/// Polls until `condition` holds.
#[track_caller]
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    wait_for(what, || condition().then_some(()));
}

fn poll<T>(mut probe: impl FnMut() -> Option<T>) -> Option<T> {
    let start = Instant::now();
    while start.elapsed() < PATIENCE {
        if let Some(value) = probe() {
            return Some(value);
        }
        thread::sleep(
            (start.elapsed() / 8).clamp(Duration::from_millis(1), Duration::from_millis(50)),
        );
    }
    None
}

/// Says that the calling test cannot run here. In CI that is a failure.
#[track_caller]
pub fn skip(reason: &str) {
    assert!(
        env::var("CI").as_deref() != Ok("true"),
        "cannot run: {reason}"
    );
    // Unlike `eprintln!`, this gets past the test runner's capture.
    let test = thread::current();
    let _ = writeln!(
        io::stderr(),
        "SKIPPED {}: {reason}",
        test.name().unwrap_or("a test")
    );
}

/// Whether all these programs are installed. If not, the test is skipped.
#[track_caller]
pub fn have(programs: &[&str]) -> bool {
    let path = env::var_os("PATH").unwrap_or_default();
    let installed = |program: &str| env::split_paths(&path).any(|dir| dir.join(program).is_file());
    let missing = programs.iter().find(|program| !installed(program));
    if let Some(program) = missing {
        skip(&format!(
            "{program} is not installed; scripts/test installs it"
        ));
    }
    missing.is_none()
}
