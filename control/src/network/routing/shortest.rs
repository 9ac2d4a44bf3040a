//! Opera's low-latency routing: a shortest path over the circuits that are lit all through the slice.

use std::sync::Arc;

use fixedbitset::FixedBitSet;

use super::{Builder, Routing, Terrain, Uplink, unreached};
use crate::network::queue::{Loss, Packet, PacketId, Packets, Queue};
use crate::network::timetable::{Slice, Step, Timetable};
use crate::{Cells, Random, Tick};

/// Slices times nodes squared. Each is a byte.
const MAX_DISTANCES: usize = 1 << 27;
const NO_PATH: u8 = u8::MAX;

struct Shortest {
    terrain: Arc<Terrain>,
    /// By row, destination and node.
    distances: Box<[u8]>,
    /// By destination and node: whether some slice has a path.
    has_path: FixedBitSet,
    /// For each node: one for each uplink, and one for packets that have no path in this slice.
    queues: Box<[Queue]>,
    /// For each node, a bit for each uplink whose queue may have packets.
    wanted: Box<[u64]>,
}

pub(super) const BUILDER: Builder = Builder { check, build };

fn check(Terrain { timetable, .. }: &Terrain) -> Result<(), String> {
    let &Timetable { rows, nodes, .. } = timetable;
    match rows * nodes * nodes {
        ..=MAX_DISTANCES => Ok(()),
        _ => Err(format!(
            "the paths between {nodes} nodes in {rows} slices are more than the limit of \
             {MAX_DISTANCES}; use fewer of either, or earliest"
        )),
    }
}

/// The peer of a circuit that is lit all through its slice.
#[inline]
fn steady_peer(step: Step, timetable: &Timetable) -> Option<usize> {
    (step.peer()).filter(|_| !step.is_new || timetable.dark == Cells(0))
}

fn build(terrain: Arc<Terrain>) -> Box<dyn Routing> {
    let (timetable, nodes) = (&terrain.timetable, terrain.shape.nodes);
    let mut distances = vec![NO_PATH; timetable.rows * nodes * nodes];
    let mut has_path = FixedBitSet::with_capacity(nodes * nodes);
    let (mut senders, mut reached) = (vec![Vec::new(); nodes], Vec::with_capacity(nodes));
    for (row, distances) in distances.chunks_mut(nodes * nodes).enumerate() {
        senders.iter_mut().for_each(Vec::clear);
        for node in 0..nodes {
            let steps = timetable.steps(row, node).iter();
            (steps.filter_map(|&step| steady_peer(step, timetable)))
                .for_each(|it| senders[it].push(node));
        }
        for (destination, distances) in distances.chunks_mut(nodes).enumerate() {
            reached.clear();
            reached.push(destination);
            distances[destination] = 0;
            let mut done = 0;
            while let Some(&node) = reached.get(done).filter(|&&it| distances[it] < NO_PATH - 1) {
                for &sender in &senders[node] {
                    if distances[sender] == NO_PATH {
                        distances[sender] = distances[node] + 1;
                        reached.push(sender);
                    }
                }
                done += 1;
            }
            has_path.extend(reached.iter().map(|node| destination * nodes + node));
        }
    }
    Box::new(Shortest {
        distances: distances.into(),
        has_path,
        wanted: vec![0; nodes].into(),
        queues: Queue::many(nodes * (timetable.uplinks + 1)),
        terrain,
    })
}

impl Routing for Shortest {
    fn route(&mut self, packet: &mut Packet, now: Tick, slice: &Slice) -> Result<&mut Queue, Loss> {
        let ((node, destination), timetable) = (packet.ends(), &self.terrain.timetable);
        let &Timetable { nodes, uplinks, .. } = timetable;
        let distances = &self.distances[(slice.row * nodes + destination) * nodes..][..nodes];
        let queues = &mut self.queues[node * (uplinks + 1)..];
        if distances[node] == NO_PATH {
            return match self.has_path[destination * nodes + node] {
                true => Ok(&mut queues[uplinks]),
                false => Err(Loss::NoRoute),
            };
        }
        // Of equal paths, each pair of ports keeps to one.
        let (steps, mut nearer) = (timetable.steps(slice.row, node), 0_u64);
        for (uplink, &step) in steps.iter().enumerate() {
            let peer = steady_peer(step, timetable).unwrap_or(node);
            nearer |= u64::from(distances[peer] < distances[node]) << uplink;
        }
        let key = [packet.input.0, packet.output.0, packet.node];
        let key = (key.into_iter()).fold(0, |key, part| key << u16::BITS | u64::from(part));
        for _ in 0..Random(key).below(nearer.count_ones() as usize) {
            nearer &= nearer - 1;
        }
        let (uplink, end) = (nearer.trailing_zeros() as usize, now + packet.cells());
        // One that is longer than a slice might be routed again for ever.
        if !timetable.lasts_until(slice, steps[uplink], end)
            && packet.cells() > timetable.slice_cells()
        {
            return Err(Loss::TooLong);
        }
        self.wanted[node] |= 1 << uplink;
        Ok(&mut queues[uplink])
    }

    fn wanted_uplinks(&self, node: usize) -> u64 {
        self.wanted[node]
    }

    fn choose(&mut self, uplink: &Uplink, packets: &mut Packets) -> Option<PacketId> {
        let queue = uplink.node * (uplink.timetable.uplinks + 1) + uplink.index;
        let id = uplink.take(&mut self.queues[queue], packets);
        self.wanted[uplink.node] &=
            !(u64::from(self.queues[queue].head().is_none()) << uplink.index);
        id
    }

    fn expire(&mut self, node: usize, slice: &Slice, take: &mut dyn FnMut(&mut Queue)) {
        let steps = self.terrain.timetable.steps(slice.row, node);
        let queues = &mut self.queues[node * (steps.len() + 1)..][..=steps.len()];
        for (uplink, queue) in queues.iter_mut().enumerate() {
            if steps.get(uplink).is_none_or(|step| step.is_new) {
                take(queue);
            }
        }
    }

    fn queues(&mut self) -> &mut [Queue] {
        &mut self.queues
    }

    fn faults(&self) -> Vec<String> {
        let Terrain {
            timetable, timing, ..
        } = &*self.terrain;
        let nodes = timetable.nodes;
        let cure = "it uses only circuits that are lit all through a slice, so choose the opera \
                    topology with 3 or more uplinks, or earliest";
        let mut faults = unreached(nodes, |from, to| self.has_path[to * nodes + from], cure);
        if faults.is_empty()
            && let Some(place) = self.distances.iter().position(|&hops| hops == NO_PATH)
        {
            faults.push(format!(
                "slice {} has no path from node {} to node {}, so such packets wait for a later \
                 slice; add an uplink to avoid that",
                place / nodes / nodes,
                place % nodes,
                place / nodes % nodes
            ));
        }
        if timetable.rows > 1 && timetable.slice_cells() < timing.full_packet {
            faults.push(super::short_slice(&self.terrain));
        }
        faults
    }
}
