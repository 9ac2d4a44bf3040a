//! Valiant's load balancing: to any node first, and then to the right one.
//!
//! On Shale a node's number has several digits. They are spread in turn, and then put right in
//! turn. Anywhere else it is one digit.

use std::sync::Arc;

use super::{Routing, Terrain, Uplink, unreached, within};
use crate::nodes::queue::{Loss, Packet, PacketId, Packets, Queue};
use crate::nodes::timetable::Slice;
use crate::nodes::topology::shale::{self, Digits};
use crate::{Cells, Random, Tick};

struct Vlb {
    terrain: Arc<Terrain>,
    digits: Digits,
    /// Relayed packets by node and peer. A node's own are where it would be its own peer.
    queues: Box<[Queue]>,
    /// For each node, the longest packet that can leave it.
    longest: Box<[Cells]>,
}

pub(super) fn build(terrain: Arc<Terrain>) -> Box<dyn Routing> {
    let (settings, timetable, nodes) = (&terrain.settings, &terrain.timetable, terrain.shape.nodes);
    let digits = Digits::new(nodes, settings.dimensions).ok();
    let digits = digits.filter(|_| settings.topology.as_deref() == Some(shale::NAME));
    let longest = |node| {
        timetable
            .peers(node)
            .map(|it| timetable.longest(node, it))
            .max()
    };
    Box::new(Vlb {
        digits: digits.unwrap_or(Digits {
            count: 1,
            radix: nodes,
        }),
        queues: Queue::many(nodes * nodes),
        longest: (0..nodes)
            .map(|it| longest(it).unwrap_or_default())
            .collect(),
        terrain,
    })
}

impl Vlb {
    /// A packet's note is how many digits it has been through, and the dimension of the last.
    fn next_peer(&self, packet: &mut Packet) -> usize {
        let ((node, destination), digits) = (packet.ends(), self.digits);
        loop {
            let [done, last] = packet.note.map(u32::from);
            let dimension = (last + 1) % digits.count;
            packet.note = [packet.note[0].saturating_add(1), dimension as u8];
            // Taking the next free circuit here too would favour the first shifts of each phase, and
            // always moving would load some links with more than their share.
            let digit = match done < digits.count {
                true => {
                    Random(packet.order.rotate_left(u8::BITS) ^ u64::from(done)).below(digits.radix)
                }
                false => digits.get(destination, dimension),
            };
            if digit != digits.get(node, dimension) {
                return digits.with(node, dimension, digit);
            }
        }
    }
}

impl Routing for Vlb {
    fn route(&mut self, packet: &mut Packet, _: Tick, _: &Slice) -> Result<&mut Queue, Loss> {
        let node = packet.ends().0;
        let (peer, longest) = match packet.note {
            [0, _] => (node, self.longest[node]),
            _ => {
                let peer = self.next_peer(packet);
                (peer, self.terrain.timetable.longest(node, peer))
            }
        };
        within(packet, longest)?;
        Ok(&mut self.queues[node * self.terrain.shape.nodes + peer])
    }

    fn choose(&mut self, uplink: &Uplink, packets: &mut Packets) -> Option<PacketId> {
        let (&Uplink { node, peer, .. }, digits) = (uplink, self.digits);
        let queues = &mut self.queues[node * uplink.timetable.nodes..];
        uplink.take(&mut queues[peer], packets).or_else(|| {
            let id = uplink.take(&mut queues[node], packets)?;
            let dimension =
                (0..digits.count).find(|&it| digits.get(node, it) != digits.get(peer, it));
            packets[id].note = [1, dimension.unwrap_or_default() as u8];
            Some(id)
        })
    }

    fn queues(&mut self) -> &mut [Queue] {
        &mut self.queues
    }

    fn faults(&self) -> Vec<String> {
        let timetable = &self.terrain.timetable;
        unreached(
            timetable.nodes,
            |from, to| self.digits.count > 1 || timetable.longest(from, to) > Cells(0),
            "its last hop needs a circuit between each pair, so add one, or choose earliest",
        )
    }
}
