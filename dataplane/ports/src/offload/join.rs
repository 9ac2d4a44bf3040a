//! Joining segments back into a GSO packet that the kernel would cut into the very same bytes.

use super::headers::{
    Layer, TCP, TCP_CHECKSUM, TCP_CWR, TCP_FLAGS, TCP_LAST_FLAGS, TCP_SEQUENCE, UDP, UDP_CHECKSUM,
};
use super::vnet::{GSO_TCP_V4, GSO_TCP_V6, GSO_UDP};
use super::{Unfinished, VnetHeader, long, set_word, word};

/// The kernel's limits on a GSO packet. The count is UDP's, on the oldest kernels.
const MOST_BYTES: usize = u16::MAX as usize;
const MOST_SEGMENTS: usize = 64;

/// The layout of a GSO segment whose checksum is unfinished.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Segment {
    transport: u8,
    payload: u8,
    is_v6: bool,
    is_tcp: bool,
}

impl Segment {
    /// The most bytes of headers that a segment has.
    pub const LONGEST_HEADERS: usize = u8::MAX as usize;

    #[inline]
    pub(super) fn new(plain: &Layer, payload: usize) -> Option<Self> {
        Some(Self {
            transport: plain.transport.try_into().ok()?,
            payload: payload.try_into().ok()?,
            is_v6: plain.is_v6,
            is_tcp: plain.protocol == TCP,
        })
    }

    #[inline]
    pub fn header_len(self) -> usize {
        self.payload.into()
    }

    #[inline]
    pub fn unfinished(self, wire_len: usize) -> Unfinished {
        let start = usize::from(self.transport);
        Unfinished {
            start,
            end: wire_len,
            field: start + self.checksum_offset(),
            is_crc: false,
        }
    }

    #[inline]
    fn checksum_offset(self) -> usize {
        if self.is_tcp {
            TCP_CHECKSUM
        } else {
            UDP_CHECKSUM
        }
    }

    #[inline]
    fn layer(self, end: usize) -> Layer {
        let transport = usize::from(self.transport);
        let (header, address) = if self.is_v6 { (40, 16) } else { (20, 4) };
        Layer {
            is_v6: self.is_v6,
            protocol: if self.is_tcp { TCP } else { UDP },
            network: transport - header,
            destination: transport - address,
            transport,
            end,
        }
    }
}

/// A run of segments that follow one another.
#[derive(Debug)]
pub struct Join<'a> {
    first: &'a [u8],
    segment: Segment,
    size: usize,
    count: usize,
    len: usize,
    last_flags: u8,
}

impl<'a> Join<'a> {
    /// Starts a run, unless nothing could follow this segment.
    #[inline]
    pub fn start(head: &'a [u8], segment: Segment, wire_len: usize) -> Option<Self> {
        let first = head.get(..segment.header_len())?;
        let size = wire_len.checked_sub(first.len()).filter(|&size| size > 0)?;
        let flags = usize::from(segment.transport) + TCP_FLAGS;
        let is_alone = segment.is_tcp && first[flags] & (TCP_LAST_FLAGS | TCP_CWR) != 0;
        (!is_alone).then_some(Self {
            first,
            segment,
            size,
            count: 1,
            len: wire_len,
            last_flags: 0,
        })
    }

    /// Adds the segment if it is the next of the run, and alike in all else, ECN marks included.
    #[inline]
    pub fn push(&mut self, head: &[u8], segment: Segment, wire_len: usize) -> bool {
        let size = wire_len.saturating_sub(self.first.len());
        let is_open = self.last_flags == 0 && self.len == self.first.len() + self.count * self.size;
        let fits = self.count < MOST_SEGMENTS && self.len + size <= MOST_BYTES;
        if !(is_open && fits && segment == self.segment && (1..=self.size).contains(&size)) {
            return false;
        }
        let Some(last_flags) = self.flags_if_next(head) else {
            return false;
        };
        self.last_flags = last_flags;
        self.count += 1;
        self.len += size;
        true
    }

    /// The FIN and PSH flags of `next`, if its headers are otherwise those of the next segment.
    #[inline]
    fn flags_if_next(&self, next: &[u8]) -> Option<u8> {
        let (first, next) = (self.first, next.get(..self.first.len())?);
        let same = |from: usize, to: usize| first[from..to] == next[from..to];
        let Layer {
            network, transport, ..
        } = self.segment.layer(0);
        let ports_end = transport + 4;
        let ip_follows = if self.segment.is_v6 {
            same(0, network + 4) && same(network + 6, ports_end)
        } else {
            let id = word(first, network + 4)?.wrapping_add(self.count as u16);
            word(next, network + 4)? == id
                && same(0, network + 2)
                && same(network + 6, network + 10)
                && same(network + 12, ports_end)
        };
        if !self.segment.is_tcp {
            return ip_follows.then_some(0);
        }
        let (sequence, flags) = (transport + TCP_SEQUENCE, transport + TCP_FLAGS);
        let sent = (self.count * self.size) as u32;
        let tcp_follows = long(next, sequence)? == long(first, sequence)?.wrapping_add(sent)
            && same(sequence + 4, flags)
            && next[flags] & !TCP_LAST_FLAGS == first[flags]
            && same(flags + 1, transport + TCP_CHECKSUM)
            && same(transport + TCP_CHECKSUM + 2, first.len());
        (ip_follows && tcp_follows).then_some(next[flags] & TCP_LAST_FLAGS)
    }

    /// The segments in the run.
    #[inline]
    pub fn count(&self) -> usize {
        self.count
    }

    /// Writes the headers that go before the segments' payloads at the start of `headers`.
    pub fn write_headers(&self, headers: &mut [u8]) -> Option<VnetHeader> {
        let Segment { is_tcp, is_v6, .. } = self.segment;
        let headers = headers.get_mut(..self.first.len())?;
        headers.copy_from_slice(self.first);
        let layer = self.segment.layer(self.len);
        layer.resize(headers, self.len, 0)?;
        let pseudo_sum = layer.pseudo_sum(headers, self.len)?;
        set_word(headers, self.segment.unfinished(self.len).field, pseudo_sum)?;
        if is_tcp {
            headers[layer.transport + TCP_FLAGS] |= self.last_flags;
        }
        Some(VnetHeader {
            needs_checksum: true,
            gso_type: match (is_tcp, is_v6) {
                (true, false) => GSO_TCP_V4,
                (true, true) => GSO_TCP_V6,
                (false, _) => GSO_UDP,
            },
            gso_ecn: false,
            header_len: self.segment.payload.into(),
            gso_size: self.size as u16,
            checksum_start: self.segment.transport.into(),
            checksum_offset: self.segment.checksum_offset() as u16,
        })
    }
}
