//! Cuts the packets that a host left to its NIC (TSO, GSO), or got from it joined (GRO).
//!
//! A capture does not record how large the pieces were. A TCP connection's handshake tells, and
//! otherwise the lengths of the capture's large packets must.

use std::collections::HashMap;

use optiq_ports::offload::{ETHERNET_HEADER, Split, VnetHeader, tag_bytes};

const STANDARD_MTU: usize = 1500;
const LARGEST_MTU: usize = 9216;
const USUAL_MTUS: [usize; 4] = [STANDARD_MTU, 9000, 9001, LARGEST_MTU];
/// An MTU is believed if one large packet in so many is made of whole segments of it.
const LEAST_SHARE: u64 = 10;
/// Later handshakes are not kept, which bounds the memory.
const MAX_CONNECTIONS: usize = 1 << 20;
/// How far into a packet a tunnel's TCP header is looked for.
const LONGEST_HEADERS: u16 = 256;

const TCP: u8 = 6;
const UDP: u8 = 17;
const SYN: u8 = 0x02;
/// virtio's numbers. `Split` takes the first for TCP over either version of IP.
const GSO_TCP: u8 = 1;
const GSO_UDP: u8 = 5;

/// The address and port of each end, the lower first.
type Connection = [([u8; 16], [u8; 2]); 2];

/// What the captures show of the MTUs of their links.
pub struct Mtus {
    agreed: HashMap<Connection, usize>,
    by_port: Vec<Lengths>,
}

/// Of one capture's packets above the standard MTU.
#[derive(Clone, Copy, Default)]
struct Lengths {
    count: u64,
    /// For each of the usual MTUs, the packets that are made of whole segments of it.
    multiples: [u64; USUAL_MTUS.len()],
    exceed_any_mtu: bool,
}

impl Mtus {
    pub fn new(ports: usize) -> Self {
        Self {
            agreed: HashMap::new(),
            by_port: vec![Lengths::default(); ports],
        }
    }

    /// `head` is what was captured of a packet of `wire_len` bytes.
    pub fn observe(&mut self, port: usize, head: &[u8], wire_len: usize) {
        let Some(ip) = Ip::of(head) else { return };
        if let Some((connection, mtu)) = ip.connection().zip(ip.offered_mtu())
            && self.agreed.len() < MAX_CONNECTIONS
        {
            let agreed = self.agreed.entry(connection).or_insert(mtu);
            *agreed = mtu.min(*agreed);
        }
        if let Some(large) = Large::of(&ip, head, wire_len) {
            let lengths = &mut self.by_port[port];
            lengths.count += 1;
            lengths.exceed_any_mtu |= wire_len - ip.start > LARGEST_MTU;
            for (multiples, mtu) in lengths.multiples.iter_mut().zip(USUAL_MTUS) {
                let payload = wire_len - large.headers;
                *multiples += u64::from(
                    large
                        .segment_size(mtu)
                        .is_some_and(|size| payload.is_multiple_of(size)),
                );
            }
        }
    }

    /// What is done to a port's large packets, if it has any.
    pub fn warning(&self, port: usize) -> Option<String> {
        let lengths = self.by_port[port];
        let otherwise = match lengths.likely_mtu() {
            Some(mtu) => format!("to an MTU of {mtu}"),
            None => "not at all".to_owned(),
        };
        let count = lengths.count;
        (count > 0).then(|| {
            format!(
                "{count} of its packets exceed an MTU of {STANDARD_MTU}, as with jumbo frames or \
                 offloads; they are cut as their handshake says, and with none {otherwise}"
            )
        })
    }

    /// The head and the length of each packet that a wire would carry, unless it would carry this one.
    pub fn cut(&self, port: usize, head: &[u8], wire_len: usize) -> Option<Vec<(Vec<u8>, usize)>> {
        let ip = Ip::of(head)?;
        let large = Large::of(&ip, head, wire_len)?;
        let agreed = ip
            .connection()
            .and_then(|connection| self.agreed.get(&connection).copied());
        let size = large.segment_size(agreed.or(self.by_port[port].likely_mtu())?)?;
        let request = VnetHeader {
            gso_size: size.try_into().ok()?,
            ..large.request
        };
        let mut whole = head.to_vec();
        whole.resize(wire_len, 0);
        let split = Split::plan(&request, &whole).filter(|split| split.count() > 1)?;
        let segment = |index: usize| {
            let mut bytes = split.parts(&whole, index).concat();
            let (length, unfinished) = (bytes.len(), split.patch(&mut bytes, index)?);
            let checksum = unfinished.compute(std::iter::once(&bytes[..]));
            unfinished.store(&mut bytes, checksum)?;
            // What the snap length cut off stays unknown.
            bytes.truncate(
                head.len()
                    .saturating_sub(index * size)
                    .max(large.headers.min(head.len())),
            );
            Some((bytes, length))
        };
        (0..split.count()).map(segment).collect()
    }
}

impl Lengths {
    fn likely_mtu(&self) -> Option<usize> {
        let (multiples, mtu) = self.multiples.into_iter().zip(USUAL_MTUS).max()?;
        if multiples > 0 && multiples * LEAST_SHARE >= self.count {
            return Some(mtu);
        }
        self.exceed_any_mtu.then_some(STANDARD_MTU)
    }
}

/// A TCP or UDP packet above the standard MTU.
struct Large {
    request: VnetHeader,
    /// Where the IP header and the payload start.
    ip_start: usize,
    headers: usize,
}

impl Large {
    fn of(ip: &Ip, head: &[u8], wire_len: usize) -> Option<Self> {
        if wire_len <= ip.start + STANDARD_MTU {
            return None;
        }
        let request = |gso_type, start: Option<u16>| VnetHeader {
            gso_type,
            gso_ecn: true,
            gso_size: 1,
            needs_checksum: start.is_some(),
            checksum_start: start.unwrap_or(0),
            ..VnetHeader::default()
        };
        // `Split` finds a tunnel's TCP header only if it is told where that starts.
        let tunnelled = (0..LONGEST_HEADERS)
            .step_by(2)
            .map(|start| request(GSO_TCP, Some(start)));
        let plain = [request(GSO_TCP, None)].into_iter();
        let udp = (ip.protocol == UDP).then(|| request(GSO_UDP, None));
        plain.chain(tunnelled).chain(udp).find_map(|request| {
            // With one byte to a segment, their number is the payload's length.
            let payload = Split::from_head(&request, head, wire_len).map_or(1, |it| it.count());
            (payload > 1).then_some(Self {
                request,
                ip_start: ip.start,
                headers: wire_len - payload,
            })
        })
    }

    fn segment_size(&self, mtu: usize) -> Option<usize> {
        (self.ip_start + mtu)
            .checked_sub(self.headers)
            .filter(|&size| size > 0)
    }
}

/// The outermost IP header of a packet.
struct Ip<'a> {
    start: usize,
    protocol: u8,
    /// Its length without options.
    fixed_bytes: usize,
    addresses: &'a [u8],
    payload: &'a [u8],
}

impl<'a> Ip<'a> {
    fn of(packet: &'a [u8]) -> Option<Self> {
        let start = ETHERNET_HEADER + tag_bytes(packet);
        let (ethertype, ip) = packet.get(start - 2..)?.split_first_chunk()?;
        let (fixed_bytes, protocol, addresses, length) = match u16::from_be_bytes(*ethertype) {
            0x0800 => (20, 9, 12..20, usize::from(ip.first()? & 0xf) * 4),
            0x86dd => (40, 6, 8..40, 40),
            _ => return None,
        };
        Some(Self {
            start,
            protocol: *ip.get(protocol)?,
            fixed_bytes,
            addresses: ip.get(addresses)?,
            payload: ip.get(length..)?,
        })
    }

    fn connection(&self) -> Option<Connection> {
        let ports: &[u8; 4] = self
            .payload
            .first_chunk()
            .filter(|_| self.protocol == TCP)?;
        let length = self.addresses.len() / 2;
        let mut ends = [0, 1].map(|end| {
            let mut address = [0; 16];
            address[..length].copy_from_slice(&self.addresses[end * length..][..length]);
            (address, [ports[2 * end], ports[2 * end + 1]])
        });
        ends.sort_unstable();
        Some(ends)
    }

    /// The MTU that goes with the maximum segment size in a SYN.
    fn offered_mtu(&self) -> Option<usize> {
        const TCP_HEADER: usize = 20;
        /// Leaves room for data beside the longest options.
        const LEAST_MSS: usize = 88;
        let &[offset, flags] = self.payload.get(12..)?.first_chunk()?;
        let header = &self.payload[..self.payload.len().min(usize::from(offset >> 4) * 4)];
        let mut options = header.get(TCP_HEADER..).filter(|_| flags & SYN != 0)?;
        loop {
            options = match *options {
                [2, 4, high, low, ..] => {
                    let mss = usize::from(u16::from_be_bytes([high, low]));
                    return Some(mss.max(LEAST_MSS) + TCP_HEADER + self.fixed_bytes);
                }
                [1, ..] => &options[1..],
                [2..=255, length @ 2..=255, ..] => options.get(usize::from(length)..)?,
                _ => return None,
            };
        }
    }
}
