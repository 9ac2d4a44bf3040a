//! Finding and finishing the checksums that a host left to its NIC.

use super::headers::{Layer, SCTP, TCP, TCP_CHECKSUM, UDP, UDP_CHECKSUM};
use super::sum::{complement, fold, sum};
use super::{VnetHeader, long, set_word, word};

const SCTP_CHECKSUM: usize = 8;

const CRC32C: [u32; 256] = {
    let mut table = [0; 256];
    let mut step = 0;
    while step < 256 * 8 {
        let byte = step / 8;
        let crc = if step % 8 == 0 {
            byte as u32
        } else {
            table[byte]
        };
        table[byte] = (crc >> 1) ^ ((crc & 1) * 0x82f6_3b78);
        step += 1;
    }
    table
};

/// A checksum that is yet to be computed over `start..end` of a packet and put at `field`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Unfinished {
    pub(super) start: usize,
    pub(super) end: usize,
    pub(super) field: usize,
    /// SCTP has a CRC in place of the Internet checksum.
    pub(super) is_crc: bool,
}

impl Unfinished {
    /// What `header` asks for in `packet`, or `None` if that lies outside it.
    #[inline]
    pub fn requested(header: &VnetHeader, packet: &[u8]) -> Option<Self> {
        let start = usize::from(header.checksum_start);
        let offset = usize::from(header.checksum_offset);
        let is_sctp = |layer: Layer| layer.protocol == SCTP && layer.transport == start;
        let is_crc = offset == SCTP_CHECKSUM
            && Layer::outermost(packet)
                .is_some_and(|outer| is_sctp(outer) || outer.inner(packet).is_some_and(is_sctp));
        packet
            .get(start + offset..)?
            .get(..if is_crc { 4 } else { 2 })?;
        Some(Self {
            start,
            end: packet.len(),
            field: start + offset,
            is_crc,
        })
    }

    /// Tells from the bytes alone, for XDP has no flag: the field of an unfinished checksum holds
    /// the pseudo-header's sum. Finishing a right checksum of that value leaves it as it is.
    #[inline]
    pub fn detect(head: &[u8], wire_len: usize) -> Option<Self> {
        let outer = Layer::outermost(head).filter(|outer| outer.end <= wire_len)?;
        // A tunnel's own checksum already counts on the inner one being finished.
        let inner = outer
            .inner(head)
            .and_then(|inner| Self::in_layer(head, inner));
        inner.or_else(|| Self::in_layer(head, outer))
    }

    #[inline]
    fn in_layer(head: &[u8], layer: Layer) -> Option<Self> {
        let field = layer.transport
            + match layer.protocol {
                TCP => TCP_CHECKSUM,
                UDP => UDP_CHECKSUM,
                SCTP => SCTP_CHECKSUM,
                _ => return None,
            };
        let is_crc = layer.protocol == SCTP;
        let is_unfinished = if is_crc {
            field + 4 <= layer.end && long(head, field)? == 0
        } else {
            field + 2 <= layer.end && word(head, field)? == layer.pseudo_sum(head, layer.end)?
        };
        is_unfinished.then_some(Self {
            start: layer.transport,
            end: layer.end,
            field,
            is_crc,
        })
    }

    /// The checksum of the packet that consists of `parts`.
    pub fn compute<'a>(&self, parts: impl Iterator<Item = &'a [u8]>) -> u32 {
        let mut at = 0;
        let covered = parts.map(|part| {
            let place = |offset: usize| offset.saturating_sub(at).min(part.len());
            let range = place(self.start)..place(self.end);
            at += part.len();
            part.get(range).unwrap_or_default()
        });
        if self.is_crc {
            let step = |crc: u32, byte: &u8| (crc >> 8) ^ CRC32C[usize::from(crc as u8 ^ byte)];
            return !covered.flatten().fold(!0, step);
        }
        let (mut total, mut is_odd) = (0, false);
        for part in covered {
            total += sum(part) << (8 * u8::from(is_odd));
            is_odd ^= part.len() % 2 == 1;
        }
        complement(fold(total)).into()
    }

    /// Puts what [`compute`](Self::compute) gave into its field, if that is within `head`.
    pub fn store(&self, head: &mut [u8], checksum: u32) -> Option<()> {
        if self.is_crc {
            *head.get_mut(self.field..)?.first_chunk_mut()? = checksum.to_le_bytes();
            return Some(());
        }
        set_word(head, self.field, checksum as u16)
    }
}
