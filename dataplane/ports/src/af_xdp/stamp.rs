//! The prefix in which the XDP program passes on when it got a packet.
//!
//! XDP's metadata area would do the same, but not every driver and kernel allows it.

use std::hash::{BuildHasher, RandomState};
use std::num::NonZeroU64;
use std::sync::LazyLock;

use crate::packet::Fresh;
use crate::seam::Stamp;

/// The marker, and then the time on `CLOCK_MONOTONIC`.
pub const PREFIX_BYTES: usize = 2 * size_of::<u64>();

/// Tells a prefix from the start of a packet for which its driver had no room for one. No host can
/// know it.
pub static MARKER: LazyLock<u64> = LazyLock::new(|| RandomState::new().hash_one(()));

/// Takes the prefix off a packet's first buffer.
#[inline]
pub fn take(buffer: &mut Fresh) -> Stamp {
    let [marker, time, ..] = *buffer.bytes().as_chunks().0 else {
        return None;
    };
    if u64::from_ne_bytes(marker) != *MARKER {
        return None;
    }
    buffer.skip(PREFIX_BYTES);
    NonZeroU64::new(u64::from_ne_bytes(time))
}
