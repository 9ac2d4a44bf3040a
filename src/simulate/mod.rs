//! The switch in virtual time: its sources of packets, single runs and sweeps.

mod capture;
pub mod flows;
pub mod job;
pub mod packets;
mod recorder;
pub mod sweep;
mod traffic;
pub mod workload;

use std::fmt::Display;
use std::io::{self, Write};

pub fn warn(message: impl Display) {
    // With standard error closed there is nowhere left to complain.
    let _ = writeln!(io::stderr(), "warning: {message}");
}
