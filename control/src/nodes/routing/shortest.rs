//! Opera's low-latency routing: a shortest path over the circuits that are lit all through the slice.

use std::sync::Arc;

use fixedbitset::FixedBitSet;

use super::{Builder, Routing, Terrain, Uplink, unreached};
use crate::nodes::queue::{Loss, Packet, PacketId, Packets, Queue};
use crate::nodes::timetable::{Slice, Timetable};
use crate::{Cells, Random, Tick};

const MAX_TABLE_BYTES: usize = 1 << 28;
const UNREACHED: u16 = u16::MAX;

struct Shortest {
    terrain: Arc<Terrain>,
    /// By row, destination and node: a bit for each uplink that leads nearer, in whole bytes.
    nearer: Box<[u8]>,
    /// By destination and node: whether some slice has a path.
    has_path: FixedBitSet,
    /// For each node: one for each uplink, and one for packets that have no path in this slice.
    queues: Box<[Queue]>,
    /// For each node, a bit for each uplink whose queue may have packets.
    wanted: Box<[u64]>,
}

pub(super) const BUILDER: Builder = Builder { check, build };

fn entry_bytes(timetable: &Timetable) -> usize {
    timetable.uplinks.div_ceil(u8::BITS as usize)
}

fn check(Terrain { timetable, .. }: &Terrain) -> Result<(), String> {
    let &Timetable { rows, nodes, .. } = timetable;
    match rows * nodes * nodes * entry_bytes(timetable) {
        ..=MAX_TABLE_BYTES => Ok(()),
        _ => Err(format!(
            "the paths between {nodes} nodes in {rows} slices take more than the limit of {} MiB; use \
             fewer of either, or earliest",
            MAX_TABLE_BYTES >> 20
        )),
    }
}

/// For each node, those that are lit to it all through a row, and their uplinks.
fn steady_senders(timetable: &Timetable, row: usize) -> Vec<Vec<(usize, usize)>> {
    let mut senders = vec![Vec::new(); timetable.nodes];
    for node in 0..timetable.nodes {
        for (uplink, step) in timetable.steps(row, node).iter().enumerate() {
            if let Some(peer) = (step.peer()).filter(|_| !step.is_new || timetable.dark == Cells(0))
            {
                senders[peer].push((node, uplink));
            }
        }
    }
    senders
}

fn build(terrain: Arc<Terrain>) -> Box<dyn Routing> {
    let (timetable, nodes) = (&terrain.timetable, terrain.shape.nodes);
    let width = entry_bytes(timetable);
    let mut nearer = vec![0; timetable.rows * nodes * nodes * width];
    let mut has_path = FixedBitSet::with_capacity(nodes * nodes);
    let (mut distances, mut reached) = (vec![UNREACHED; nodes], Vec::with_capacity(nodes));
    for (row, nearer) in nearer.chunks_mut(nodes * nodes * width).enumerate() {
        let senders = steady_senders(timetable, row);
        for (destination, nearer) in nearer.chunks_mut(nodes * width).enumerate() {
            distances.fill(UNREACHED);
            distances[destination] = 0;
            reached.splice(.., [destination]);
            let mut done = 0;
            while let Some(&node) = reached.get(done) {
                let distance = distances[node] + 1;
                for &(sender, uplink) in &senders[node] {
                    if distances[sender] == UNREACHED {
                        distances[sender] = distance;
                        reached.push(sender);
                    }
                    nearer[sender * width + uplink / 8] |=
                        u8::from(distances[sender] == distance) << (uplink % 8);
                }
                done += 1;
            }
            has_path.extend(reached.iter().map(|node| destination * nodes + node));
        }
    }
    Box::new(Shortest {
        nearer: nearer.into(),
        has_path,
        wanted: vec![0; nodes].into(),
        queues: Queue::many(nodes * (timetable.uplinks + 1)),
        terrain,
    })
}

impl Shortest {
    #[inline]
    fn nearer_uplinks(&self, row: usize, node: usize, destination: usize) -> u64 {
        let (timetable, width) = (
            &self.terrain.timetable,
            entry_bytes(&self.terrain.timetable),
        );
        let entry = (row * timetable.nodes + destination) * timetable.nodes + node;
        let bytes = self.nearer[entry * width..][..width].iter().rev();
        bytes.fold(0, |bits, &byte| bits << u8::BITS | u64::from(byte))
    }
}

impl Routing for Shortest {
    fn route(&mut self, packet: &mut Packet, now: Tick, slice: &Slice) -> Result<&mut Queue, Loss> {
        let ((node, destination), timetable) = (packet.ends(), &self.terrain.timetable);
        let &Timetable { nodes, uplinks, .. } = timetable;
        let mut nearer = self.nearer_uplinks(slice.row, node, destination);
        let queues = &mut self.queues[node * (uplinks + 1)..];
        if nearer == 0 {
            return match self.has_path[destination * nodes + node] {
                true => Ok(&mut queues[uplinks]),
                false => Err(Loss::NoRoute),
            };
        }
        // Of equal paths, each pair of ports keeps to one.
        let key = [packet.input.0, packet.output.0, packet.node];
        let key = (key.into_iter()).fold(0, |key, part| key << u16::BITS | u64::from(part));
        for _ in 0..Random(key).below(nearer.count_ones() as usize) {
            nearer &= nearer - 1;
        }
        let (uplink, end) = (nearer.trailing_zeros() as usize, now + packet.cells());
        // One that is longer than a slice might be routed again for ever.
        if end > slice.end
            && !timetable.lasts_until(slice, timetable.steps(slice.row, node)[uplink], end)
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
        let pairs = (0..nodes).flat_map(|to| (0..nodes).map(move |from| (from, to)));
        let mut entries =
            (0..timetable.rows).flat_map(|row| pairs.clone().map(move |pair| (row, pair)));
        if faults.is_empty()
            && let Some((row, (from, to))) = entries
                .find(|&(row, (from, to))| from != to && self.nearer_uplinks(row, from, to) == 0)
        {
            faults.push(format!(
                "slice {row} has no path from node {from} to node {to}, so such packets wait for a later \
                 slice; add an uplink to avoid that"
            ));
        }
        if timetable.rows > 1 && timetable.slice_cells() < timing.full_packet {
            faults.push(super::short_slice(&self.terrain));
        }
        faults
    }
}
