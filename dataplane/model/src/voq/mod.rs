//! Virtual output queues. An input's [`Row`] writes their descriptors into its [`Store`], and each
//! output reads the [`Run`]s that it is granted.

mod buffers;
mod chunks;
mod row;
mod run;
mod store;

pub(crate) use buffers::Buffers;
pub(crate) use row::Row;
pub(crate) use run::{Progress, Run};
pub(crate) use store::{Place, Store, Stretch};

use crate::sizing::Sizing;

/// The memory of one input's VOQs.
pub(crate) fn row_bytes(sizing: &Sizing, ports: usize) -> usize {
    Store::bytes(sizing)
        + chunks::Chunks::bytes(sizing)
        + buffers::Buffers::bytes(sizing)
        + ports * size_of::<row::Voq>()
}
