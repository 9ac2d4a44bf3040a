//! Opera's expanders, which change one uplink at a time (Mellette et al., NSDI 2020).
//!
//! A seed gives the same schedule in every release, so the order of the draws must never change.

use optiq_config::{MAX_SCHEDULE_ENTRIES, Network};

use super::{Matching, Rows};
use crate::Random;

/// Bounds the search for an order in which every slice is connected, in steps along a circuit.
const SEARCH_STEPS: usize = 1 << 25;
/// Fewer matchings than this cannot connect more than two nodes.
const LEAST_CONNECTING: usize = 2;

pub(super) fn build(network: &Network) -> Result<Rows, String> {
    let &Network { nodes, uplinks, .. } = network;
    let rows = (nodes.next_multiple_of(2) - 1).next_multiple_of(uplinks);
    if rows * nodes * uplinks > MAX_SCHEDULE_ENTRIES {
        return Err(format!(
            "{rows} slices of {nodes} nodes with {uplinks} uplinks are more than the limit of \
             {MAX_SCHEDULE_ENTRIES} entries; use fewer nodes or uplinks"
        ));
    }
    let mut random = Random(network.seed);
    let matchings = split_pairs(nodes, &mut random);
    // Each uplink has the same number, so a few matchings may come twice.
    let mut order: Vec<usize> = (0..rows).map(|place| place % matchings.len()).collect();
    random.shuffle(&mut order);
    if uplinks > LEAST_CONNECTING {
        connect(&mut order, &matchings, uplinks - 1, &mut random);
    }
    // In row r, uplink r mod k takes the r-th matching, and holds it for k slices.
    let held = |row: usize, uplink| order[(row + rows - (row + uplinks - uplink) % uplinks) % rows];
    let held = (0..rows).flat_map(|row| (0..uplinks).map(move |uplink| held(row, uplink)));
    Ok(Rows {
        held: held.collect(),
        matchings,
    })
}

/// Splits all pairs of nodes into two-way matchings, by Dinitz and Stinson's hill climbing. A round
/// robin with shuffled names would make worse expanders, since its matchings commute.
fn split_pairs(nodes: usize, random: &mut Random) -> Vec<Matching> {
    // With an odd number, the partner of one more node is dark.
    let even = nodes.next_multiple_of(2);
    let split = std::iter::repeat_with(|| Split::climb(even, random))
        .flatten()
        .next();
    let peer = |node: usize, peer: usize| if peer < nodes { peer } else { node } as u16;
    let matching = |peers: &[usize]| (0..nodes).map(|node| peer(node, peers[node])).collect();
    split
        .unwrap_or_default()
        .chunks(even)
        .map(matching)
        .collect()
}

const NONE: usize = usize::MAX;
/// A climb takes a few steps for each pair, but may be caught in a circle.
const STEPS_A_PAIR: usize = 64;

struct Split {
    nodes: usize,
    /// By matching and node.
    peers: Vec<usize>,
    /// By both nodes.
    matching_of: Vec<usize>,
    /// For each node: the others that it has not met, and the matchings that it is not in.
    strangers: Vec<Vec<usize>>,
    gaps: Vec<Vec<usize>>,
}

impl Split {
    fn climb(nodes: usize, random: &mut Random) -> Option<Vec<usize>> {
        let others = |node| (0..nodes).filter(|&other| other != node).collect();
        let mut split = Self {
            nodes,
            peers: vec![NONE; (nodes - 1) * nodes],
            matching_of: vec![NONE; nodes * nodes],
            strangers: (0..nodes).map(others).collect(),
            gaps: vec![(0..nodes - 1).collect(); nodes],
        };
        let mut pairs_left = nodes * (nodes - 1) / 2;
        for _ in 0..STEPS_A_PAIR * nodes * nodes {
            let mut draws = std::iter::repeat_with(|| random.below(nodes));
            let node = draws.find(|&node| !split.gaps[node].is_empty())?;
            pairs_left -= usize::from(split.step(node, random));
            if pairs_left == 0 {
                return Some(split.peers);
            }
        }
        None
    }

    /// Pairs a node in a matching that it is not in, and undoes a pair that is in the way. Says
    /// whether there was none.
    fn step(&mut self, node: usize, random: &mut Random) -> bool {
        let matching = self.gaps[node][random.below(self.gaps[node].len())];
        let peers = &self.peers[matching * self.nodes..][..self.nodes];
        let (other, in_the_way) = if random.below(2) == 0 {
            let other = self.strangers[node][random.below(self.strangers[node].len())];
            (other, peers[other])
        } else {
            // The nodes are even, so another is missing from this matching too.
            let first = random.below(self.nodes);
            let mut others = (first..self.nodes).chain(0..first);
            let other = others.find(|&other| other != node && peers[other] == NONE);
            let other = other.unwrap_or(first);
            let has_met = self.matching_of[node * self.nodes + other] != NONE;
            (other, if has_met { node } else { NONE })
        };
        for (one, two) in [(other, in_the_way), (in_the_way, other)] {
            if in_the_way != NONE {
                let old = std::mem::replace(&mut self.matching_of[one * self.nodes + two], NONE);
                self.peers[old * self.nodes + one] = NONE;
                self.strangers[one].push(two);
                self.gaps[one].push(old);
            }
        }
        for (one, two) in [(node, other), (other, node)] {
            self.matching_of[one * self.nodes + two] = matching;
            self.peers[matching * self.nodes + one] = two;
            remove(&mut self.strangers[one], two);
            remove(&mut self.gaps[one], matching);
        }
        in_the_way == NONE
    }
}

fn remove(values: &mut Vec<usize>, value: usize) {
    if let Some(place) = values.iter().rposition(|&it| it == value) {
        values.swap_remove(place);
    }
}

/// Reorders the matchings until any `width` in a row connect all nodes, if it can do so soon.
fn connect(order: &mut [usize], matchings: &[Matching], width: usize, random: &mut Random) {
    let (rows, nodes) = (order.len(), matchings[0].len());
    let is_split = |order: &[usize], first: usize| {
        let (mut is_reached, mut reached, mut done) = (vec![false; nodes], vec![0], 0);
        is_reached[0] = true;
        while let Some(&node) = reached.get(done) {
            for place in first..first + width {
                let peer = usize::from(matchings[order[place % rows]][node]);
                reached.extend((!std::mem::replace(&mut is_reached[peer], true)).then_some(peer));
            }
            done += 1;
        }
        done < nodes
    };
    let mut splits: Vec<bool> = (0..rows).map(|first| is_split(order, first)).collect();
    for _ in 0..SEARCH_STEPS / (nodes * width * width) {
        let start = random.below(rows);
        let Some(first) = (start..rows).chain(0..start).find(|&first| splits[first]) else {
            return;
        };
        let swapped = [(first + random.below(width)) % rows, random.below(rows)];
        order.swap(swapped[0], swapped[1]);
        let mut after = splits.clone();
        for first in (0..width).flat_map(|back| swapped.map(|place| (place + rows - back) % rows)) {
            after[first] = is_split(order, first);
        }
        let count = |splits: &[bool]| splits.iter().filter(|&&is_split| is_split).count();
        match count(&after) <= count(&splits) {
            true => splits = after,
            false => order.swap(swapped[0], swapped[1]),
        }
    }
}
