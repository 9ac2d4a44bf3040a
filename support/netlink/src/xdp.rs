//! What a device's driver can do with XDP, from the generic netlink family `netdev`.

use std::io;

use rustix::net::netlink::GENERIC;

use super::message::{find, number, short};
use super::{Netlink, Request};

/// A generic message starts with its command and version.
const HEADER_BYTES: usize = 4;

// From `linux/netdev.h`.
const CMD_DEV_GET: u8 = 1;
const A_DEV_IFINDEX: u16 = 1;
const A_DEV_XDP_FEATURES: u16 = 3;
const A_DEV_XDP_ZC_MAX_SEGS: u16 = 4;
const XDP_ACT_REDIRECT: u64 = 2;
const XDP_ACT_XSK_ZEROCOPY: u64 = 8;
const XDP_ACT_RX_SG: u64 = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct XdpFeatures {
    /// Its driver runs programs, and can hand their packets to a socket.
    pub is_native: bool,
    /// A program gets packets that are longer than a page.
    pub takes_jumbo: bool,
    /// The most buffers of a packet that it sends in zero-copy mode, or 0 if it has no such mode.
    pub zero_copy_parts: u32,
}

impl XdpFeatures {
    /// It fails before Linux 6.3.
    pub fn of_device(index: u32) -> io::Result<Self> {
        let mut netlink = Netlink::of_protocol(Some(GENERIC))?;
        let mut ask = |request| {
            let reply = netlink.request(request)?.pop();
            let attributes = reply.and_then(|it| Some(it.payload.get(HEADER_BYTES..)?.to_vec()));
            io::Result::Ok(attributes.unwrap_or_default())
        };
        let command = |family, command| Request::new(family, 0, &[command, 1, 0, 0]);
        let look_up = command(libc::GENL_ID_CTRL as u16, libc::CTRL_CMD_GETFAMILY as u8);
        let family = ask(look_up.text(libc::CTRL_ATTR_FAMILY_NAME as u16, "netdev"))?;
        let family = find(&family, libc::CTRL_ATTR_FAMILY_ID as u16).and_then(|id| short(id, 0));
        let family = family.ok_or(io::ErrorKind::InvalidData)?;

        let device = ask(command(family, CMD_DEV_GET).number(A_DEV_IFINDEX, index))?;
        let features = find(&device, A_DEV_XDP_FEATURES).and_then(|bits| bits.first_chunk());
        let features = u64::from_ne_bytes(*features.ok_or(io::ErrorKind::InvalidData)?);
        let parts = find(&device, A_DEV_XDP_ZC_MAX_SEGS).and_then(|parts| number(parts, 0));
        Ok(Self {
            is_native: features & XDP_ACT_REDIRECT != 0,
            takes_jumbo: features & XDP_ACT_RX_SG != 0,
            zero_copy_parts: match features & XDP_ACT_XSK_ZEROCOPY {
                0 => 0,
                _ => parts.unwrap_or(1),
            },
        })
    }
}
