//! Counters and histograms. Each has one writer, and any thread may read.

mod counter;
mod counters;
mod histogram;
mod snapshot;

pub use counter::Counter;
pub use counters::{Counters, TimingCounters};
pub(crate) use counters::{
    DropCounters, EgressCounters, FabricCounters, IngressCounters, RowCounters, VoqCounters,
};
pub use histogram::Distribution;
pub use snapshot::{Drops, PortStats, Snapshot, VoqStats};
