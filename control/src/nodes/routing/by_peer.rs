//! The queues of a routing that picks a packet's next node, and lets it wait for a circuit there.

use super::{Routing, Uplink};
use crate::Tick;
use crate::nodes::queue::{Loss, Packet, PacketId, Packets, Queue};
use crate::nodes::timetable::Slice;

pub(super) trait NextHop: Send + 'static {
    fn peer(&mut self, packet: &Packet, now: Tick) -> Result<usize, Loss>;

    /// As [`Routing::faults`].
    fn faults(&self) -> Vec<String>;
}

struct ByPeer<N> {
    next_hop: N,
    nodes: usize,
    /// By node and peer.
    queues: Box<[Queue]>,
}

pub(super) fn build(nodes: usize, next_hop: impl NextHop) -> Box<dyn Routing> {
    Box::new(ByPeer {
        next_hop,
        nodes,
        queues: Queue::many(nodes * nodes),
    })
}

impl<N: NextHop> Routing for ByPeer<N> {
    fn route(&mut self, packet: &mut Packet, now: Tick, _: &Slice) -> Result<&mut Queue, Loss> {
        let peer = self.next_hop.peer(packet, now)?;
        Ok(&mut self.queues[usize::from(packet.node) * self.nodes + peer])
    }

    fn choose(&mut self, uplink: &Uplink, packets: &mut Packets) -> Option<PacketId> {
        let queue = uplink.node * self.nodes + uplink.peer;
        uplink.take(&mut self.queues[queue], packets)
    }

    fn queues(&mut self) -> &mut [Queue] {
        &mut self.queues
    }

    fn faults(&self) -> Vec<String> {
        self.next_hop.faults()
    }
}
