//! A packet waits for a circuit to its output's node.

use std::sync::Arc;

use super::{Routing, Terrain, Uplink, unreached, within};
use crate::nodes::queue::{Loss, Packet, PacketId, Packets, Queue};
use crate::nodes::timetable::Slice;
use crate::{Cells, Tick};

struct Direct {
    terrain: Arc<Terrain>,
    /// By node and peer.
    queues: Box<[Queue]>,
}

pub(super) fn build(terrain: Arc<Terrain>) -> Box<dyn Routing> {
    Box::new(Direct {
        queues: Queue::many(terrain.shape.nodes.pow(2)),
        terrain,
    })
}

impl Routing for Direct {
    fn route(&mut self, packet: &mut Packet, _: Tick, _: &Slice) -> Result<&mut Queue, Loss> {
        let ((node, destination), timetable) = (packet.ends(), &self.terrain.timetable);
        within(packet, timetable.longest(node, destination))?;
        Ok(&mut self.queues[node * timetable.nodes + destination])
    }

    fn choose(&mut self, uplink: &Uplink, packets: &mut Packets) -> Option<PacketId> {
        let queue = uplink.node * uplink.timetable.nodes + uplink.peer;
        uplink.take(&mut self.queues[queue], packets)
    }

    fn queues(&mut self) -> &mut [Queue] {
        &mut self.queues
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
