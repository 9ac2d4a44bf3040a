//! Configuration files, units and validation. Internal to optiq: no stable API.
#![forbid(unsafe_code)]

mod config;
mod declare;
mod document;
mod error;
mod fixed;
mod given;
mod network;
mod read;
mod rows;
mod settings;
mod table;
pub mod text;
mod time_flow;
pub mod units;
mod values;

pub use config::Config;
pub use error::ConfigError;
pub use fixed::{FixedSchedule, Span, Step};
pub use rows::{DARK, MAX_SCHEDULE_ENTRIES, Rows, Slices};
pub use settings::{
    Destination, Driver, FIXED, Fabric, IDEAL, Idle, MAX_HOPS, MAX_LIVE_PORTS, MAX_PORTS, Network,
    PacketSwitch, Port, Release, Route, Runtime, TABLE,
};
pub use time_flow::{TimeFlow, TimeFlowTable};
