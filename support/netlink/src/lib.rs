//! A small client of the kernel's netlink. Internal to optiq: no stable API.

mod link;
mod message;
mod route;
mod tcp;
mod xdp;

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};

use rustix::io::{Errno, retry_on_intr};
use rustix::net::netlink::SocketAddrNetlink;
use rustix::net::{self, AddressFamily, Protocol, RecvFlags, SendFlags, SocketFlags, SocketType};

pub use link::{Address, Link, ReceiveErrors, link_header};
pub use message::{Message, Request, attributes};
pub use tcp::TcpDiagnostics;
pub use xdp::XdpFeatures;

/// The kernel cuts a dump into datagrams of at most 32 KiB.
const DATAGRAM_BYTES: usize = 64 << 10;
/// No protocol is protocol 0, `NETLINK_ROUTE`.
const ROUTE: Option<Protocol> = None;

/// A connection to the network namespace that the thread was in when it opened it.
#[derive(Debug)]
pub struct Netlink {
    socket: OwnedFd,
    sequence: u32,
}

impl Netlink {
    pub fn open() -> io::Result<Self> {
        Self::of_protocol(ROUTE)
    }

    fn of_protocol(protocol: Option<Protocol>) -> io::Result<Self> {
        Ok(Self {
            socket: socket(protocol, 0, SocketFlags::empty())?,
            sequence: 0,
        })
    }

    /// Sends a request and returns its replies. A refusal comes back as its `errno`.
    pub fn request(&mut self, request: Request) -> io::Result<Vec<Message>> {
        self.exchange(request, libc::NLM_F_ACK)
    }

    /// Asks for every object of the request's kind.
    pub fn dump(&mut self, request: Request) -> io::Result<Vec<Message>> {
        self.exchange(request, libc::NLM_F_DUMP)
    }

    fn exchange(&mut self, request: Request, flags: i32) -> io::Result<Vec<Message>> {
        self.sequence = self.sequence.wrapping_add(1);
        let bytes = request.finish(libc::NLM_F_REQUEST | flags, self.sequence);
        retry_on_intr(|| net::send(&self.socket, &bytes, SendFlags::empty()))?;
        let mut replies = Vec::new();
        let mut datagram = vec![0; DATAGRAM_BYTES];
        loop {
            let (len, _) =
                retry_on_intr(|| net::recv(&self.socket, &mut datagram[..], RecvFlags::empty()))?;
            for (sequence, reply) in message::messages(&datagram[..len]) {
                if sequence != self.sequence {
                    continue;
                }
                match reply.outcome() {
                    Some(outcome) => return outcome.map(|()| replies),
                    None => replies.push(reply),
                }
            }
        }
    }
}

/// A socket that becomes readable when a device of the namespace comes, changes or goes.
#[derive(Debug)]
pub struct LinkEvents(OwnedFd);

impl LinkEvents {
    pub fn open() -> io::Result<Self> {
        socket(ROUTE, libc::RTMGRP_LINK as u32, SocketFlags::NONBLOCK).map(Self)
    }

    /// Discards the waiting events, and says whether there were any.
    pub fn drain(&mut self) -> bool {
        let mut any = false;
        // ENOBUFS means that events were lost, which is news too.
        while let Ok(_) | Err(Errno::NOBUFS | Errno::INTR) =
            net::recv(&self.0, &mut [0; 1], RecvFlags::empty())
        {
            any = true;
        }
        any
    }
}

impl AsFd for LinkEvents {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

fn socket(protocol: Option<Protocol>, groups: u32, flags: SocketFlags) -> io::Result<OwnedFd> {
    let flags = flags | SocketFlags::CLOEXEC;
    let socket = net::socket_with(AddressFamily::NETLINK, SocketType::RAW, flags, protocol)?;
    net::bind(&socket, &SocketAddrNetlink::new(0, groups))?;
    Ok(socket)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn finds_the_loopback_device_and_no_other_by_mistake() {
        let mut netlink = Netlink::open().unwrap();
        let loopback = netlink.link("lo").unwrap().unwrap();
        assert_eq!((loopback.index, loopback.is_ethernet), (1, false));
        assert_eq!(netlink.link("optiq-absent").unwrap(), None);
        assert_eq!(netlink.link("far too long for a device").unwrap(), None);
        assert_eq!(netlink.link("lo\0x").unwrap(), None);
        assert!(netlink.links().unwrap().contains(&loopback));
        assert_eq!(netlink.receive_errors(loopback.index).unwrap().bad, 0);
    }
}
