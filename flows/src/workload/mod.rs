//! Flows that are made, not read. Their ids are their numbers from 0.

mod collective;
mod poisson;

pub use collective::{Collective, Pattern};
pub use poisson::{Poisson, mean_bytes};
