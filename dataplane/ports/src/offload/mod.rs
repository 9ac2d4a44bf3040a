//! The work that hosts leave to a NIC, as pure functions that take any bytes without a panic.

mod checksum;
mod headers;
mod join;
mod split;
mod sum;
#[cfg(test)]
mod tests;
mod vnet;

pub use checksum::Unfinished;
pub use headers::{ETHERNET_HEADER, VLAN_TAG, restore_tag, tag_bytes};
pub use join::{Join, Segment};
pub use split::Split;
pub use vnet::VnetHeader;

/// Some NICs stop their queue when they are given less, and any would pad it to this.
pub const SHORTEST_ON_A_WIRE: u32 = 60;

/// The big-endian word at `at`.
#[inline]
fn word(bytes: &[u8], at: usize) -> Option<u16> {
    Some(u16::from_be_bytes(*bytes.get(at..)?.first_chunk()?))
}

#[inline]
fn long(bytes: &[u8], at: usize) -> Option<u32> {
    Some(u32::from_be_bytes(*bytes.get(at..)?.first_chunk()?))
}

#[inline]
fn set_word(bytes: &mut [u8], at: usize, value: u16) -> Option<()> {
    *bytes.get_mut(at..)?.first_chunk_mut()? = value.to_be_bytes();
    Some(())
}
