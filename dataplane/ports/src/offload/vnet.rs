//! The `virtio_net_hdr` by which the kernel and a packet socket tell each other of offloads.

const NEEDS_CHECKSUM: u8 = 1;
const GSO_ECN: u8 = 0x80;
pub(super) const GSO_TCP_V4: u8 = 1;
pub(super) const GSO_TCP_V6: u8 = 4;
pub(super) const GSO_UDP: u8 = 5;

/// What is left to do to a packet. The default is nothing.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct VnetHeader {
    pub needs_checksum: bool,
    /// The protocol by which to split it, or 0.
    pub gso_type: u8,
    /// TCP's CWR flag belongs to the first segment alone.
    pub gso_ecn: bool,
    pub header_len: u16,
    /// The payload of each segment but the last.
    pub gso_size: u16,
    pub checksum_start: u16,
    /// The place of the checksum field, from `checksum_start`.
    pub checksum_offset: u16,
}

impl VnetHeader {
    pub const LEN: usize = 10;

    #[inline]
    pub fn parse(bytes: &[u8; Self::LEN]) -> Self {
        let word = |at: usize| u16::from_ne_bytes([bytes[at], bytes[at + 1]]);
        Self {
            needs_checksum: bytes[0] & NEEDS_CHECKSUM != 0,
            gso_type: bytes[1] & !GSO_ECN,
            gso_ecn: bytes[1] & GSO_ECN != 0,
            header_len: word(2),
            gso_size: word(4),
            checksum_start: word(6),
            checksum_offset: word(8),
        }
    }

    #[inline]
    pub fn to_bytes(self) -> [u8; Self::LEN] {
        let mut bytes = [0; Self::LEN];
        bytes[0] = u8::from(self.needs_checksum) * NEEDS_CHECKSUM;
        bytes[1] = self.gso_type | (u8::from(self.gso_ecn) * GSO_ECN);
        bytes[2..4].copy_from_slice(&self.header_len.to_ne_bytes());
        bytes[4..6].copy_from_slice(&self.gso_size.to_ne_bytes());
        bytes[6..8].copy_from_slice(&self.checksum_start.to_ne_bytes());
        bytes[8..].copy_from_slice(&self.checksum_offset.to_ne_bytes());
        bytes
    }

    #[inline]
    pub fn is_gso(&self) -> bool {
        self.gso_type != 0
    }
}
