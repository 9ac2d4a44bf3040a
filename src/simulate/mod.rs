//! The switch in virtual time: its sources of packets, single runs and sweeps.

pub mod capture;
pub mod recorder;
pub mod sweep;
pub mod traffic;
pub mod workload;

use std::fmt::Display;
use std::io::{self, Write};

pub fn warn(message: impl Display) {
    // With standard error closed there is nowhere left to complain.
    let _ = writeln!(io::stderr(), "warning: {message}");
}
