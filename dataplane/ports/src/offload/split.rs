//! Cutting a GSO packet into the packets that a wire would carry.

use super::headers::{
    Layer, TCP, TCP_CHECKSUM, TCP_CWR, TCP_FLAGS, TCP_LAST_FLAGS, TCP_SEQUENCE, UDP, UDP_CHECKSUM,
    UDP_HEADER,
};
use super::sum::{complement, fold, sum};
use super::vnet::{GSO_TCP_V4, GSO_TCP_V6, GSO_UDP};
use super::{Segment, Unfinished, VnetHeader, long, set_word, word};

/// More than any stack of real headers, and little enough for the first buffer of a packet.
const LONGEST_HEADERS: usize = 1024;

/// The plan for one GSO packet. Each segment is its [`parts`](Self::parts), then
/// [`patch`](Self::patch)ed, then with its checksum finished.
#[derive(Clone, Copy, Debug)]
pub struct Split {
    tunnel: Option<Layer>,
    layer: Layer,
    payload: usize,
    size: usize,
    len: usize,
    count: usize,
    has_first_only_cwr: bool,
}

impl Split {
    /// `None` if `packet` cannot be split as `header` asks.
    pub fn plan(header: &VnetHeader, packet: &[u8]) -> Option<Self> {
        Self::from_head(header, packet, packet.len())
    }

    /// As [`Self::plan`], for a packet of `len` bytes of which we have only the head.
    pub fn from_head(header: &VnetHeader, packet: &[u8], len: usize) -> Option<Self> {
        let protocol = match header.gso_type {
            GSO_TCP_V4 | GSO_TCP_V6 => TCP,
            GSO_UDP => UDP,
            _ => return None,
        };
        let outer = Layer::outermost(packet)?;
        // Only the checksum's start shows that the segments are those of a tunnel's inner packet.
        let start = usize::from(header.checksum_start);
        let (tunnel, layer) = if header.needs_checksum && start != outer.transport {
            let inner = outer
                .inner(packet)
                .filter(|inner| inner.transport == start)?;
            (Some(outer), inner)
        } else {
            (None, outer)
        };
        let transport_len = match protocol {
            TCP => Some(usize::from(packet.get(layer.transport + 12)? >> 4) * 4)
                .filter(|&len| len >= 20)?,
            _ => UDP_HEADER,
        };
        let (payload, size) = (
            layer.transport + transport_len,
            usize::from(header.gso_size),
        );
        let payload_len = len.checked_sub(payload)?;
        let fits_ip = payload + size.min(payload_len) - outer.network <= usize::from(u16::MAX);
        // An IPv6 length of zero comes with a jumbo option that no segment may carry.
        let is_jumbogram = outer.is_v6 && outer.end < outer.transport;
        let is_sound = layer.protocol == protocol && size > 0 && payload <= LONGEST_HEADERS;
        (is_sound && fits_ip && !is_jumbogram).then(|| Self {
            tunnel,
            layer,
            payload,
            size,
            len,
            count: payload_len.div_ceil(size).max(1),
            has_first_only_cwr: header.gso_ecn,
        })
    }

    /// The number of segments.
    #[inline]
    pub fn count(&self) -> usize {
        self.count
    }

    /// The bytes of headers that each segment starts with.
    #[inline]
    pub fn header_len(&self) -> usize {
        self.payload
    }

    #[inline]
    pub fn payload_of(&self, index: usize) -> std::ops::Range<usize> {
        let start = self.payload + index * self.size;
        start..self.len.min(start + self.size)
    }

    /// The headers and the payload of a segment, in the packet that was planned for.
    #[inline]
    pub fn parts<'a>(&self, packet: &'a [u8], index: usize) -> [&'a [u8]; 2] {
        [&packet[..self.payload], &packet[self.payload_of(index)]]
    }

    /// Turns a copy of the GSO packet's headers into a segment's, and says what is left to do.
    #[inline]
    pub fn patch(&self, head: &mut [u8], index: usize) -> Option<Unfinished> {
        let transport = self.layer.transport;
        let end = self.payload + self.payload_of(index).len();
        let pseudo_sum = self.layer.pseudo_sum(head, end)?;
        self.layer.resize(head, end, index as u16)?;
        let mut field = transport + UDP_CHECKSUM;
        if self.layer.protocol == TCP {
            field = transport + TCP_CHECKSUM;
            let at = transport + TCP_SEQUENCE;
            let sequence = long(head, at)?.wrapping_add((index * self.size) as u32);
            *head.get_mut(at..)?.first_chunk_mut()? = sequence.to_be_bytes();
            let flags = head.get_mut(transport + TCP_FLAGS)?;
            if index + 1 < self.count {
                *flags &= !TCP_LAST_FLAGS;
            }
            if index > 0 && self.has_first_only_cwr {
                *flags &= !TCP_CWR;
            }
        }
        set_word(head, field, pseudo_sum)?;
        if let Some(tunnel) = self.tunnel {
            tunnel.resize(head, end, index as u16)?;
            let outer_field = tunnel.transport + UDP_CHECKSUM;
            if tunnel.protocol == UDP && word(head, outer_field)? != 0 {
                set_word(head, outer_field, tunnel.pseudo_sum(head, end)?)?;
                // Once finished, the inner part sums to the complement of its pseudo-header.
                let total = sum(head.get(tunnel.transport..transport)?) + u64::from(!pseudo_sum);
                set_word(head, outer_field, complement(fold(total)))?;
            }
        }
        Some(Unfinished {
            start: transport,
            end,
            field,
            is_crc: false,
        })
    }

    /// What a [`Join`](super::Join) must know of these segments, if it can take them.
    #[inline]
    pub fn segment(&self) -> Option<Segment> {
        let is_plain = self.tunnel.is_none() && self.layer.is_plain();
        is_plain.then(|| Segment::new(&self.layer, self.payload))?
    }
}
