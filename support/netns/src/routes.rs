//! Routes and neighbours of a device, over netlink.

use std::io;
use std::net::IpAddr;
use std::time::Duration;

use optiq_netlink::Request;

use crate::device::{Device, encode};

const REPLACE: i32 = libc::NLM_F_CREATE | libc::NLM_F_REPLACE;
const NTF_EXT_LEARNED: u8 = 0x10;
const RTAX_LOCK: u16 = 1;
const RTAX_RTO_MIN: u16 = 13;
/// IPv4 then replaces the route that came with the address, and IPv6 comes before it.
const FIRST_PRIORITY: [u32; 2] = [0, 1];

impl Device {
    /// Puts a network on this device's own link, with a least timeout for TCP if one is given.
    pub fn route(&self, network: IpAddr, len: u8, least_rto: Option<Duration>) -> io::Result<()> {
        let (family, octets) = encode(network);
        let (table, origin, scope) = (
            libc::RT_TABLE_MAIN,
            libc::RTPROT_STATIC,
            libc::RT_SCOPE_LINK,
        );
        let header = [
            family,
            len,
            0,
            0,
            table,
            origin,
            scope,
            libc::RTN_UNICAST,
            0,
            0,
            0,
            0,
        ];
        let mut request = Request::new(libc::RTM_NEWROUTE, REPLACE, &header)
            .attribute(libc::RTA_DST, &octets)
            .number(libc::RTA_OIF, self.link()?.index)
            .number(
                libc::RTA_PRIORITY,
                FIRST_PRIORITY[usize::from(network.is_ipv6())],
            );
        if let Some(time) = least_rto {
            request = request.nested(libc::RTA_METRICS, |metrics| {
                (metrics.number(RTAX_LOCK, 1 << RTAX_RTO_MIN))
                    .number(RTAX_RTO_MIN, time.as_millis() as u32)
            });
        }
        self.send(request)
    }

    /// Makes empty entries for neighbours, which ARP and neighbour discovery fill as usual.
    ///
    /// The kernel allows 1,024 entries for all namespaces together, and does not count those that
    /// are marked as learned elsewhere. Permanent ones would stop the ARP from which a switch learns.
    pub fn expect_neighbours(&self, addresses: impl Iterator<Item = IpAddr>) -> io::Result<()> {
        let (index, mut netlink) = (self.link()?.index, self.netlink()?);
        for (family, octets) in addresses.map(encode) {
            let request = Request::new(libc::RTM_NEWNEIGH, REPLACE, &[family, 0, 0, 0])
                .raw(&index.to_ne_bytes())
                .raw(&libc::NUD_NONE.to_ne_bytes())
                .raw(&[NTF_EXT_LEARNED, 0]);
            netlink.request(request.attribute(libc::NDA_DST, &octets))?;
        }
        Ok(())
    }
}
