//! Networks of nodes that relay.

mod batches;
mod case;
mod exact;
mod literal;
mod losses;
mod papers;

pub use case::{Case, ROUTINGS};

/// A slot is 1 µs. The text after it goes on under `[fabric]`.
pub const MICROSECOND_SLOTS: &str = "cell_size = 125\nframe = '100us'";
