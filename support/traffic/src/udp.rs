//! The headers of UDP over IPv4.

use std::net::SocketAddrV4;

const ETHERTYPE: usize = 2;
const IPV4: usize = 20;
/// The EtherType, and the headers of IPv4 and UDP.
pub const UDP_HEADERS: usize = ETHERTYPE + IPV4 + 8;

/// `len` counts from the EtherType. The UDP checksum is left out, as IPv4 allows.
pub fn udp_headers(from: SocketAddrV4, to: SocketAddrV4, len: usize) -> [u8; UDP_HEADERS] {
    const DONT_FRAGMENT: u8 = 0x40;
    const TIME_TO_LIVE: u8 = 64;
    const UDP: u8 = 17;
    let mut headers = [0; UDP_HEADERS];
    let mut put = |at: usize, bytes: &[u8]| headers[at..at + bytes.len()].copy_from_slice(bytes);
    put(0, &[0x08, 0x00, 0x45]);
    put(4, &((len - ETHERTYPE) as u16).to_be_bytes());
    put(8, &[DONT_FRAGMENT, 0, TIME_TO_LIVE, UDP]);
    put(14, &from.ip().octets());
    put(18, &to.ip().octets());
    put(22, &from.port().to_be_bytes());
    put(24, &to.port().to_be_bytes());
    put(26, &((len - ETHERTYPE - IPV4) as u16).to_be_bytes());
    let checksum = !sum(&headers[ETHERTYPE..ETHERTYPE + IPV4]);
    headers[12..14].copy_from_slice(&checksum.to_be_bytes());
    headers
}

fn sum(header: &[u8]) -> u16 {
    let words = header.as_chunks().0.iter();
    let sum: u32 = words.map(|word| u32::from(u16::from_be_bytes(*word))).sum();
    let folded = (sum & 0xffff) + (sum >> 16);
    (folded + (folded >> 16)) as u16
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_known_header_has_its_known_checksum() {
        let [from, to] = ["192.168.0.1:1", "192.168.0.199:2"].map(|it| it.parse().unwrap());
        assert_eq!(
            udp_headers(from, to, ETHERTYPE + 0x73)[12..14],
            [0xb8, 0x61]
        );
    }
}
