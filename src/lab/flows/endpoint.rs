//! A lab's host as one end of connections.

use std::io;
use std::net::{self, SocketAddr, SocketAddrV4};
use std::os::fd::OwnedFd;
use std::time::Duration;

use anyhow::{Context, Result};
use mio::net::{TcpListener, TcpStream};
use optiq_config::text::quote;
use optiq_netlink::TcpDiagnostics;
use optiq_netns::{Addresses, Namespace};
use rustix::io::Errno;
use rustix::net::{
    AddressFamily, SocketFlags, SocketType, bind, connect, listen, socket_with, sockopt,
};

use crate::failure::bad_input;

/// The kernel lowers it to its own limit.
const BACKLOG: i32 = i32::MAX;

pub struct Endpoint {
    namespace: Namespace,
    transport: String,
    pub listener: TcpListener,
    pub address: SocketAddrV4,
    /// `None` if the kernel has none.
    diagnostics: Option<TcpDiagnostics>,
}

pub fn ipv4(address: SocketAddr) -> io::Result<SocketAddrV4> {
    match address {
        SocketAddr::V4(address) => Ok(address),
        SocketAddr::V6(_) => Err(Errno::AFNOSUPPORT.into()),
    }
}

/// Leaves this thread in the namespace.
fn socket(namespace: &Namespace) -> io::Result<OwnedFd> {
    namespace.enter()?;
    let flags = SocketFlags::NONBLOCK | SocketFlags::CLOEXEC;
    let socket = socket_with(AddressFamily::INET, SocketType::STREAM, flags, None)?;
    sockopt::set_tcp_nodelay(&socket, true)?;
    // However the run ends, no connection stays behind to send on, or to teach later ones.
    sockopt::set_socket_linger(&socket, Some(Duration::ZERO))?;
    Ok(socket)
}

impl Endpoint {
    pub fn new(host: u8, namespace: Namespace, transport: &str) -> Result<Self> {
        let failure = || format!("cannot listen in h{host}");
        let socket = socket(&namespace).with_context(failure)?;
        if sockopt::set_tcp_congestion(&socket, transport).is_err() {
            let known = namespace.read_sysctl("ipv4/tcp_available_congestion_control");
            return Err(bad_input(format!(
                "the kernel offers no congestion control {}; choose one of: {}, or load its module \
                 with `sudo modprobe tcp_NAME`",
                quote(transport),
                known.as_deref().unwrap_or("reno").trim()
            )));
        }
        let open = || {
            bind(
                &socket,
                &SocketAddrV4::new(Addresses::of_host(host).ipv4, 0),
            )?;
            listen(&socket, BACKLOG)?;
            let listener = TcpListener::from_std(socket.into());
            io::Result::Ok((ipv4(listener.local_addr()?)?, listener))
        };
        let (address, listener) = open().with_context(failure)?;
        Ok(Self {
            namespace,
            transport: transport.to_owned(),
            listener,
            address,
            diagnostics: TcpDiagnostics::open().ok(),
        })
    }

    /// Begins to connect.
    pub fn connect(&self, to: &Self) -> io::Result<TcpStream> {
        let socket = socket(&self.namespace)?;
        sockopt::set_tcp_congestion(&socket, &self.transport)?;
        match connect(&socket, &to.address) {
            Ok(()) | Err(Errno::INPROGRESS) => {
                Ok(TcpStream::from_std(net::TcpStream::from(socket)))
            }
            Err(error) => Err(error.into()),
        }
    }

    pub fn retransmitted(&mut self, local: SocketAddrV4, peer: SocketAddrV4) -> Option<u64> {
        let count = self.diagnostics.as_mut()?.retransmitted(local, peer);
        count.ok().map(u64::from)
    }
}
