//! Transports: the two ends of a flow, as step functions that are given the time.

mod connection;
mod dctcp;
mod ideal;
mod reno;
mod tcp;

pub use connection::{Ack, Connection, Packet, Progress, Settings, Transport, Wire};

/// The first is the default.
pub const TRANSPORTS: [&Transport; 3] = [&reno::RENO, &dctcp::DCTCP, &ideal::IDEAL];

pub fn find(name: &str) -> Option<&'static Transport> {
    (TRANSPORTS.into_iter()).find(|transport| transport.name.eq_ignore_ascii_case(name))
}
