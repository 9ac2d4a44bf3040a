//! A packet waits for a circuit to its output's node.

use std::sync::Arc;

use super::by_peer::{self, NextHop};
use super::{Routing, Terrain, unreached, within};
use crate::nodes::queue::{Loss, Packet};
use crate::{Cells, Tick};

struct Direct {
    terrain: Arc<Terrain>,
}

pub(super) fn build(terrain: Arc<Terrain>) -> Box<dyn Routing> {
    by_peer::build(terrain.shape.nodes, Direct { terrain })
}

impl NextHop for Direct {
    fn peer(&mut self, packet: &Packet, _: Tick) -> Result<usize, Loss> {
        let (node, destination) = packet.ends();
        within(packet, self.terrain.timetable.longest(node, destination))?;
        Ok(destination)
    }

    fn faults(&self) -> Vec<String> {
        let timetable = &self.terrain.timetable;
        unreached(
            timetable.nodes,
            |from, to| timetable.longest(from, to) > Cells(0),
            "add a circuit between them, or choose a routing that relays, such as earliest",
        )
    }
}
