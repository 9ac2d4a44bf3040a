//! The sizes of buffer that AF_XDP takes.

use super::buffer::Slot;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum BufferSize {
    Small = 2048,
    Large = 4096,
}

impl BufferSize {
    pub const ALL: [Self; 2] = [Self::Small, Self::Large];

    #[inline(always)]
    pub const fn bytes(self) -> usize {
        self as usize
    }

    /// The packet bytes in a buffer: AF_XDP keeps the first 256 for itself.
    #[inline(always)]
    pub const fn capacity(self) -> usize {
        self.bytes() - 256
    }

    /// The number of the buffer that has an address, and the address's place in it.
    #[inline(always)]
    pub fn locate(self, address: usize) -> (usize, usize) {
        (
            address >> self.bytes().trailing_zeros(),
            address & (self.bytes() - 1),
        )
    }

    /// The memory that one buffer costs.
    pub fn cost(self) -> usize {
        self.bytes() + size_of::<Slot>() + 2 * size_of::<u32>()
    }
}
