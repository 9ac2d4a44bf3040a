//! Workloads of flows, and the transports that carry them over a simulated switch. Internal to optiq:
//! no stable API.
//!
//! It has no I/O and no clock.
#![forbid(unsafe_code)]

mod closed_loop;
mod framing;
mod hosts;
mod inside;
pub mod transport;
mod workload;

pub use closed_loop::{ClosedLoop, Ended};
pub use framing::Framing;
pub use workload::{Collective, Pattern, Poisson, mean_bytes};
