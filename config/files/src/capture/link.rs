//! Turns the packets of each link type into Ethernet packets.
//!
//! Other link types do not record the destination's MAC address. Both addresses are then made from
//! the IP addresses, so that a switch can learn them.

use pcap_file::DataLink;

pub const ETHERNET_HEADER: usize = 14;
const IPV4: u16 = 0x0800;
const IPV6: u16 = 0x86dd;
const VLAN_TAGS: [u16; 2] = [0x8100, 0x88a8];
/// Below this an EtherType is the length of an 802.3 frame.
const FIRST_ETHERTYPE: u16 = 0x0600;
const BROADCAST: Mac = [0xff; 6];
/// The first byte of a locally administered address of one station.
const LOCAL: u8 = 2;
/// Linux's packet type for a link-layer broadcast.
const TO_ALL: u8 = 1;

type Mac = [u8; 6];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Link {
    Ethernet,
    /// Linux's SLL, which `tcpdump -i any` writes.
    Cooked,
    CookedV2,
    /// An IP packet after so many bytes.
    Ip(usize),
}

impl Link {
    pub fn new(link: DataLink) -> Result<Self, String> {
        match u32::from(link) {
            1 => Ok(Self::Ethernet),
            113 => Ok(Self::Cooked),
            276 => Ok(Self::CookedV2),
            // Raw IP, by its numbers on each system, and as IPv4 or IPv6 alone.
            12 | 14 | 101 | 228 | 229 => Ok(Self::Ip(0)),
            // The BSDs' loopback.
            0 | 108 => Ok(Self::Ip(4)),
            number => Err(format!(
                "its link type is {link:?} ({number}); capture Ethernet, Linux cooked or raw IP packets"
            )),
        }
    }

    pub fn header_bytes(self) -> usize {
        match self {
            Self::Ethernet => ETHERNET_HEADER,
            Self::Cooked => 16,
            Self::CookedV2 => 20,
            Self::Ip(bytes) => bytes,
        }
    }

    /// `None` if too little was captured to tell the protocol.
    pub fn to_ethernet(self, packet: &[u8], length: usize) -> Option<Vec<u8>> {
        if self == Self::Ethernet {
            return Some(packet.to_vec());
        }
        let (header, payload) = packet.split_at_checked(self.header_bytes())?;
        let (protocol, is_broadcast, sender) = match self {
            Self::Cooked => (word(header, 14)?, header[1] == TO_ALL, &header[6..12]),
            Self::CookedV2 => (word(header, 0)?, header[10] == TO_ALL, &header[12..18]),
            _ => {
                let protocol = if payload.first()? >> 4 == 6 {
                    IPV6
                } else {
                    IPV4
                };
                (protocol, false, &[0; 6][..])
            }
        };
        let [source, destination] =
            addresses(protocol, payload).unwrap_or([sender.try_into().ok()?, BROADCAST]);
        let destination = if is_broadcast { BROADCAST } else { destination };
        let ethertype = match protocol {
            FIRST_ETHERTYPE.. => protocol,
            _ => (length - header.len()).min(usize::from(FIRST_ETHERTYPE) - 1) as u16,
        };
        Some([&destination[..], &source, &ethertype.to_be_bytes(), payload].concat())
    }
}

fn word(bytes: &[u8], at: usize) -> Option<u16> {
    Some(u16::from_be_bytes(*bytes.get(at..)?.first_chunk()?))
}

/// The MAC addresses for an IP packet's source and destination.
fn addresses(mut protocol: u16, mut payload: &[u8]) -> Option<[Mac; 2]> {
    while VLAN_TAGS.contains(&protocol) {
        (protocol, payload) = (word(payload, 2)?, &payload[4..]);
    }
    let v4 = |at: usize| {
        Some(match *payload.get(at..)?.first_chunk()? {
            [255, 255, 255, 255] => BROADCAST,
            [224..240, b, c, d] => [0x01, 0x00, 0x5e, b & 0x7f, c, d],
            [a, b, c, d] => [LOCAL, 0, a, b, c, d],
        })
    };
    let v6 = |at: usize| {
        let address: [u8; 16] = *payload.get(at..)?.first_chunk()?;
        // FNV-1a, since hosts may differ in their prefixes alone.
        let step = |hash: u64, &byte: &u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
        let [.., a, b, c, d, e] = address
            .iter()
            .fold(0xcbf2_9ce4_8422_2325, step)
            .to_be_bytes();
        Some(match address {
            [0xff, .., a, b, c, d] => [0x33, 0x33, a, b, c, d],
            _ => [LOCAL, a, b, c, d, e],
        })
    };
    match protocol {
        IPV4 => Some([v4(12)?, v4(16)?]),
        IPV6 => Some([v6(8)?, v6(24)?]),
        _ => None,
    }
}
