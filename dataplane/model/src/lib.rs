//! The switch itself, as step functions that are given the time. Internal to optiq: no stable API.
//!
//! It moves descriptors, never bytes, and has no I/O and no clock. Each [`Input`], [`Control`] and
//! each [`Output`] may run on a thread of its own, or a [`Simulation`] steps them all.
#![forbid(unsafe_code)]

mod classifier;
mod control;
mod descriptor;
mod drops;
mod handover;
mod input;
#[cfg(all(test, loom))]
mod interleavings;
mod line;
mod observer;
mod output;
mod parts;
mod simulation;
mod sizing;
mod stats;
mod sync;
mod voq;

pub use classifier::{Classifier, Routes, Verdict, dscp, mark_congestion};
pub use control::{Change, Control, Mailbox};
pub use descriptor::{Handle, PacketMemory, Train};
pub use drops::DropReason;
pub use input::Input;
pub use observer::{FrameRecord, FrameView, Observer, Record};
pub use output::{Departure, Output};
pub use parts::{Parts, abandon};
pub use simulation::Simulation;
pub use sizing::{BURST, LIVE_LINE_QUEUE, Sizing};
pub use stats::{
    Counter, Counters, Distribution, Drops, PortStats, Snapshot, TimingCounters, VoqStats,
};
pub use sync::ring;
