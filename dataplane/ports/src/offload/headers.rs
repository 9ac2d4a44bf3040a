//! Finding the IP and transport headers of a packet, also inside a tunnel.

use super::sum::{fold, sum};
use super::{set_word, word};

pub const ETHERNET_HEADER: usize = 14;
pub const VLAN_TAG: usize = 4;
const MAC_ADDRESSES: usize = 12;

const ETHERNET: u16 = 0x6558;
const IPV4: u16 = 0x0800;
const IPV6: u16 = 0x86dd;

pub(super) const TCP: u8 = 6;
pub(super) const UDP: u8 = 17;
pub(super) const SCTP: u8 = 132;
const IP_IN_IP: u8 = 4;
const IPV6_IN_IP: u8 = 41;
const GRE: u8 = 47;
const HOP_BY_HOP: u8 = 0;
const ROUTING: u8 = 43;
const DESTINATION_OPTIONS: u8 = 60;

pub(super) const UDP_HEADER: usize = 8;
pub(super) const UDP_LEN: usize = 4;
pub(super) const UDP_CHECKSUM: usize = 6;
pub(super) const TCP_SEQUENCE: usize = 4;
pub(super) const TCP_FLAGS: usize = 13;
pub(super) const TCP_CHECKSUM: usize = 16;
/// FIN and PSH, which belong to the last segment of a GSO packet.
pub(super) const TCP_LAST_FLAGS: u8 = 0x09;
pub(super) const TCP_CWR: u8 = 0x80;

/// The bytes of VLAN tags that follow the MAC addresses.
#[inline]
pub fn tag_bytes(packet: &[u8]) -> usize {
    let mut at = MAC_ADDRESSES;
    while let Some(0x8100 | 0x88a8) = word(packet, at) {
        at += VLAN_TAG;
    }
    at - MAC_ADDRESSES
}

/// Turns four spare bytes followed by a packet into that packet with a VLAN tag.
pub fn restore_tag(spare_and_packet: &mut [u8], protocol: u16, control: u16) -> Option<()> {
    let start = spare_and_packet.get_mut(..MAC_ADDRESSES + VLAN_TAG)?;
    start.copy_within(VLAN_TAG.., 0);
    set_word(start, MAC_ADDRESSES, protocol)?;
    set_word(start, MAC_ADDRESSES + 2, control)
}

/// An IP header that is no fragment's, and what it carries. Places count from the packet's start.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Layer {
    pub is_v6: bool,
    pub protocol: u8,
    pub network: usize,
    /// The final destination address, which a routing header may hold.
    pub destination: usize,
    pub transport: usize,
    /// Where the header says that the IP packet ends.
    pub end: usize,
}

impl Layer {
    #[inline]
    pub fn outermost(packet: &[u8]) -> Option<Self> {
        Self::after_ethernet(packet, 0)
    }

    #[inline]
    fn after_ethernet(packet: &[u8], start: usize) -> Option<Self> {
        let ethertype = start + MAC_ADDRESSES + tag_bytes(packet.get(start..)?);
        Self::at(packet, ethertype + 2, word(packet, ethertype)?)
    }

    #[inline]
    fn at(packet: &[u8], network: usize, ethertype: u16) -> Option<Self> {
        match ethertype {
            IPV4 => Self::v4(packet, network),
            IPV6 => Self::v6(packet, network),
            _ => None,
        }
    }

    #[inline]
    fn v4(packet: &[u8], network: usize) -> Option<Self> {
        let header: &[u8; 20] = packet.get(network..)?.first_chunk()?;
        let is_fragment = word(header, 6)? & 0x3fff != 0;
        (matches!(header[0], 0x45..=0x4f) && !is_fragment).then_some(Self {
            is_v6: false,
            protocol: header[9],
            network,
            destination: network + 16,
            transport: network + usize::from(header[0] & 0xf) * 4,
            end: network + usize::from(word(header, 2)?),
        })
    }

    fn v6(packet: &[u8], network: usize) -> Option<Self> {
        let header: &[u8; 40] = packet.get(network..)?.first_chunk()?;
        let mut layer = Self {
            is_v6: true,
            protocol: header[6],
            network,
            destination: network + 24,
            transport: network + 40,
            end: network + 40 + usize::from(word(header, 4)?),
        };
        while let HOP_BY_HOP | ROUTING | DESTINATION_OPTIONS = layer.protocol {
            let &[next, len, kind, hops_left] = packet.get(layer.transport..)?.first_chunk()?;
            // Mobile IPv6 and segment routing both list the final destination first.
            if layer.protocol == ROUTING && hops_left > 0 && matches!(kind, 2 | 4) {
                layer.destination = layer.transport + 8;
            }
            layer.protocol = next;
            layer.transport += (usize::from(len) + 1) * 8;
        }
        (header[0] >> 4 == 6).then_some(layer)
    }

    /// What this layer carries, if it looks like a VXLAN, Geneve, GRE or IP-in-IP tunnel.
    ///
    /// UDP tunnels run on any port, so they are known by an inner packet of just the right length.
    #[inline]
    pub fn inner(&self, packet: &[u8]) -> Option<Self> {
        let (start, ethertype) = match self.protocol {
            IP_IN_IP => (self.transport, IPV4),
            IPV6_IN_IP => (self.transport, IPV6),
            GRE => match word(packet, self.transport)? {
                0 => (self.transport + 4, word(packet, self.transport + 2)?),
                0x2000 => (self.transport + 8, word(packet, self.transport + 2)?),
                _ => return None,
            },
            UDP => {
                let tunnel = self.transport + UDP_HEADER;
                match (*packet.get(tunnel)?, word(packet, tunnel + 2)?) {
                    (options @ ..0x40, ethertype @ (ETHERNET | IPV4 | IPV6)) => {
                        (tunnel + 8 + usize::from(options) * 4, ethertype)
                    }
                    (0x08 | 0x88, _) => (tunnel + 8, ETHERNET),
                    _ => return None,
                }
            }
            _ => return None,
        };
        let inner = match ethertype {
            ETHERNET => Self::after_ethernet(packet, start),
            _ => Self::at(packet, start, ethertype),
        };
        inner.filter(|inner| inner.end == self.end)
    }

    /// It has neither options nor extension headers.
    #[inline]
    pub fn is_plain(&self) -> bool {
        self.transport - self.network == if self.is_v6 { 40 } else { 20 }
    }

    /// The sum of the pseudo-header, were the IP packet to end at `end`.
    #[inline]
    pub fn pseudo_sum(&self, packet: &[u8], end: usize) -> Option<u16> {
        let addresses = if self.is_v6 {
            sum(packet.get(self.network + 8..)?.first_chunk::<16>()?)
                + sum(packet.get(self.destination..)?.first_chunk::<16>()?)
        } else {
            sum(packet.get(self.network + 12..)?.first_chunk::<8>()?)
        };
        let len = end.checked_sub(self.transport)? as u64;
        Some(fold(addresses + u64::from(self.protocol) + len))
    }

    /// Makes the IP header, and UDP's, those of a packet that ends at `end` and was sent `later`
    /// packets after this one.
    #[inline]
    pub fn resize(&self, packet: &mut [u8], end: usize, later: u16) -> Option<()> {
        let len_from = |start: usize| u16::try_from(end.checked_sub(start)?).ok();
        if self.protocol == UDP {
            set_word(packet, self.transport + UDP_LEN, len_from(self.transport)?)?;
        }
        let header = packet.get_mut(self.network..self.transport)?;
        if self.is_v6 {
            return set_word(header, 4, len_from(self.network + 40)?);
        }
        let (old_len, old_id) = (word(header, 2)?, word(header, 4)?);
        let (len, id) = (len_from(self.network)?, old_id.wrapping_add(later));
        // An update as in RFC 1624, so that a wrong checksum stays wrong.
        let terms = [!word(header, 10)?, !old_len, !old_id, len, id];
        set_word(header, 2, len)?;
        set_word(header, 4, id)?;
        set_word(header, 10, !fold(terms.into_iter().map(u64::from).sum()))
    }
}
