//! What the kernel knows of routes.

use std::io;
use std::net::IpAddr;

use super::link::parse_ip;
use super::message::find;
use super::{Message, Netlink, Request};

/// The length of `rtmsg`.
const HEADER: usize = 12;

impl Netlink {
    /// The destination and prefix length of each route of all tables, but for default routes.
    pub fn routes(&mut self) -> io::Result<Vec<(IpAddr, u8)>> {
        let replies = self.dump(Request::new(libc::RTM_GETROUTE, 0, &[0; HEADER]))?;
        Ok(replies.iter().filter_map(parse_route).collect())
    }
}

fn parse_route(message: &Message) -> Option<(IpAddr, u8)> {
    let (header, rest) = message.payload.split_at_checked(HEADER)?;
    Some((parse_ip(header[0], find(rest, libc::RTA_DST)?)?, header[1]))
}
