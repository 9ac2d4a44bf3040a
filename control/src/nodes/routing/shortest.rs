//! Opera's low-latency routing: a shortest path over the circuits that are lit all through the slice.

use std::sync::Arc;

use super::{Builder, Routing, Terrain, Uplink, unreached};
use crate::nodes::paths::{Gap, Paths};
use crate::nodes::queue::{Loss, Packet, PacketId, Packets, Queue};
use crate::nodes::timetable::{Slice, Timetable};
use crate::{Random, Tick};

const MAX_TABLE_BYTES: usize = 1 << 28;

struct Shortest {
    terrain: Arc<Terrain>,
    paths: Arc<Paths>,
    /// For each node: one for each uplink, and one for packets that have no path in this slice.
    queues: Box<[Queue]>,
    /// For each node, a bit for each uplink whose queue may have packets.
    wanted: Box<[u64]>,
}

pub(super) const BUILDER: Builder = Builder { check, build };

fn check(Terrain { timetable, .. }: &Terrain) -> Result<(), String> {
    let &Timetable { rows, nodes, .. } = timetable;
    match Paths::bytes(timetable) {
        ..=MAX_TABLE_BYTES => Ok(()),
        _ => Err(format!(
            "the paths between {nodes} nodes in {rows} slices take more than the limit of {} MiB; use \
             fewer of either, or earliest",
            MAX_TABLE_BYTES >> 20
        )),
    }
}

fn build(terrain: Arc<Terrain>) -> Box<dyn Routing> {
    let (timetable, nodes) = (&terrain.timetable, terrain.shape.nodes);
    let paths = terrain.paths.get_or_init(|| Paths::new(timetable).into());
    Box::new(Shortest {
        paths: paths.clone(),
        wanted: vec![0; nodes].into(),
        queues: Queue::many(nodes * (timetable.uplinks + 1)),
        terrain,
    })
}

impl Routing for Shortest {
    fn route(&mut self, packet: &mut Packet, now: Tick, slice: &Slice) -> Result<&mut Queue, Loss> {
        let ((node, destination), timetable) = (packet.ends(), &self.terrain.timetable);
        let uplinks = timetable.uplinks;
        let mut nearer = self.paths.nearer_uplinks(slice.row, node, destination);
        let queues = &mut self.queues[node * (uplinks + 1)..];
        if nearer == 0 {
            return match self.paths.has_path(node, destination) {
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
        let cure = "it uses only circuits that are lit all through a slice, so choose the opera \
                    topology with 3 or more uplinks, or earliest";
        let mut faults = unreached(
            timetable.nodes,
            |from, to| self.paths.has_path(from, to),
            cure,
        );
        if let Some(Gap { row, from, to }) = self.paths.first_gap.filter(|_| faults.is_empty()) {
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
