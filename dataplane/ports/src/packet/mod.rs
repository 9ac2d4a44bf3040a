//! The packet handle, and the memory behind it.

mod buffer;
mod handle;
#[cfg(all(test, loom))]
mod interleavings;
pub(crate) mod mapping;
#[cfg(feature = "dpdk")]
pub(crate) mod mbuf;
mod pool;
mod prefetch;
mod recycler;
mod returns;
mod size;
#[cfg(all(test, not(loom)))]
mod tests;

pub(crate) use buffer::{Chain, Fresh};
pub use handle::Packet;
pub use pool::{Allocator, Pool};
pub use recycler::Recycler;
pub(crate) use size::BufferSize;
