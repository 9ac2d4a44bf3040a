//! RotorNet's RotorLB: direct circuits first, and what is left of them for a second hop that the peer
//! has room for.

use std::sync::Arc;

use fixedbitset::FixedBitSet;

use super::{Routing, Terrain, Uplink, unreached, within};
use crate::nodes::queue::{Loss, Packet, PacketId, Packets, Queue};
use crate::nodes::timetable::Slice;
use crate::{Cells, Tick};

/// What a node has for one destination, besides its queues.
#[derive(Clone, Copy, Default)]
struct Account {
    /// What its circuits there carry in a cycle, within the limit of a queue.
    capacity: Cells,
    /// Cells that it has accepted, and that are still on their way to it.
    coming: Cells,
}

struct RotorLb {
    terrain: Arc<Terrain>,
    /// By node and destination: its own packets, and then those that it relays.
    queues: Box<[Queue]>,
    accounts: Box<[Account]>,
    /// For each node, the destinations for which it may have packets of its own.
    has_own: Vec<FixedBitSet>,
    /// For each node, the destination that is first in turn for a relay.
    turns: Box<[usize]>,
    /// For each node, those that it has had no room for since it last sent.
    refused: Vec<FixedBitSet>,
    last_sender: Option<usize>,
}

const OWN: usize = 0;
const RELAYED: usize = 1;

pub(super) fn build(terrain: Arc<Terrain>) -> Box<dyn Routing> {
    let (timetable, nodes) = (&terrain.timetable, terrain.shape.nodes);
    let mut accounts = vec![Account::default(); nodes * nodes];
    for lighting in timetable.lightings() {
        let capacity = &mut accounts[lighting.node * nodes + lighting.peer].capacity;
        *capacity = (*capacity + lighting.cells.min(timetable.cycle_cells())).min(terrain.limit);
    }
    Box::new(RotorLb {
        queues: Queue::many(2 * nodes * nodes),
        accounts: accounts.into(),
        has_own: vec![FixedBitSet::with_capacity(nodes); nodes],
        turns: vec![0; nodes].into(),
        refused: vec![FixedBitSet::with_capacity(nodes); nodes],
        last_sender: None,
        terrain,
    })
}

impl RotorLb {
    /// The longest packet that can go by two hops.
    fn longest_relayed(&self, node: usize, destination: usize) -> Cells {
        let timetable = &self.terrain.timetable;
        let by = |peer: usize| {
            let capacity = self.accounts[peer * timetable.nodes + destination].capacity;
            let hops = [(node, peer), (peer, destination)];
            (hops.into_iter()).fold(capacity, |most, (from, to)| {
                most.min(timetable.longest(from, to))
            })
        };
        timetable.peers(node).map(by).max().unwrap_or_default()
    }

    fn accepts(&self, peer: usize, destination: usize, cells: Cells) -> bool {
        let pair = peer * self.terrain.shape.nodes + destination;
        let Account { capacity, coming } = self.accounts[pair];
        let waiting = self.queues[2 * pair + OWN].cells + self.queues[2 * pair + RELAYED].cells;
        waiting + coming + cells <= capacity
            && cells <= self.terrain.timetable.longest(peer, destination)
    }

    /// Takes one of the node's own packets for the peer to pass on. Destinations take turns.
    fn offer(&mut self, uplink: &Uplink, packets: &mut Packets) -> Option<PacketId> {
        let (&Uplink { node, peer, .. }, nodes) = (uplink, self.terrain.shape.nodes);
        let own = |destination| 2 * (node * nodes + destination) + OWN;
        let (waiting, turn, mut is_refused) = (&self.has_own[node], self.turns[node], false);
        let in_turn = waiting.ones().skip_while(|&it| it < turn);
        let destination = (in_turn.chain(waiting.ones().take_while(|&it| it < turn))).find(|&it| {
            let cells = self.queues[own(it)].head().map(|id| packets[id].cells());
            cells
                .filter(|&cells| uplink.carries(cells))
                .is_some_and(|cells| {
                    is_refused = !self.accepts(peer, it, cells);
                    !is_refused
                })
        });
        if is_refused {
            self.refused[peer].insert(node);
        }
        let destination = destination?;
        let id = self.queues[own(destination)].pop(packets)?;
        self.turns[node] = destination + 1;
        self.accounts[peer * nodes + destination].coming += packets[id].cells();
        Some(id)
    }
}

impl Routing for RotorLb {
    fn route(&mut self, packet: &mut Packet, _: Tick, _: &Slice) -> Result<&mut Queue, Loss> {
        let (node, destination) = packet.ends();
        let pair = node * self.terrain.shape.nodes + destination;
        let direct = self.terrain.timetable.longest(node, destination);
        if packet.hops > 0 {
            // It was not accepted if the routing has changed since it set out.
            let coming = &mut self.accounts[pair].coming;
            *coming -= packet.cells().min(*coming);
        }
        if packet.cells() > direct {
            within(packet, direct.max(self.longest_relayed(node, destination)))?;
        } else if packet.hops > 0 {
            return Ok(&mut self.queues[2 * pair + RELAYED]);
        }
        self.has_own[node].insert(destination);
        Ok(&mut self.queues[2 * pair + OWN])
    }

    fn choose(&mut self, uplink: &Uplink, packets: &mut Packets) -> Option<PacketId> {
        let (node, nodes) = (uplink.node, self.terrain.shape.nodes);
        let for_peer = &mut self.queues[2 * (node * nodes + uplink.peer)..];
        let id = (uplink.take(&mut for_peer[RELAYED], packets))
            .or_else(|| uplink.take(&mut for_peer[OWN], packets))
            .or_else(|| self.offer(uplink, packets))?;
        let destination = packets[id].ends().1;
        let own = &self.queues[2 * (node * nodes + destination) + OWN];
        self.has_own[node].set(destination, own.head().is_some());
        self.last_sender = Some(node);
        Some(id)
    }

    fn unblocked(&mut self) -> Option<usize> {
        let refused = &mut self.refused[self.last_sender?];
        refused.minimum().inspect(|&node| refused.remove(node))
    }

    fn queues(&mut self) -> &mut [Queue] {
        &mut self.queues
    }

    fn faults(&self) -> Vec<String> {
        let timetable = &self.terrain.timetable;
        let reaches = |from, to| {
            timetable.longest(from, to) > Cells(0) || self.longest_relayed(from, to) > Cells(0)
        };
        let cure = "it takes at most two hops, so add a circuit, or choose earliest";
        unreached(timetable.nodes, reaches, cure)
    }
}
