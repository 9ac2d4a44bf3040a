//! The control socket: JSON requests and replies, one a line.

pub mod change;
mod client;
mod peer;
mod protocol;
mod socket;

pub use client::{Client, SocketArgs};
pub use peer::Peer;
pub use protocol::{MAX_REQUEST, Request};
pub use socket::ControlSocket;
