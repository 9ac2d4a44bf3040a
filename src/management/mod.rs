//! The control socket: JSON requests and replies, one a line.

pub mod change;
mod client;
mod connection;
mod protocol;
mod socket;

pub use client::{Client, SocketArgs};
pub use connection::Connection;
pub use protocol::{MAX_REQUEST, Request};
pub use socket::ControlSocket;
