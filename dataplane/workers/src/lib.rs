//! The model between real ports, on the wall clock. Internal to optiq: no stable API.

mod activity;
mod clock;
mod context;
mod egress;
mod idle;
mod ingress;
mod layout;
mod switch;
mod tap;
mod thread;
mod worker;
mod workers;

pub use activity::Activity;
pub use clock::{Clock, WallClock};
pub use layout::{Layout, Role, StartError, Thread};
pub use switch::{Stopped, Switch};
pub use tap::{LOG_RING_BYTES, LogReader};
pub use thread::Failure;
pub use worker::Worker;
pub use workers::Workers;
