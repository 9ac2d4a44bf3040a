//! A network in time: moves packets between the nodes' queues, over their uplinks.

mod batches;
mod calendar;
mod fabric;
mod laying;
mod rules;
mod uplinks;

pub use self::batches::Planned;
pub use self::fabric::{Journey, NetworkFabric, Outcomes};
pub use self::rules::NetworkRules;
pub use crate::nodes::queue::{Loss, PacketId};
pub use crate::nodes::timetable::Timetable;
pub use crate::nodes::{routing_names, topology_names};
