//! The routing seam, and the list of routings.

mod by_peer;
mod direct;
mod earliest;
mod rotorlb;
mod shortest;
mod table;
mod vlb;

use std::sync::{Arc, OnceLock};

use optiq_config::Network;

use super::paths::Paths;
use super::queue::{Loss, Packet, PacketId, Packets, Queue};
use super::shape::NetworkShape;
use super::timetable::{Slice, Step, Timetable};
use crate::{Cells, Tick, Timing};

/// What a routing is built from.
#[derive(Debug)]
pub(super) struct Terrain {
    pub settings: Network,
    pub shape: NetworkShape,
    pub timing: Timing,
    pub timetable: Timetable,
    /// What a queue holds.
    pub limit: Cells,
    /// They can take seconds to find, so only a routing that needs them does, and only once.
    pub paths: OnceLock<Arc<Paths>>,
}

/// An uplink that is free and lit.
pub(crate) struct Uplink<'a> {
    pub node: usize,
    pub index: usize,
    pub peer: usize,
    pub now: Tick,
    pub slice: &'a Slice,
    pub step: Step,
    pub timetable: &'a Timetable,
}

impl Uplink<'_> {
    /// Whether it stays lit until so many cells are across.
    #[inline]
    fn carries(&self, cells: Cells) -> bool {
        (self.timetable).lasts_until(self.slice, self.step, self.now + cells)
    }

    /// Takes the head of a queue, if it can carry that.
    #[inline]
    fn take(&self, queue: &mut Queue, packets: &Packets) -> Option<PacketId> {
        queue.pop_if(packets, |cells| self.carries(cells))
    }
}

/// Owns the queues of all nodes. A packet that it queues must leave in time, once no more come.
pub(crate) trait Routing: Send {
    /// The queue for a packet that has reached a node other than its output's.
    fn route(&mut self, packet: &mut Packet, now: Tick, slice: &Slice) -> Result<&mut Queue, Loss>;

    /// A bit for each uplink of the node that [`Self::choose`] may have a packet for.
    fn wanted_uplinks(&self, _node: usize) -> u64 {
        u64::MAX
    }

    /// Takes the packet that starts on an uplink, if one does.
    fn choose(&mut self, uplink: &Uplink, packets: &mut Packets) -> Option<PacketId>;

    /// Gives `take` the node's queues whose packets are routed again as this slice starts.
    fn expire(&mut self, _node: usize, _slice: &Slice, _take: &mut dyn FnMut(&mut Queue)) {}

    /// A node that sent nothing when it last could, and may now for the last choice made.
    fn unblocked(&mut self) -> Option<usize> {
        None
    }

    fn queues(&mut self) -> &mut [Queue];

    /// Each way in which packets would be lost in an empty network, with its place and its cure.
    fn faults(&self) -> Vec<String>;
}

#[derive(Debug)]
pub(super) struct Builder {
    /// Refuses what it cannot route, quickly.
    pub check: fn(&Terrain) -> Result<(), String>,
    pub build: fn(Arc<Terrain>) -> Box<dyn Routing>,
}

const fn unchecked(build: fn(Arc<Terrain>) -> Box<dyn Routing>) -> Builder {
    Builder {
        check: |_| Ok(()),
        build,
    }
}

pub(super) const ROUTINGS: &[(&str, Builder)] = &[
    ("direct", unchecked(direct::build)),
    ("vlb", unchecked(vlb::build)),
    ("rotorlb", unchecked(rotorlb::build)),
    ("shortest", shortest::BUILDER),
    ("earliest", unchecked(earliest::build)),
    ("table", table::BUILDER),
];

/// Whether a packet can go where the longest that can is this long, or 0 if none can.
#[inline]
fn within(packet: &Packet, longest: Cells) -> Result<(), Loss> {
    match longest {
        Cells(0) => Err(Loss::NoRoute),
        _ if packet.cells() > longest => Err(Loss::TooLong),
        _ => Ok(()),
    }
}

/// Names the first pair of nodes that is not reached, and counts the others.
fn unreached(nodes: usize, reaches: impl Fn(usize, usize) -> bool, cure: &str) -> Vec<String> {
    let pairs = (0..nodes).flat_map(|from| (0..nodes).map(move |to| (from, to)));
    let mut pairs = pairs.filter(|&(from, to)| from != to && !reaches(from, to));
    let fault = pairs.next().map(|(from, to)| {
        format!(
            "node {to} is never reached from node {from}{}, so such packets are dropped as no_route; {cure}",
            and_more(pairs.count())
        )
    });
    fault.into_iter().collect()
}

/// For a routing that needs a packet to fit in one slice, however long its circuit stays.
fn short_slice(terrain: &Terrain) -> String {
    format!(
        "a slice is too short for a full-size packet, which may be dropped as too_long; set slice = \"{}\" or more",
        terrain.timetable.slice_for_full_packet(&terrain.timing)
    )
}

fn and_more(pairs: usize) -> String {
    match pairs {
        0 => String::new(),
        1 => " (and likewise for 1 more pair)".to_owned(),
        _ => format!(" (and likewise for {pairs} more pairs)"),
    }
}
