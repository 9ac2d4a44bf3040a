//! The few header fields that the switch reads or writes.

use std::net::IpAddr;

const ETHERNET_HEADER: usize = 14;
const IPV4: u16 = 0x0800;
const IPV6: u16 = 0x86dd;
const VLAN_TPIDS: [u16; 3] = [0x8100, 0x88a8, 0x9100];
const MAX_VLAN_TAGS: usize = 4;
/// The ECN field's value for "congestion experienced" (RFC 3168). 0 is "not capable".
const CE: u8 = 0b11;

/// An Ethernet address, its first byte lowest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct Mac(pub u64);

impl Mac {
    #[inline]
    pub fn new(bytes: [u8; 6]) -> Self {
        let [a, b, c, d, e, f] = bytes;
        Self(u64::from_le_bytes([a, b, c, d, e, f, 0, 0]))
    }

    /// A packet's destination and source.
    #[inline]
    pub fn of(packet: &[u8]) -> Option<(Self, Self)> {
        let header = packet.first_chunk::<ETHERNET_HEADER>()?;
        Some((
            Self::new(*header.first_chunk()?),
            Self::new(*header[6..].first_chunk()?),
        ))
    }

    /// Whether it can be one host's address.
    #[inline]
    pub fn is_station(self) -> bool {
        self.0 & 1 == 0 && self.0 != 0
    }
}

enum IpHeader {
    V4(usize),
    V6(usize),
}

/// Finds a whole IP header behind any VLAN tags.
#[inline]
fn ip_header(packet: &[u8]) -> Option<IpHeader> {
    for start in (ETHERNET_HEADER..).step_by(4).take(MAX_VLAN_TAGS + 1) {
        let ethertype = u16::from_be_bytes(*packet.get(start - 2..)?.first_chunk()?);
        if VLAN_TPIDS.contains(&ethertype) {
            continue;
        }
        return match (ethertype, packet.get(start)? >> 4, packet.len() - start) {
            (IPV4, 4, 20..) => Some(IpHeader::V4(start)),
            (IPV6, 6, 40..) => Some(IpHeader::V6(start)),
            _ => None,
        };
    }
    None
}

#[inline]
pub(super) fn ip_destination(packet: &[u8]) -> Option<IpAddr> {
    Some(match ip_header(packet)? {
        IpHeader::V4(start) => IpAddr::from(*packet[start + 16..].first_chunk::<4>()?),
        IpHeader::V6(start) => IpAddr::from(*packet[start + 24..].first_chunk::<16>()?),
    })
}

/// The differentiated services code point of an IP packet.
#[inline]
pub fn dscp(bytes: &[u8]) -> Option<u8> {
    let traffic_class = match ip_header(bytes)? {
        IpHeader::V4(start) => bytes[start + 1],
        IpHeader::V6(start) => bytes[start] << 4 | bytes[start + 1] >> 4,
    };
    Some(traffic_class >> CE.count_ones())
}

/// Marks an ECN-capable packet, and says whether it did.
pub fn mark_congestion(bytes: &mut [u8]) -> bool {
    match ip_header(bytes) {
        Some(IpHeader::V4(start)) if !matches!(bytes[start + 1] & CE, 0 | CE) => {
            let added = u32::from(CE - (bytes[start + 1] & CE));
            bytes[start + 1] |= CE;
            // Updated, not computed anew, so that a wrong checksum stays wrong.
            let field = &mut bytes[start + 10..start + 12];
            let sum = u32::from(!u16::from_be_bytes([field[0], field[1]])) + added;
            field.copy_from_slice(&(!((sum + (sum >> 16)) as u16)).to_be_bytes());
            true
        }
        Some(IpHeader::V6(start)) if !matches!(bytes[start + 1] >> 4 & CE, 0 | CE) => {
            bytes[start + 1] |= CE << 4;
            true
        }
        _ => false,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn folded_sum(header: &[u8]) -> u32 {
        let sum: u32 = header
            .chunks(2)
            .map(|word| u32::from(word[0]) << 8 | u32::from(word[1]))
            .sum();
        sum % 0xffff
    }

    fn marked(bytes: &[u8]) -> (bool, Vec<u8>) {
        let mut bytes = bytes.to_vec();
        (mark_congestion(&mut bytes), bytes)
    }

    #[test]
    fn marking_ipv4_keeps_every_checksum_as_right_or_wrong_as_it_was() {
        let mut bytes = [0; 38];
        bytes[12..19].copy_from_slice(&[0x81, 0, 0, 7, 0x08, 0, 0x45]);
        for ecn in 0..4 {
            for checksum in (0..=u16::MAX).step_by(257).chain([1, 2, 0xfffe]) {
                bytes[19] = 0xb8 | ecn;
                bytes[28..30].copy_from_slice(&checksum.to_be_bytes());
                let (changed, after) = marked(&bytes);
                assert_eq!(changed, ecn == 1 || ecn == 2);
                assert_eq!(after[19], if ecn == 0 { 0xb8 } else { 0xbb });
                assert_eq!(folded_sum(&after[18..]), folded_sum(&bytes[18..]));
            }
        }
    }

    #[test]
    fn marking_ipv6_changes_two_bits_alone() {
        let mut bytes = [0; 54];
        bytes[12..16].copy_from_slice(&[0x86, 0xdd, 0x6b, 0xa5]);
        let mut expected = bytes.to_vec();
        expected[15] = 0xb5;
        assert_eq!(marked(&bytes), (true, expected));
        assert!(!marked(&bytes[..53]).0);
    }
}
