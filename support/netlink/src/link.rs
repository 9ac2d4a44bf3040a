//! What the kernel knows of devices and their addresses.

use std::io;
use std::net::IpAddr;

use super::message::{find, number, short};
use super::{Message, Netlink, Request, attributes};

const IFLA_XDP_PROG_ID: u16 = 4;

/// The `ifinfomsg` that starts a link request. It sets the `IFF_` flags in `change` to `flags`.
pub fn link_header(index: u32, flags: i32, change: i32) -> [u8; 16] {
    let mut header = [0; 16];
    header[4..8].copy_from_slice(&index.to_ne_bytes());
    header[8..12].copy_from_slice(&flags.to_ne_bytes());
    header[12..].copy_from_slice(&change.to_ne_bytes());
    header
}

/// A network device.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Link {
    pub index: u32,
    pub name: String,
    /// `veth`, `bridge` and so on. Empty for a physical device.
    pub kind: String,
    pub is_ethernet: bool,
    /// It was set up.
    pub is_up: bool,
    /// It was set up and has a carrier.
    pub has_carrier: bool,
    pub mtu: u32,
    /// The index of the bridge or bond that it is in.
    pub master: Option<u32>,
    /// The index of the device in this namespace that it sends through, or of a veth's peer.
    pub lower: Option<u32>,
    /// The id of the XDP program on it.
    pub xdp_program: Option<u32>,
}

impl Link {
    /// Whether it is a NIC, real or emulated.
    pub fn is_physical(&self) -> bool {
        self.kind.is_empty()
    }
}

/// A device's counts of packets that came and were not passed on.
#[derive(Clone, Copy, Debug)]
pub struct ReceiveErrors {
    pub bad: u64,
    /// By the NIC, its driver or the network stack.
    pub dropped: u64,
    /// For lack of room in the NIC.
    pub missed: u64,
}

/// An IP address of a device.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Address {
    pub link: u32,
    pub ip: IpAddr,
    pub prefix_len: u8,
}

impl Netlink {
    /// The device of that name, if there is one.
    pub fn link(&mut self, name: &str) -> io::Result<Option<Link>> {
        if name.is_empty() || name.len() >= libc::IFNAMSIZ || name.contains('\0') {
            return Ok(None);
        }
        match self.request(get_link().text(libc::IFLA_IFNAME, name)) {
            Ok(replies) => Ok(replies.first().and_then(parse_link)),
            Err(error) if error.raw_os_error() == Some(libc::ENODEV) => Ok(None),
            Err(error) => Err(error),
        }
    }

    pub fn links(&mut self) -> io::Result<Vec<Link>> {
        let replies = self.dump(get_link())?;
        Ok(replies.iter().filter_map(parse_link).collect())
    }

    pub fn receive_errors(&mut self, index: u32) -> io::Result<ReceiveErrors> {
        let request = Request::new(libc::RTM_GETLINK, 0, &link_header(index, 0, 0));
        let errors = self.request(request)?.first().and_then(parse_errors);
        errors.ok_or(io::ErrorKind::InvalidData.into())
    }

    /// The addresses of all devices.
    pub fn addresses(&mut self) -> io::Result<Vec<Address>> {
        let replies = self.dump(Request::new(libc::RTM_GETADDR, 0, &[0; 8]))?;
        Ok(replies.iter().filter_map(parse_address).collect())
    }
}

fn get_link() -> Request {
    Request::new(libc::RTM_GETLINK, 0, &link_header(0, 0, 0))
}

fn parse_link(message: &Message) -> Option<Link> {
    let payload = &message.payload[..];
    let flags = number(payload, 8)? as i32;
    let mut link = Link {
        index: number(payload, 4)?,
        is_ethernet: short(payload, 2)? == libc::ARPHRD_ETHER,
        is_up: flags & libc::IFF_UP != 0,
        has_carrier: flags & libc::IFF_LOWER_UP != 0,
        ..Link::default()
    };
    let rest = payload.get(16..)?;
    let is_lower_here = find(rest, libc::IFLA_LINK_NETNSID).is_none();
    for (kind, value) in attributes(rest) {
        match kind {
            libc::IFLA_IFNAME => link.name = text(value),
            libc::IFLA_MTU => link.mtu = number(value, 0)?,
            libc::IFLA_MASTER => link.master = number(value, 0),
            libc::IFLA_LINK if is_lower_here => link.lower = number(value, 0),
            libc::IFLA_LINKINFO => {
                link.kind = text(find(value, libc::IFLA_INFO_KIND).unwrap_or_default());
            }
            libc::IFLA_XDP => {
                link.xdp_program = find(value, IFLA_XDP_PROG_ID).and_then(|id| number(id, 0));
            }
            _ => {}
        }
    }
    Some(link)
}

fn parse_errors(message: &Message) -> Option<ReceiveErrors> {
    let counts = find(message.payload.get(16..)?, libc::IFLA_STATS64)?;
    // By their places in `rtnl_link_stats64`.
    let count = |place: usize| Some(u64::from_ne_bytes(*counts.as_chunks().0.get(place)?));
    Some(ReceiveErrors {
        bad: count(4)?,
        dropped: count(6)?,
        missed: count(15)?,
    })
}

fn parse_address(message: &Message) -> Option<Address> {
    let (header, rest) = message.payload.split_at_checked(8)?;
    // Where both are given, IFA_ADDRESS is the far end of a point-to-point link.
    let bytes = find(rest, libc::IFA_LOCAL).or_else(|| find(rest, libc::IFA_ADDRESS))?;
    Some(Address {
        link: number(header, 4)?,
        ip: parse_ip(header[0], bytes)?,
        prefix_len: header[1],
    })
}

pub(super) fn parse_ip(family: u8, bytes: &[u8]) -> Option<IpAddr> {
    match family.into() {
        libc::AF_INET => Some(IpAddr::from(*bytes.first_chunk::<4>()?)),
        libc::AF_INET6 => Some(IpAddr::from(*bytes.first_chunk::<16>()?)),
        _ => None,
    }
}

fn text(value: &[u8]) -> String {
    String::from_utf8_lossy(value.strip_suffix(&[0]).unwrap_or(value)).into_owned()
}
