//! The test packets: UDP over IPv4, with a stamp that just fits the shortest packet.

use std::fmt;
use std::net::{Ipv4Addr, SocketAddrV4};
use std::str::FromStr;

use optiq_netns::Addresses;
use optiq_traffic::udp_headers;

use crate::sys::{HEAD, Mac, Packet};

pub const UDP_PORT: u16 = 2544;
const FIRST_SOURCE_PORT: u16 = 49152;
const ETHERNET: usize = 14;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Address {
    pub mac: Mac,
    pub ip: Ipv4Addr,
}

impl Address {
    /// For a device with no address of its own. It is in the range set aside for benchmarks.
    pub const SPARE_IP: Ipv4Addr = Ipv4Addr::new(198, 19, 0, 1);
    pub const EVERYONE: Self = Self {
        mac: [0xff; 6],
        ip: Ipv4Addr::BROADCAST,
    };
}

impl FromStr for Address {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        if let Some(host) = text.strip_prefix('h').and_then(|index| index.parse().ok()) {
            let Addresses { mac, ipv4: ip, .. } = Addresses::of_host(host);
            return Ok(Self { mac, ip });
        }
        let parse = || {
            let (mac, ip) = match text.split_once('/') {
                Some((mac, ip)) => (mac, ip.parse().ok()?),
                None => (text, Self::SPARE_IP),
            };
            let bytes = mac.split(':').map(|byte| u8::from_str_radix(byte, 16).ok());
            let mac = bytes.collect::<Option<Vec<u8>>>()?.try_into().ok()?;
            Some(Self { mac, ip })
        };
        parse().ok_or("write it like h1, 02:00:00:00:01:01 or 02:00:00:00:01:01/198.18.1.1")
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", mac_text(self.mac), self.ip)
    }
}

pub fn mac_text(mac: Mac) -> String {
    mac.map(|byte| format!("{byte:02x}")).join(":")
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u16)]
pub enum Kind {
    Data = 0x0b71,
    /// Lets a switch learn where the sender is.
    Hello,
    /// Its sequence number is the count of the flow's packets, so that a sink can see a lost tail.
    End,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stamp {
    pub kind: Kind,
    /// Drawn anew for each sender and run.
    pub sender: u32,
    pub flow: u16,
    pub sequence: u32,
    pub sent_unix_ns: u64,
}

/// A packet that no protocol takes, with the EtherType for experiments.
pub fn blank_packet(from: Mac, to: Mac, len: usize) -> Packet {
    let mut head = [0; HEAD];
    head[..6].copy_from_slice(&to);
    head[6..12].copy_from_slice(&from);
    head[12..14].copy_from_slice(&[0x88, 0xb5]);
    Packet { head, len }
}

impl Stamp {
    pub fn packet(&self, from: Address, to: Address, len: usize) -> Packet {
        let mut packet = blank_packet(from.mac, to.mac, len);
        let mut put = |at: usize, bytes: &[u8]| {
            packet.head[at..at + bytes.len()].copy_from_slice(bytes);
        };
        let from = SocketAddrV4::new(from.ip, FIRST_SOURCE_PORT + self.flow);
        put(
            12,
            &udp_headers(from, SocketAddrV4::new(to.ip, UDP_PORT), len - 12),
        );
        put(42, &(self.kind as u16).to_be_bytes());
        put(44, &self.sender.to_be_bytes());
        put(48, &self.sequence.to_be_bytes());
        put(52, &self.sent_unix_ns.to_be_bytes());
        packet
    }

    /// `None` for an IPv4 packet that is not ours, or that has changed its length on the way.
    pub fn read(packet: &Packet) -> Option<Self> {
        fn at<const N: usize>(packet: &Packet, at: usize) -> [u8; N] {
            std::array::from_fn(|place| packet.head[at + place])
        }
        let short = |place| u16::from_be_bytes(at(packet, place));
        let is_ours = packet.len >= HEAD
            && packet.len == ETHERNET + usize::from(short(16))
            && packet.head[23] == libc::IPPROTO_UDP as u8
            && short(36) == UDP_PORT;
        let mut kinds = [Kind::Data, Kind::Hello, Kind::End].into_iter();
        Some(Self {
            kind: kinds.find(|&kind| is_ours && kind as u16 == short(42))?,
            flow: short(34).wrapping_sub(FIRST_SOURCE_PORT),
            sender: u32::from_be_bytes(at(packet, 44)),
            sequence: u32::from_be_bytes(at(packet, 48)),
            sent_unix_ns: u64::from_be_bytes(at(packet, 52)),
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_stamp_survives_the_wire_but_not_truncation() {
        let stamp = Stamp {
            kind: Kind::End,
            sender: 0xdead_beef,
            flow: 3,
            sequence: u32::MAX,
            sent_unix_ns: 1 << 60,
        };
        let mut packet = stamp.packet("h0".parse().unwrap(), Address::EVERYONE, 1514);
        assert_eq!(Stamp::read(&packet), Some(stamp));
        packet.len -= 1;
        assert_eq!(Stamp::read(&packet), None);
        assert_eq!(Stamp::read(&blank_packet([2; 6], [4; 6], 60)), None);
    }

    #[test]
    fn an_address_reads_as_it_is_written() {
        let host: Address = "h10".parse().unwrap();
        assert_eq!(host.to_string(), "02:00:00:00:0a:01/198.18.10.1");
        assert_eq!(host.to_string().parse(), Ok(host));
        for text in ["", "h", "h256", "02:00", "02:00:00:00:0a:01/1.2.3"] {
            assert!(text.parse::<Address>().is_err(), "{text}");
        }
    }
}
