//! A user's time-flow table, as in OpenOptics.

use std::sync::Arc;

use optiq_config::{TimeFlow, TimeFlowTable};

use super::{Builder, Routing, Terrain, Uplink, and_more, within};
use crate::nodes::queue::{Loss, Packet, PacketId, Packets, Queue};
use crate::nodes::timetable::{Slice, Step};
use crate::{Cells, Tick};

/// Bounds the search for faults, in hops followed.
const SEARCH_HOPS: usize = 1 << 26;

struct Table {
    terrain: Arc<Terrain>,
    /// By node, destination and arrival slice, with any slice first.
    entries: Vec<TimeFlow>,
    /// Where those of each node and destination start.
    starts: Box<[usize]>,
    /// By row, node and uplink.
    queues: Box<[Queue]>,
}

pub(super) const BUILDER: Builder = Builder { check, build };

fn table(terrain: &Terrain) -> &TimeFlowTable {
    let table = terrain.settings.time_flow.as_deref();
    table.expect("a configuration that names this routing has a table")
}

fn step(terrain: &Terrain, entry: &TimeFlow) -> Step {
    (terrain.timetable).steps(entry.send_slice as usize, entry.node)[entry.uplink]
}

fn check(terrain: &Terrain) -> Result<(), String> {
    let (table, rows) = (table(terrain), terrain.timetable.rows as u64);
    for entry in &table.entries {
        let last = entry.send_slice.max(entry.arrival_slice.unwrap_or(0));
        let why = if last >= rows {
            format!(
                "there is no slice {last}; the schedule has 0 to {}",
                rows - 1
            )
        } else if step(terrain, entry).peer().is_none() {
            format!(
                "uplink {} of node {} is dark in slice {}; send in a slice in which it has a peer",
                entry.uplink, entry.node, entry.send_slice
            )
        } else {
            continue;
        };
        return Err(format!("{}, line {}: {why}", table.origin, entry.line));
    }
    Ok(())
}

fn build(terrain: Arc<Terrain>) -> Box<dyn Routing> {
    let (timetable, nodes) = (&terrain.timetable, terrain.shape.nodes);
    let pair_of = |entry: &TimeFlow| entry.node * nodes + entry.destination;
    let mut entries = table(&terrain).entries.clone();
    entries.sort_unstable_by_key(|entry| (pair_of(entry), entry.arrival_slice));
    let start = |pair| entries.partition_point(|entry| pair_of(entry) < pair);
    Box::new(Table {
        starts: (0..=nodes * nodes).map(start).collect(),
        entries,
        queues: Queue::many(timetable.rows * nodes * timetable.uplinks),
        terrain,
    })
}

/// How a lone packet fails to arrive.
enum Fault<'a> {
    NoEntry { node: usize, row: usize },
    Loop(Vec<&'a TimeFlow>),
}

impl Table {
    fn entries_for(&self, node: usize, destination: usize) -> &[TimeFlow] {
        let pair = node * self.terrain.shape.nodes + destination;
        &self.entries[self.starts[pair]..self.starts[pair + 1]]
    }

    fn find(&self, node: usize, destination: usize, row: usize) -> Option<&TimeFlow> {
        let entries = self.entries_for(node, destination);
        match entries.binary_search_by_key(&Some(row as u64), |entry| entry.arrival_slice) {
            Ok(place) => Some(&entries[place]),
            Err(_) => entries
                .first()
                .filter(|entry| entry.arrival_slice.is_none()),
        }
    }

    fn queue(&mut self, row: usize, node: usize, uplink: usize) -> &mut Queue {
        let timetable = &self.terrain.timetable;
        &mut self.queues[(row * timetable.nodes + node) * timetable.uplinks + uplink]
    }

    /// Follows a packet of one cell that leaves each node as soon as its slice is lit.
    fn follow<'a>(
        &'a self,
        (mut node, mut row): (usize, usize),
        destination: usize,
        path: &mut Vec<&'a TimeFlow>,
    ) -> Option<Fault<'a>> {
        let Terrain {
            timetable,
            timing,
            shape,
            ..
        } = &*self.terrain;
        path.clear();
        while node != destination {
            let Some(entry) = self.find(node, destination, row) else {
                return Some(Fault::NoEntry { node, row });
            };
            let again = path.iter().position(|it| it.line == entry.line);
            if again.is_some() || path.len() == usize::from(shape.hop_limit) {
                return Some(Fault::Loop(path[again.unwrap_or(0)..].to_vec()));
            }
            path.push(entry);
            let (step, slice) = (
                step(&self.terrain, entry),
                timetable.slice(entry.send_slice),
            );
            let ready = shape.ready_at_peer(slice.lit_from(step), Cells(1), timing);
            (node, row) = (step.peer()?, timetable.row_at(ready));
        }
        None
    }

    /// The rows in which a packet may start that differ in their entry, or in having none.
    fn first_rows(&self, node: usize, destination: usize) -> impl Iterator<Item = usize> {
        let named = (self.entries_for(node, destination).iter()).filter_map(|it| it.arrival_slice);
        let other = (0..)
            .zip(named.clone())
            .take_while(|(row, named)| row == named)
            .count();
        let other = (other < self.terrain.timetable.rows).then_some(other);
        other.into_iter().chain(named.map(|row| row as usize))
    }

    fn describe(&self, fault: &Fault, (from, to): (usize, usize), others: usize) -> String {
        let (origin, others) = (&table(&self.terrain).origin, and_more(others));
        match fault {
            Fault::NoEntry { node, row } => format!(
                "node {to} is never reached from node {from}{others} by a packet that is at node {node} \
                 in slice {row}, so it is dropped as no_route; add a line {node},{to},*,UPLINK,SLICE \
                 to {origin}"
            ),
            Fault::Loop(entries) => {
                let hop = |entry: &&TimeFlow| format!("node {} (line {})", entry.node, entry.line);
                format!(
                    "packets from node {from} to node {to}{others} go in a loop or past hop_limit, by {}, \
                     and are dropped as hop_limit; change one of those lines of {origin}",
                    entries.iter().map(hop).collect::<Vec<_>>().join(", ")
                )
            }
        }
    }
}

impl Routing for Table {
    fn route(&mut self, packet: &mut Packet, _: Tick, slice: &Slice) -> Result<&mut Queue, Loss> {
        let ((node, destination), timetable) = (packet.ends(), &self.terrain.timetable);
        let entry = *self
            .find(node, destination, slice.row)
            .ok_or(Loss::NoRoute)?;
        let dark = match step(&self.terrain, &entry).is_new {
            true => timetable.dark,
            false => Cells(0),
        };
        within(packet, timetable.slice_cells() - dark)?;
        Ok(self.queue(entry.send_slice as usize, node, entry.uplink))
    }

    fn choose(&mut self, uplink: &Uplink, packets: &mut Packets) -> Option<PacketId> {
        let queue = self.queue(uplink.slice.row, uplink.node, uplink.index);
        queue.pop_if(packets, |cells| uplink.now + cells <= uplink.slice.end)
    }

    fn queues(&mut self) -> &mut [Queue] {
        &mut self.queues
    }

    fn faults(&self) -> Vec<String> {
        let Terrain {
            timetable, timing, ..
        } = &*self.terrain;
        let (nodes, mut path, mut hops) = (timetable.nodes, Vec::new(), 0);
        // For each kind: the first, its pair, and how many more pairs have one.
        let mut found: [Option<(Fault, _, usize)>; 2] = [None, None];
        for pair @ (from, to) in (0..nodes).flat_map(|from| (0..nodes).map(move |to| (from, to))) {
            let mut is_counted = [false; 2];
            for row in self.first_rows(from, to) {
                let fault = (hops < SEARCH_HOPS).then(|| self.follow((from, row), to, &mut path));
                hops += path.len();
                if let Some(fault) = fault.flatten()
                    && let kind = usize::from(matches!(fault, Fault::Loop(_)))
                    && !std::mem::replace(&mut is_counted[kind], true)
                {
                    match &mut found[kind] {
                        Some((_, _, others)) => *others += 1,
                        first => *first = Some((fault, pair, 0)),
                    }
                }
            }
        }
        let found = found.iter().flatten();
        let mut faults: Vec<_> = found
            .map(|(it, pair, others)| self.describe(it, *pair, *others))
            .collect();
        if timetable.slice_cells() < timetable.dark + timing.full_packet {
            faults.push(super::short_slice(&self.terrain));
        }
        faults
    }
}
