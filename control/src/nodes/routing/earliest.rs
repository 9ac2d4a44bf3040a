//! The path, with waits, that arrives first in an empty network; of those, one with the fewest hops.
//!
//! That depends on a packet's length and its exact time, so each node searches anew for each packet.

use std::sync::Arc;

use fixedbitset::FixedBitSet;

use super::by_peer::{self, NextHop};
use super::{Routing, Terrain, unreached};
use crate::nodes::queue::{Loss, Packet};
use crate::{Cells, Tick};

const UNREACHED: Label = Label {
    ready: Tick(u64::MAX),
    first_hop: None,
};

/// The first way that the search has found to a node.
#[derive(Clone, Copy)]
struct Label {
    ready: Tick,
    first_hop: Option<usize>,
}

struct Earliest {
    terrain: Arc<Terrain>,
    /// For each node, those that some path reaches.
    reached: Vec<FixedBitSet>,
    labels: Box<[Label]>,
    /// The nodes that the search's last hop reached sooner than before.
    improved: FixedBitSet,
    frontier: Vec<(usize, Label)>,
}

pub(super) fn build(terrain: Arc<Terrain>) -> Box<dyn Routing> {
    let nodes = terrain.shape.nodes;
    let mut reached = vec![FixedBitSet::with_capacity(nodes); nodes];
    (0..nodes).for_each(|node| reached[node].extend(terrain.timetable.peers(node)));
    for relay in 0..nodes {
        let onward = reached[relay].clone();
        (reached.iter_mut().filter(|it| it[relay])).for_each(|it| it.union_with(&onward));
    }
    let earliest = Earliest {
        reached,
        labels: vec![UNREACHED; nodes].into(),
        improved: FixedBitSet::with_capacity(nodes),
        frontier: Vec::with_capacity(nodes),
        terrain,
    };
    by_peer::build(nodes, earliest)
}

impl Earliest {
    /// Searches a hop at a time, and takes a longer path only if it arrives sooner.
    fn first_hop(&mut self, packet: &Packet, now: Tick) -> Option<usize> {
        let (start, destination) = packet.ends();
        self.labels.fill(UNREACHED);
        self.labels[start].ready = now;
        self.improved.clear();
        self.improved.insert(start);
        let hops_left = self.terrain.shape.hop_limit.saturating_sub(packet.hops);
        for _ in 0..hops_left.max(1) {
            self.frontier.clear();
            (self.frontier).extend(self.improved.ones().map(|node| (node, self.labels[node])));
            if self.frontier.is_empty() {
                break;
            }
            self.improved.clear();
            // The soonest first, since what they find cuts the others' searches short.
            (self.frontier).sort_unstable_by_key(|&(node, label)| (label.ready, node));
            for place in 0..self.frontier.len() {
                self.leave(self.frontier[place], destination, packet.cells());
            }
        }
        self.labels[destination].first_hop
    }

    /// Tries each circuit of a node in the next cycle.
    fn leave(&mut self, (node, label): (usize, Label), destination: usize, cells: Cells) {
        let Terrain {
            timetable,
            timing,
            shape,
            ..
        } = &*self.terrain;
        if shape.ready_at_peer(label.ready, cells, timing) >= self.labels[destination].ready {
            return;
        }
        let mut slice = timetable.slice_at(label.ready);
        for waited in 0..=timetable.rows {
            for &step in timetable.steps(slice.row, node) {
                let Some(peer) = step.peer().filter(|_| step.is_new || waited == 0) else {
                    continue;
                };
                let start = slice.lit_from(step).max(label.ready);
                let to_beat = self.labels[peer].ready.min(self.labels[destination].ready);
                if start + cells < to_beat
                    && timetable.lasts_until(&slice, step, start + cells)
                    && cells <= timetable.longest(node, peer)
                    && let ready = shape.ready_at_peer(start, cells, timing)
                    && ready < to_beat
                {
                    let first_hop = label.first_hop.or(Some(peer));
                    self.labels[peer] = Label { ready, first_hop };
                    self.improved.insert(peer);
                }
            }
            if slice.end + cells >= self.labels[destination].ready {
                return;
            }
            slice = timetable.slice_after(&slice);
        }
    }
}

impl NextHop for Earliest {
    fn peer(&mut self, packet: &Packet, now: Tick) -> Result<usize, Loss> {
        let (node, destination) = packet.ends();
        if !self.reached[node][destination] {
            return Err(Loss::NoRoute);
        }
        // The search ends early only if it has run out of circuits.
        (self.first_hop(packet, now)).ok_or_else(|| match self.improved.is_clear() {
            true => Loss::TooLong,
            false => Loss::HopLimit,
        })
    }

    fn faults(&self) -> Vec<String> {
        let reaches = |from: usize, to| self.reached[from][to];
        unreached(
            self.reached.len(),
            reaches,
            "add a circuit that leads there",
        )
    }
}
