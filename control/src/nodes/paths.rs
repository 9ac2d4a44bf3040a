//! The shortest paths in each slice, over the circuits that are lit all through it.

use fixedbitset::FixedBitSet;

use super::timetable::Timetable;
use crate::Cells;

const UNREACHED: u16 = u16::MAX;

/// A pair of nodes that has no path in a row.
#[derive(Clone, Copy, Debug)]
pub(super) struct Gap {
    pub row: usize,
    pub from: usize,
    pub to: usize,
}

#[derive(Debug)]
pub(super) struct Paths {
    nodes: usize,
    entry_bytes: usize,
    /// By row, destination and node: a bit for each uplink that leads nearer, in whole bytes.
    nearer: Box<[u8]>,
    /// By destination and node: whether some slice has a path.
    has_path: FixedBitSet,
    pub first_gap: Option<Gap>,
}

fn entry_bytes(timetable: &Timetable) -> usize {
    timetable.uplinks.div_ceil(u8::BITS as usize)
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

impl Paths {
    pub fn bytes(timetable: &Timetable) -> usize {
        timetable.rows * timetable.nodes.pow(2) * entry_bytes(timetable)
    }

    pub fn new(timetable: &Timetable) -> Self {
        let (nodes, width) = (timetable.nodes, entry_bytes(timetable));
        let mut nearer = vec![0; Self::bytes(timetable)];
        let (mut has_path, mut first_gap) = (FixedBitSet::with_capacity(nodes * nodes), None);
        let (mut distances, mut reached) = (vec![UNREACHED; nodes], Vec::with_capacity(nodes));
        for (row, nearer) in nearer.chunks_mut(nodes * nodes * width).enumerate() {
            let senders = steady_senders(timetable, row);
            for (to, nearer) in nearer.chunks_mut(nodes * width).enumerate() {
                distances.fill(UNREACHED);
                distances[to] = 0;
                reached.splice(.., [to]);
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
                has_path.extend(reached.iter().map(|node| to * nodes + node));
                if reached.len() < nodes && first_gap.is_none() {
                    let from = distances.iter().position(|&it| it == UNREACHED);
                    first_gap = from.map(|from| Gap { row, from, to });
                }
            }
        }
        Self {
            nodes,
            entry_bytes: width,
            nearer: nearer.into(),
            has_path,
            first_gap,
        }
    }

    /// A bit for each uplink that leads nearer.
    #[inline]
    pub fn nearer_uplinks(&self, row: usize, from: usize, to: usize) -> u64 {
        let (entry, width) = (
            (row * self.nodes + to) * self.nodes + from,
            self.entry_bytes,
        );
        let bytes = self.nearer[entry * width..][..width].iter().rev();
        bytes.fold(0, |bits, &byte| bits << u8::BITS | u64::from(byte))
    }

    /// In any slice.
    pub fn has_path(&self, from: usize, to: usize) -> bool {
        self.has_path[to * self.nodes + from]
    }
}
