//! Networks: nodes with several uplinks, which relay packets for each other.

mod batches;
mod calendar;
mod fabric;
mod laying;
mod queue;
mod routing;
mod rules;
mod shape;
mod sliced;
mod timetable;
mod topology;
mod uplinks;

pub use self::batches::Planned;
pub use self::fabric::{Journey, NetworkFabric, Outcomes};
pub use self::queue::{Loss, PacketId};
pub use self::rules::NetworkRules;
pub use self::shape::NetworkShape;
pub use self::sliced::Sliced;
pub use self::timetable::Timetable;

/// The names that `routing` and `bulk_routing` may have.
pub fn routing_names() -> impl Iterator<Item = &'static str> + Clone {
    routing::ROUTINGS.iter().map(|(name, _)| *name)
}

pub fn topology_names() -> impl Iterator<Item = &'static str> + Clone {
    topology::TOPOLOGIES.iter().map(|(name, _)| *name)
}
