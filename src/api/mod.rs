//! The stable library. What is public here can never change, so every type is opaque.

mod error;
mod schedulers;
mod settings;
mod simulation;
mod summary;
mod switch;

pub use error::Error;
pub use schedulers::{optimal, scheduler, scheduler_names};
pub use settings::Settings;
pub use simulation::{Packet, Simulation, Workload};
pub use summary::Summary;
pub use switch::{Switch, SwitchBuilder};
