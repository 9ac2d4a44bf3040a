//! Demand, schedules, schedulers, frame timing and overload. Internal to optiq: no stable API.
//!
//! Nothing here does I/O or reads a clock.
#![forbid(unsafe_code)]

mod batch;
pub mod bits;
mod bound;
mod cycle;
mod demand;
mod fixed;
mod grant;
mod matrix;
mod model;
pub mod network;
mod nodes;
mod packet_path;
mod random;
mod scale;
mod schedule;

pub mod schedulers;
mod timing;
mod units;

pub use batch::{Packets, Plan, Planner, SchedulerFault, ends_around};
pub use bound::lower_bound;
pub use cycle::Cycle;
pub use demand::DemandWriter;
pub use demand::{Demand, DemandError, Entry};
pub use fixed::FixedFabric;
pub use grant::{Grant, Pace};
pub use model::{Model, PacketSwitch, Scheduling, VoqLimits, scheduler_names};
pub use random::Random;
pub use schedule::{Circuit, Configuration, Schedule};
pub use schedulers::{Constraints, Scheduler};
pub use timing::Timing;
pub use units::{Cells, Path, PortId, Slot, Slots, Tick};
