//! A network's nodes: their circuits, their queues and their routings.

mod paths;
pub(crate) mod queue;
pub(crate) mod routing;
pub(crate) mod shape;
pub(crate) mod sliced;
pub(crate) mod timetable;
mod topology;

/// The names that `routing` and `bulk_routing` may have.
pub fn routing_names() -> impl Iterator<Item = &'static str> {
    routing::ROUTINGS.iter().map(|(name, _)| *name)
}

pub fn topology_names() -> impl Iterator<Item = &'static str> {
    topology::TOPOLOGIES.iter().map(|(name, _)| *name)
}
