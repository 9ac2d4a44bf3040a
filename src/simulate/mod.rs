//! The switch in virtual time: its sources of packets, single runs and sweeps.

mod capture;
pub mod flows;
pub mod job;
pub mod packets;
mod recorder;
pub mod sweep;
mod traffic;
pub mod workload;
