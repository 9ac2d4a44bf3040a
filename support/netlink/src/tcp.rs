//! What the kernel counts of a TCP connection, from its socket diagnostics.

use std::io;
use std::net::SocketAddrV4;

use rustix::net::netlink;

use crate::message::number;
use crate::{Netlink, Request, attributes};

const SOCK_DIAG_BY_FAMILY: u16 = 20;
const INET_DIAG_INFO: u16 = 2;
/// The length of an `inet_diag_msg`, which the attributes follow.
const REPLY_HEADER: usize = 72;
/// The place of `tcpi_total_retrans` in a `tcp_info`.
const TOTAL_RETRANSMITS: usize = 100;

/// A connection to the network namespace that the thread was in when it opened it.
#[derive(Debug)]
pub struct TcpDiagnostics(Netlink);

impl TcpDiagnostics {
    pub fn open() -> io::Result<Self> {
        Netlink::of_protocol(Some(netlink::SOCK_DIAG)).map(Self)
    }

    /// How many segments the socket at `local` has sent again to `peer`.
    pub fn retransmitted(&mut self, local: SocketAddrV4, peer: SocketAddrV4) -> io::Result<u32> {
        let (any_state, any_device, any_cookie) = ([0xff; 4], [0; 4], [0xff; 8]);
        let wanted = 1 << (INET_DIAG_INFO - 1);
        let header = [libc::AF_INET as u8, libc::IPPROTO_TCP as u8, wanted, 0];
        let mut request = Request::new(SOCK_DIAG_BY_FAMILY, 0, &header).raw(&any_state);
        for end in [local, peer] {
            request = request.raw(&end.port().to_be_bytes());
        }
        for end in [local, peer] {
            // There is room for an IPv6 address.
            request = request.raw(&end.ip().octets()).raw(&[0; 12]);
        }
        let replies = self.0.request(request.raw(&any_device).raw(&any_cookie))?;
        let count = replies.first().and_then(|reply| {
            let mut attributes = attributes(reply.payload.get(REPLY_HEADER..)?);
            let (_, info) = attributes.find(|(kind, _)| *kind == INET_DIAG_INFO)?;
            number(info, TOTAL_RETRANSMITS)
        });
        count.ok_or_else(|| io::ErrorKind::InvalidData.into())
    }
}
