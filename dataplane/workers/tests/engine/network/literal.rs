//! The network as its manual says it, a cell time at a time, with no shortcut. A slot is 1 µs.

use std::collections::{BTreeMap, VecDeque};

use optiq_control::Random;
use optiq_model::DropReason;

use super::Case;
use crate::traffic::Offer;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fate {
    pub end: Result<u64, DropReason>,
    pub hops: u8,
    pub is_marked: bool,
}

#[derive(Clone, Copy, Debug)]
struct Packet {
    id: u64,
    input: usize,
    output: usize,
    cells: u64,
    /// Which routing it follows.
    class: usize,
    node: usize,
    hops: u8,
    is_marked: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Queue {
    ForPeer(usize),
    Own,
    OwnFor(usize),
    ForUplink(usize),
    NoPathNow,
    ForUplinkInRow(usize, usize),
}

pub struct Literal<'a> {
    case: &'a Case,
    /// By class and node.
    queues: BTreeMap<(usize, usize, Queue), VecDeque<Packet>>,
    /// With the slot at which each is at its node.
    coming: Vec<(u64, Packet)>,
    uplink_free: BTreeMap<(usize, usize), u64>,
    line_free: Vec<u64>,
    turns: BTreeMap<(usize, usize), usize>,
    /// By id and output.
    pub fates: BTreeMap<(u64, usize), Fate>,
    /// Whether `earliest` has had two first hops that are as good, of which either will do.
    pub had_tie: bool,
}

impl Case {
    pub fn tick_at(&self, slot: u64) -> u64 {
        (slot * self.speedup.0).div_ceil(self.speedup.1)
    }

    fn ticks(&self, ns: u64) -> u64 {
        (ns * self.speedup.0).div_ceil(1000 * self.speedup.1)
    }

    fn slice_at(&self, tick: u64) -> u64 {
        1000 * tick * self.speedup.1 / (self.speedup.0 * self.slice_ns)
    }

    fn peer_in(&self, slice: u64, node: usize, uplink: usize) -> Option<usize> {
        self.rows[slice as usize % self.rows.len()][node][uplink]
    }

    fn has_changed(&self, slice: u64, node: usize, uplink: usize) -> bool {
        self.peer_in(slice, node, uplink)
            != self.peer_in(slice + self.rows.len() as u64 - 1, node, uplink)
    }

    fn lit_to(&self, tick: u64, node: usize, uplink: usize) -> Option<usize> {
        let slice = self.slice_at(tick);
        let is_dark = tick < self.ticks(slice * self.slice_ns) + self.ticks(self.dark_ns);
        (self.peer_in(slice, node, uplink))
            .filter(|_| !(is_dark && self.has_changed(slice, node, uplink)))
    }

    /// The peer to which the uplink is lit for all of these cells.
    fn carries(&self, tick: u64, cells: u64, node: usize, uplink: usize) -> Option<usize> {
        let peer = self.lit_to(tick, node, uplink);
        peer.filter(|_| (tick..tick + cells).all(|tick| self.lit_to(tick, node, uplink) == peer))
    }

    fn slot_at_peer(&self, end_tick: u64) -> u64 {
        (1000 * end_tick * self.speedup.1 + self.hop_ns * self.speedup.0)
            .div_ceil(1000 * self.speedup.0)
    }

    fn is_linked(&self, node: usize, peer: usize) -> bool {
        self.rows.iter().any(|row| row[node].contains(&Some(peer)))
    }

    /// What the circuits between two nodes are sure to carry in a cycle.
    fn capacity(&self, node: usize, peer: usize) -> u64 {
        let rows = self.rows.len() as u64;
        let cells_in = |slices| slices * self.slice_ns * self.speedup.0 / (1000 * self.speedup.1);
        let circuit =
            |(row, uplink)| match (1..=rows).find(|it| self.has_changed(row + it, node, uplink)) {
                _ if self.peer_in(row, node, uplink) != Some(peer) => 0,
                Some(slices) if self.has_changed(row, node, uplink) => {
                    cells_in(slices) - self.ticks(self.dark_ns)
                }
                None if row == 0 => cells_in(rows),
                _ => 0,
            };
        let all = (0..rows).flat_map(|row| (0..self.uplinks).map(move |uplink| (row, uplink)));
        all.map(circuit).sum::<u64>().min(self.limit)
    }

    fn steady_peer(&self, slice: u64, node: usize, uplink: usize) -> Option<usize> {
        let is_steady = self.dark_ns == 0 || !self.has_changed(slice, node, uplink);
        self.peer_in(slice, node, uplink).filter(|_| is_steady)
    }

    fn distance(&self, slice: u64, from: usize, to: usize) -> Option<usize> {
        let mut reached = vec![from];
        (0..self.nodes).find(|_| {
            let has_arrived = reached.contains(&to);
            for node in reached.clone() {
                reached
                    .extend((0..self.uplinks).filter_map(|it| self.steady_peer(slice, node, it)));
            }
            reached.sort_unstable();
            reached.dedup();
            has_arrived
        })
    }

    /// The first slot at which a lone packet can be at a peer.
    fn soonest(&self, tick: u64, cells: u64, node: usize, peer: usize) -> Option<u64> {
        let carries = |&tick: &u64| {
            (0..self.uplinks).any(|it| self.carries(tick, cells, node, it) == Some(peer))
        };
        let start = self
            .is_linked(node, peer)
            .then(|| (tick..).find(carries))??;
        Some(self.slot_at_peer(start + cells))
    }

    /// For each first hop: the least slot, and then hops, of all paths that start with it.
    pub fn best_paths(
        &self,
        tick: u64,
        cells: u64,
        path: &mut Vec<usize>,
        to: usize,
        most: u8,
    ) -> Vec<((u64, u8), usize)> {
        let node = path[path.len() - 1];
        let by = |peer| {
            let is_new = most > 0 && !path.contains(&peer);
            let slot = is_new.then(|| self.soonest(tick, cells, node, peer))??;
            if peer == to {
                return Some(((slot, 1), peer));
            }
            path.push(peer);
            let onward = self.best_paths(self.tick_at(slot), cells, path, to, most - 1);
            path.pop();
            (onward.into_iter().min()).map(|((slot, hops), _)| ((slot, hops + 1), peer))
        };
        (0..self.nodes).filter_map(by).collect()
    }
}

impl<'a> Literal<'a> {
    pub fn run(case: &'a Case, trace: &[Offer]) -> Self {
        let mut it = Self {
            case,
            queues: BTreeMap::new(),
            coming: Vec::new(),
            uplink_free: BTreeMap::new(),
            line_free: vec![0; case.ports()],
            turns: BTreeMap::new(),
            fates: BTreeMap::new(),
            had_tie: false,
        };
        let mut input_free = vec![0; case.ports()];
        for (id, offer) in (0..).zip(trace) {
            let (input, cells) = (
                usize::from(offer.input),
                u64::from(offer.bytes.div_ceil(125)),
            );
            input_free[input] = offer.received_ns.div_ceil(1000).max(input_free[input]) + cells;
            for &output in &offer.outputs {
                let packet = Packet {
                    id,
                    input,
                    output: output.into(),
                    cells,
                    class: usize::from(offer.is_bulk).min(case.routings.len() - 1),
                    node: input / case.hosts,
                    hops: 0,
                    is_marked: false,
                };
                it.coming.push((input_free[input], packet));
            }
        }
        let copies = it.coming.len();
        for tick in 0.. {
            if it.fates.len() == copies || it.had_tie {
                break;
            }
            it.join(tick);
            for node in 0..case.nodes {
                while (0..case.uplinks)
                    .filter(|&uplink| it.send(tick, node, uplink))
                    .count()
                    > 0
                {}
            }
        }
        it
    }

    fn join(&mut self, tick: u64) {
        let (case, slice) = (self.case, self.case.slice_at(tick));
        let due = self
            .coming
            .extract_if(.., |(slot, _)| case.tick_at(*slot) == tick);
        let mut due = Vec::from_iter(due);
        if tick > 0 && case.slice_at(tick - 1) != slice {
            for (&(_, node, queue), packets) in &mut self.queues {
                if queue == Queue::NoPathNow
                    || matches!(queue, Queue::ForUplink(it) if case.has_changed(slice, node, it))
                {
                    due.extend(packets.drain(..).map(|packet| (0, packet)));
                }
            }
        }
        due.sort_by_key(|(_, packet)| (packet.input, packet.id, packet.output));
        for (slot, mut packet) in due {
            let queue =
                (packet.node != packet.output / case.hosts).then(|| self.route(&packet, tick));
            let waiting = match queue {
                None => self.line_free[packet.output].saturating_sub(slot),
                Some(queue) => {
                    queue.map_or(0, |queue| self.cells(packet.class, packet.node, queue))
                }
            };
            let loss = match queue {
                Some(Err(reason)) => Some(reason),
                Some(_) if packet.hops >= case.hop_limit => Some(DropReason::HopLimit),
                _ => (waiting + packet.cells > case.limit).then_some(DropReason::VoqFull),
            };
            packet.is_marked |= loss.is_none() && waiting > case.threshold;
            let end = match (loss, queue) {
                (Some(reason), _) => Err(reason),
                (None, Some(queue)) => {
                    self.queue(packet.class, packet.node, queue.unwrap())
                        .push_back(packet);
                    continue;
                }
                (None, None) => {
                    self.line_free[packet.output] = slot + waiting + packet.cells;
                    Ok(1000 * self.line_free[packet.output])
                }
            };
            let Packet {
                hops, is_marked, ..
            } = packet;
            (self.fates).insert(
                (packet.id, packet.output),
                Fate {
                    end,
                    hops,
                    is_marked,
                },
            );
        }
    }

    fn queue(&mut self, class: usize, node: usize, queue: Queue) -> &mut VecDeque<Packet> {
        self.queues.entry((class, node, queue)).or_default()
    }

    fn cells(&self, class: usize, node: usize, queue: Queue) -> u64 {
        let packets = self.queues.get(&(class, node, queue));
        packets
            .into_iter()
            .flatten()
            .map(|packet| packet.cells)
            .sum()
    }

    fn route(&mut self, packet: &Packet, tick: u64) -> Result<Queue, DropReason> {
        let (case, node, to) = (self.case, packet.node, packet.output / self.case.hosts);
        let (slice, rows) = (case.slice_at(tick), case.rows.len() as u64);
        let is_linked = case.is_linked(node, to);
        let peers = || (0..case.nodes).filter(|&peer| case.is_linked(node, peer));
        let queue = match case.routings[packet.class] {
            "vlb" if packet.hops == 0 => peers().next().map(|_| Queue::Own),
            "rotorlb" if packet.hops == 0 => (is_linked
                || peers().any(|peer| case.is_linked(peer, to)))
            .then_some(Queue::OwnFor(to)),
            "direct" | "vlb" | "rotorlb" => is_linked.then_some(Queue::ForPeer(to)),
            "shortest" => match case.distance(slice, node, to) {
                None => (0..rows)
                    .find_map(|row| case.distance(row, node, to))
                    .map(|_| Queue::NoPathNow),
                Some(hops) => {
                    let is_nearer = |peer| case.distance(slice, peer, to) == Some(hops - 1);
                    let nearer = (0..case.uplinks)
                        .filter(|&it| case.steady_peer(slice, node, it).is_some_and(is_nearer));
                    let nearer = Vec::from_iter(nearer);
                    let key = packet.input << 32 | packet.output << 16 | node;
                    Some(Queue::ForUplink(
                        nearer[Random(key as u64).below(nearer.len())],
                    ))
                }
            },
            "earliest" => {
                let paths = |most| case.best_paths(tick, packet.cells, &mut vec![node], to, most);
                let mut best = paths(case.hop_limit.saturating_sub(packet.hops).max(1));
                if best.is_empty() && !paths(u8::MAX).is_empty() {
                    return Err(DropReason::HopLimit);
                }
                best.sort_unstable();
                self.had_tie |= matches!(best[..], [first, second, ..] if first.0 == second.0);
                best.first().map(|&(_, peer)| Queue::ForPeer(peer))
            }
            _ => {
                let find = |arrival| {
                    case.table
                        .iter()
                        .find(|entry| entry.0 == (node, to, arrival))
                };
                let entry = find(Some((slice % rows) as usize)).or(find(None));
                entry.map(|&(_, (uplink, row))| Queue::ForUplinkInRow(uplink, row))
            }
        };
        queue.ok_or(DropReason::NoRoute)
    }

    /// Whether a peer could pass on so many more cells in a cycle.
    fn accepts(&self, class: usize, peer: usize, to: usize, cells: u64) -> bool {
        let is_coming = |it: &&Packet| {
            (it.class, it.node, it.output / self.case.hosts) == (class, peer, to) && it.hops > 0
        };
        let coming = self
            .coming
            .iter()
            .map(|(_, packet)| packet)
            .filter(is_coming);
        let waiting = [Queue::ForPeer(to), Queue::OwnFor(to)].map(|it| self.cells(class, peer, it));
        coming.map(|it| it.cells).chain(waiting).sum::<u64>() + cells
            <= self.case.capacity(peer, to)
    }

    /// Says whether a packet starts.
    fn send(&mut self, tick: u64, node: usize, uplink: usize) -> bool {
        let (case, slice) = (self.case, self.case.slice_at(tick));
        let is_free = self
            .uplink_free
            .get(&(node, uplink))
            .is_none_or(|&free| free <= tick);
        let Some(peer) = case.lit_to(tick, node, uplink).filter(|_| is_free) else {
            return false;
        };
        for (class, &routing) in case.routings.iter().enumerate() {
            let turn = self.turns.get(&(class, node)).copied().unwrap_or(0);
            let mut queues = vec![
                Queue::ForPeer(peer),
                Queue::Own,
                Queue::OwnFor(peer),
                Queue::ForUplink(uplink),
                Queue::ForUplinkInRow(uplink, slice as usize % case.rows.len()),
            ];
            queues.extend((turn..case.nodes).chain(0..turn).map(Queue::OwnFor));
            let may_go = |queue: &Queue| {
                let head = self
                    .queues
                    .get(&(class, node, *queue))
                    .and_then(VecDeque::front);
                head.is_some_and(|&Packet { cells, .. }| {
                    case.carries(tick, cells, node, uplink).is_some()
                        && (routing != "table" || case.slice_at(tick + cells - 1) == slice)
                        && !matches!(*queue, Queue::OwnFor(to) if to != peer && !self.accepts(class, peer, to, cells))
                })
            };
            let Some(queue) = queues.into_iter().find(may_go) else {
                continue;
            };
            if let Queue::OwnFor(to) = queue
                && to != peer
            {
                self.turns.insert((class, node), to + 1);
            }
            let mut packet = self.queue(class, node, queue).pop_front().unwrap();
            (packet.node, packet.hops) = (peer, packet.hops + 1);
            self.uplink_free.insert((node, uplink), tick + packet.cells);
            self.coming
                .push((case.slot_at_peer(tick + packet.cells), packet));
            return true;
        }
        false
    }
}
