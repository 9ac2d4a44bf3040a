//! Ports, buffers, classifier, queues, workers and counters. Internal to optiq: no stable API.

mod classifier;
mod drops;
pub mod live;
mod model;
mod observer;
pub mod packet;
pub mod ports;
mod prefetch;
mod simulation;
mod sizing;
mod stats;
mod voq;

pub use classifier::{Classifier, Routes, Verdict};
pub use drops::DropReason;
pub use model::Change;
pub use observer::{FrameRecord, FrameView, Observer, Record};
pub use packet::Packet;
pub use simulation::Simulation;
pub use sizing::Sizing;
pub use stats::{Counters, Distribution, Drops, PortStats, Snapshot, VoqStats};
