//! The nodes' uplinks under a timetable: when each is free, and which nodes have packets for them.

use fixedbitset::FixedBitSet;

use super::rules::NetworkRules;
use crate::bits::ones;
use crate::nodes::queue::{PacketId, Packets};
use crate::nodes::routing::Uplink;
use crate::nodes::timetable::{Slice, Timetable};
use crate::{Cells, Tick};

#[derive(Clone, Copy, Default)]
struct Node {
    /// The packets in its queues, by routing.
    waiting: [u32; 2],
    /// The last tick for which it has asked to choose again.
    asked: Tick,
}

impl Node {
    #[inline]
    fn is_backlogged(&self) -> bool {
        self.waiting != [0; 2]
    }

    /// A bit for each uplink for which it may have a packet.
    #[inline]
    fn wanted_uplinks(&self, node: usize, rules: &NetworkRules) -> u64 {
        let in_use = (rules.routings.iter().zip(self.waiting)).filter(|&(_, waiting)| waiting > 0);
        let wanted = in_use.fold(0, |bits, (routing, _)| bits | routing.wanted_uplinks(node));
        wanted & u64::MAX >> (u64::BITS as usize - rules.shape.uplinks)
    }
}

pub(super) struct Uplinks {
    /// That of the last tick that was run.
    pub slice: Slice,
    /// The next tick at which some circuits go dark or are lit.
    next_change: Tick,
    /// By node and uplink.
    free: Box<[Tick]>,
    nodes: Box<[Node]>,
    /// The nodes that had packets left when they last chose.
    backlogged: FixedBitSet,
    waiting: usize,
    /// The nodes that choose at this tick.
    choosing: FixedBitSet,
}

/// What the uplinks do at a tick.
pub(super) enum Action {
    /// A packet starts on the uplink of this number, and has its peer as its node.
    Send(PacketId, usize),
    /// The node is to choose again at this tick.
    Recall(usize, Tick),
}

impl Uplinks {
    pub fn new(nodes: usize, uplinks: usize) -> Self {
        Self {
            slice: Slice::default(),
            next_change: Tick(0),
            free: vec![Tick(0); nodes * uplinks].into(),
            nodes: vec![Node::default(); nodes].into(),
            backlogged: FixedBitSet::with_capacity(nodes),
            waiting: 0,
            choosing: FixedBitSet::with_capacity(nodes),
        }
    }

    /// With no packet waiting, the slices pass unseen.
    #[inline]
    pub fn next_change(&self) -> Option<Tick> {
        (self.waiting > 0).then_some(self.next_change)
    }

    #[inline]
    pub fn add(&mut self, node: usize, class: usize) {
        self.nodes[node].waiting[class] += 1;
        self.waiting += 1;
        self.choosing.insert(node);
    }

    #[inline]
    pub fn recall(&mut self, node: usize) {
        self.choosing.insert(node);
    }

    /// Moves on to a tick, and gives `take` the packets that are to be routed again then.
    #[inline]
    pub fn begin(
        &mut self,
        now: Tick,
        rules: &mut NetworkRules,
        packets: &Packets,
        mut take: impl FnMut(PacketId),
    ) {
        let Some(timetable) = rules.timetable().filter(|_| now >= self.next_change) else {
            return;
        };
        if now >= self.slice.end {
            self.slice = timetable.slice_at(now);
        }
        let slice = &self.slice;
        self.next_change = if now < slice.lit {
            slice.lit
        } else {
            slice.end
        };
        self.choosing.union_with(&self.backlogged);
        for node in self.backlogged.ones().filter(|_| now == slice.start) {
            for (class, routing) in rules.routings.iter_mut().enumerate() {
                routing.expire(node, slice, &mut |queue| {
                    while let Some(id) = queue.pop(packets) {
                        self.nodes[node].waiting[class] -= 1;
                        self.waiting -= 1;
                        take(id);
                    }
                });
            }
        }
    }

    /// Lets the nodes choose, by their numbers.
    #[inline]
    pub fn choose(
        &mut self,
        now: Tick,
        rules: &mut NetworkRules,
        packets: &mut Packets,
        mut act: impl FnMut(Action, &Packets),
    ) {
        while let Some(node) = self.choosing.minimum() {
            while self.offer_each(node, now, rules, packets, &mut act) {}
            self.choosing.remove(node);
            let (state, uplinks) = (&mut self.nodes[node], rules.shape.uplinks);
            if !state.is_backlogged() {
                self.backlogged.remove(node);
                continue;
            }
            self.backlogged.insert(node);
            let free =
                ones(state.wanted_uplinks(node, rules)).map(|it| self.free[node * uplinks + it]);
            if let Some(free) = free.filter(|&free| free > now).min()
                && std::mem::replace(&mut state.asked, free) != free
            {
                act(Action::Recall(node, free), packets);
            }
        }
    }

    /// Offers each free uplink to the routings. Says whether one that got nothing may now get the
    /// packet behind one that a later uplink took.
    #[inline]
    fn offer_each(
        &mut self,
        node: usize,
        now: Tick,
        rules: &mut NetworkRules,
        packets: &mut Packets,
        act: &mut impl FnMut(Action, &Packets),
    ) -> bool {
        let Some(timetable) = rules.sliced.as_ref().map(|sliced| sliced.timetable()) else {
            return false;
        };
        let (slice, mut has_idle, mut is_worth_again) = (&self.slice, false, false);
        let steps = timetable.steps(slice.row, node);
        for index in ones(self.nodes[node].wanted_uplinks(node, rules)) {
            let (number, step) = (node * timetable.uplinks + index, steps[index]);
            if !self.nodes[node].is_backlogged() {
                return false;
            }
            let Some(peer) =
                (step.peer()).filter(|_| self.free[number].max(slice.lit_from(step)) <= now)
            else {
                continue;
            };
            let uplink = Uplink {
                node,
                index,
                peer,
                now,
                slice,
                step,
                timetable,
            };
            let routings = rules.routings.iter_mut().enumerate();
            let chosen = (routings.filter(|&(class, _)| self.nodes[node].waiting[class] > 0))
                .find_map(|(class, it)| Some((it.choose(&uplink, packets)?, class, it)));
            let Some((id, class, routing)) = chosen else {
                has_idle = true;
                continue;
            };
            while let Some(other) = routing.unblocked() {
                match other > node {
                    true => self.choosing.insert(other),
                    false => act(Action::Recall(other, now + Cells(1)), packets),
                }
            }
            let packet = &mut packets[id];
            (packet.node, packet.hops) = (peer as u16, packet.hops + 1);
            self.free[number] = now + packet.cells();
            self.nodes[node].waiting[class] -= 1;
            self.waiting -= 1;
            is_worth_again |= has_idle;
            act(Action::Send(id, number), packets);
        }
        is_worth_again
    }

    /// Forgets the packets that wait. An uplink whose peer the new timetable changes is dark first.
    pub fn change(&mut self, now: Tick, [old, new]: [Option<&Timetable>; 2], dark: Cells) {
        let peers = |timetable: Option<_>| {
            let row = timetable.map(|it: &Timetable| it.row(it.row_at(now)));
            row.into_iter().flatten().chain(std::iter::repeat(None))
        };
        for (free, (old, new)) in self.free.iter_mut().zip(peers(old).zip(peers(new))) {
            if old != new {
                *free = now.max(*free) + dark;
            }
        }
        self.slice = new.map(|it| it.slice_at(now)).unwrap_or_default();
        self.next_change = now;
        self.nodes.fill(Node::default());
        self.backlogged.clear();
        self.waiting = 0;
    }
}
