//! The test packets. Every byte follows from a packet's shape and number, so none has to be kept.

use std::hash::{BuildHasher, RandomState};
use std::net::{Ipv4Addr, SocketAddrV4};

use optiq_ports::offload::{ETHERNET_HEADER, VLAN_TAG};
use optiq_traffic::{UDP_HEADERS, udp_headers};

pub type Mac = [u8; 6];
/// A VLAN tag as it is on the wire.
pub type Tag = [u8; VLAN_TAG];

const ADDRESSES: usize = 2 * size_of::<Mac>();
const MOST_TAGS: usize = 2;
/// The sender's marker, the round, and the number in that round.
const MARKER: usize = 8;
const STAMP: usize = MARKER + 2 * size_of::<u32>();
const FIRST_SOURCE_PORT: u16 = 49152;
const DISCARD_PORT: u16 = 9;
/// Packets take their payloads from so many places in the filler.
const FILLER_STARTS: usize = 251;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape {
    /// What a report calls packets of this kind.
    pub kind: &'static str,
    /// With its tags, and without the FCS.
    pub len: usize,
    /// `None` for the far port's own address.
    pub group: Option<Mac>,
    pub tags: &'static [Tag],
    /// The packets of a flow must stay in order.
    pub flow: u16,
}

impl Shape {
    pub const fn plain(len: usize) -> Self {
        Self {
            kind: "plain",
            len,
            group: None,
            tags: &[],
            flow: 0,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stamp {
    pub round: u32,
    pub number: u32,
}

/// How a packet differs from the one that was sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Change {
    TagStripped,
    Length(usize),
    /// The first that differs.
    Byte(usize),
}

/// The packets of one direction.
pub struct Packets {
    /// The sending end: 0 or 1.
    end: u8,
    marker: [u8; MARKER],
    filler: Vec<u8>,
    bytes: Vec<u8>,
}

impl Packets {
    pub fn new(end: u8, mtu: usize) -> Self {
        let random = RandomState::new();
        let filler = (0..mtu + ETHERNET_HEADER + FILLER_STARTS).map(|at| random.hash_one(at) as u8);
        Self {
            end,
            marker: random.hash_one(()).to_be_bytes(),
            filler: filler.collect(),
            bytes: Vec::new(),
        }
    }

    pub fn make(&mut self, shape: Shape, stamp: Stamp) -> &[u8] {
        // Locally administered, and in the range of addresses that is set aside for benchmarks.
        let mac = |end| [0x02, 0, 0, 0, 0xfe, end];
        let ip =
            |network, port| SocketAddrV4::new(Ipv4Addr::new(198, network, 254, 1 + self.end), port);
        let (from, to) = (ip(18, FIRST_SOURCE_PORT + shape.flow), ip(19, DISCARD_PORT));
        let bytes = &mut self.bytes;
        bytes.clear();
        bytes.extend_from_slice(&shape.group.unwrap_or(mac(1 - self.end)));
        bytes.extend_from_slice(&mac(self.end));
        bytes.extend_from_slice(shape.tags.as_flattened());
        bytes.extend_from_slice(&udp_headers(from, to, shape.len - bytes.len()));
        bytes.extend_from_slice(&self.marker);
        bytes.extend_from_slice(&stamp.round.to_be_bytes());
        bytes.extend_from_slice(&stamp.number.to_be_bytes());
        let filler = &self.filler[stamp.number as usize % FILLER_STARTS..];
        bytes.extend_from_slice(&filler[..shape.len - bytes.len()]);
        bytes
    }

    /// `None` for a packet that is not ours. It may have lost its tags, or gained one.
    pub fn stamp_of(&self, packet: &[u8]) -> Option<Stamp> {
        (0..=MOST_TAGS + 1).find_map(|tags| {
            let stamp = packet
                .get(ADDRESSES + tags * VLAN_TAG + UDP_HEADERS..)?
                .get(..STAMP)?;
            let &[round, number] = stamp.strip_prefix(&self.marker)?.as_chunks().0 else {
                return None;
            };
            let [round, number] = [round, number].map(u32::from_be_bytes);
            Some(Stamp { round, number })
        })
    }

    pub fn change_in(&mut self, packet: &[u8], shape: Shape, stamp: Stamp) -> Option<Change> {
        let sent = self.make(shape, stamp);
        if packet == sent {
            return None;
        }
        let without = |tags: usize| &sent[ADDRESSES + tags * VLAN_TAG..];
        let is_stripped = (1..=shape.tags.len()).any(|tags| packet[ADDRESSES..] == *without(tags));
        Some(if is_stripped {
            Change::TagStripped
        } else if packet.len() != sent.len() {
            Change::Length(packet.len())
        } else {
            Change::Byte(packet.iter().zip(sent).take_while(|(a, b)| a == b).count())
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_change_to_any_byte_is_seen() {
        let mut packets = Packets::new(0, 200);
        let (shape, stamp) = (
            Shape::plain(214),
            Stamp {
                round: 3,
                number: 250,
            },
        );
        let sent = packets.make(shape, stamp).to_vec();
        assert_eq!(packets.stamp_of(&sent), Some(stamp));
        assert_eq!(packets.change_in(&sent, shape, stamp), None);
        for at in 0..sent.len() {
            let mut changed = sent.clone();
            changed[at] ^= 1;
            assert_eq!(
                packets.change_in(&changed, shape, stamp),
                Some(Change::Byte(at))
            );
        }
        assert_eq!(
            packets.change_in(&sent[..99], shape, stamp),
            Some(Change::Length(99))
        );
        assert_eq!(packets.stamp_of(&sent[..57]), None);
        assert_eq!(Packets::new(0, 200).stamp_of(&sent), None);
    }
}
