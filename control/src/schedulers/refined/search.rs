//! Looks for an edge colouring whose holds are those of the lower bound.
//!
//! Over and over, one cap is lowered, the edges above it look for other places, and the result is
//! kept unless it is longer.

use std::cmp::Reverse;

use super::capped::{Capped, SPARE_COLOURS};
use super::colouring::{Colouring, Edge};
use super::upward::Upward;
use crate::bits::ones;
use crate::schedulers::square::refill;

/// A set of colours is one machine word.
pub(super) const MAX_COLOURS: usize = Capped::<1>::MAX_COLOURS;
/// How far chance may sway the choice of an edge to evict, in colours that admit that edge.
const NOISE: u64 = 6;

/// How hard a search tries.
#[derive(Clone, Copy, Debug)]
pub(super) struct Effort {
    /// The steps that it may take, in those of the search that a frame has time for.
    pub steps: usize,
    /// A thorough search has longer and costlier moves, and another start in each round.
    pub thorough_round: Option<u64>,
}

/// What a line's heaviest edges need.
#[derive(Clone, Copy, Debug, Default)]
struct Claim {
    edges: u32,
    /// The colours that admit any of them.
    colours: u64,
    /// Those that are certain to be taken.
    reserved: u64,
}

#[derive(Clone, Debug, Default)]
pub(super) struct Search {
    /// The best colouring, once a search has ended.
    pub now: Capped<1>,
    /// For each edge, the colours whose caps admit it, when those were `admitting_caps`.
    admitted: Vec<u64>,
    admitting_caps: Vec<u64>,
    claims: Vec<Claim>,
    uncoloured: Vec<usize>,
    best: Colouring<1>,
    best_holds: Vec<u64>,
    upward: Upward,
    random: u64,
}

impl Search {
    pub fn for_ports(ports: usize) -> Self {
        let edges = ports * ports.min(MAX_COLOURS);
        Self {
            now: Capped::for_ports(ports),
            admitted: Vec::with_capacity(edges),
            admitting_caps: Vec::with_capacity(MAX_COLOURS),
            claims: Vec::with_capacity(2 * ports),
            uncoloured: Vec::with_capacity(edges),
            best: Colouring::with_capacity(ports, MAX_COLOURS),
            best_holds: Vec::with_capacity(MAX_COLOURS),
            upward: Upward::for_ports(ports),
            random: 0,
        }
    }

    /// Searches until the bound is met, the steps are spent, or `stop` says so. Returns whether it
    /// beat the draft, which has these holds, and these edges by falling weight with their places.
    pub fn run(
        &mut self,
        ports: usize,
        holds: &[u64],
        placed: impl Iterator<Item = (Edge, usize)> + Clone,
        effort: Effort,
        stop: &dyn Fn() -> bool,
    ) -> bool {
        self.now.load(ports, placed.clone().map(|(edge, _)| edge));
        let (bound, drafted_length) = (self.now.bound(), holds.iter().sum());
        if drafted_length == bound {
            return false;
        }
        match effort.thorough_round {
            Some(round) if round % 2 == 0 => self.start_upward(),
            _ => self.start_downward(holds, placed.map(|(_, place)| place)),
        }
        self.random = effort.thorough_round.unwrap_or(0);
        self.forget_admitted();
        self.keep();
        let (edges, colours) = (self.now.edges.len(), self.now.caps.len());
        // Small matrices get more steps an edge, since they take little time anyway.
        let budget = effort.steps * (32 * edges).max((72 * edges).min(9_000));
        let short_walk = colours + colours / 2;
        while self.length() > bound && self.now.work < budget && !stop() {
            let by_least = effort.thorough_round.is_some() && self.random_below(4) == 0;
            self.lower_a_cap(self.length() - bound, by_least);
            if effort.thorough_round.is_some() {
                self.wander_far(short_walk);
            } else {
                self.update_admitted();
                self.wander(short_walk);
            }
            self.uncoloured.sort_unstable_by_key(|&edge| Reverse(edge));
            while let Some(edge) = self.uncoloured.pop() {
                self.now.insert(edge);
            }
            self.now.tighten_caps();
            if self.now.length() <= self.length() {
                self.keep();
            } else {
                self.go_back();
            }
            self.now.work += edges / 8 + colours;
        }
        self.length() < drafted_length
    }

    /// Colours the edges from the heaviest down, or as drafted if that is shorter.
    fn start_downward(&mut self, holds: &[u64], places: impl Iterator<Item = usize>) {
        let now = &mut self.now;
        now.colour_all(holds.len().max(now.largest_degree() + SPARE_COLOURS));
        let (edges, colours) = (now.edges.len(), now.caps.len());
        if holds.len() <= colours && holds.iter().sum::<u64>() < now.length() {
            now.colouring.reset(2 * now.ports, edges, colours);
            for (edge, colour) in places.enumerate() {
                now.colouring.paint(&now.edges, edge, colour);
            }
            now.tighten_caps();
        }
    }

    fn start_upward(&mut self) {
        self.now.colour_all(self.now.largest_degree() + 1);
        self.upward.recolour(&mut self.now);
    }

    /// The length of the best colouring.
    fn length(&self) -> u64 {
        self.best_holds.iter().sum()
    }

    /// The best colouring's colours, by falling hold.
    fn ranking(&self) -> [u8; MAX_COLOURS] {
        let mut ranking = std::array::from_fn(|colour| colour as u8);
        ranking[..self.best_holds.len()]
            .sort_unstable_by_key(|&c| (Reverse(self.best_holds[usize::from(c)]), c));
        ranking
    }

    fn keep(&mut self) {
        self.best.copy_from(&self.now.colouring);
        self.best_holds.clone_from(&self.now.caps);
    }

    fn go_back(&mut self) {
        self.now.colouring.copy_from(&self.best);
        self.now.caps.clone_from(&self.best_holds);
    }

    fn forget_admitted(&mut self) {
        refill(&mut self.admitted, self.now.edges.len(), 0);
        refill(&mut self.admitting_caps, self.now.caps.len(), 0);
    }

    fn update_admitted(&mut self) {
        let first_under = |cap| self.now.edges.partition_point(|edge| edge.weight > cap);
        for (colour, &cap) in self.now.caps.iter().enumerate() {
            let old = std::mem::replace(&mut self.admitting_caps[colour], cap);
            if old != cap {
                let between = first_under(old.max(cap))..first_under(old.min(cap));
                for admitted in &mut self.admitted[between] {
                    *admitted ^= 1 << colour;
                }
            }
        }
    }

    /// Lowers a cap towards its h(q), the likelier the further above it is, and evicts edges.
    /// It falls to a random height, or `by_least` just under its heaviest edge.
    fn lower_a_cap(&mut self, excess: u64, by_least: bool) {
        let mut point = self.random_below(excess);
        for (&colour, rank) in self.ranking().iter().zip(0..self.now.caps.len()) {
            let (colour, least) = (usize::from(colour), self.now.least_holds[rank]);
            if let Some(rest) = point.checked_sub(self.now.caps[colour] - least) {
                point = rest;
                continue;
            }
            let cap = if by_least {
                self.now.caps[colour] - 1
            } else {
                least + point
            };
            self.now.caps[colour] = cap;
            for input in 0..self.now.ports as u16 {
                if let Some(edge) = self.now.colouring.edge_at(input, colour)
                    && self.now.edges[edge].weight > cap
                {
                    self.evict(edge);
                }
            }
            return;
        }
    }

    /// Half the time, first gives another cap what the lowered one has saved. The evicted edges
    /// take turns, until they have not become fewer for a number of steps that grows with the matrix.
    fn wander_far(&mut self, short_walk: usize) {
        let other = self.random_below(2 * self.now.caps.len() as u64) as usize;
        if other < self.now.caps.len() && self.now.caps[other] == self.best_holds[other] {
            self.now.caps[other] += self.length() - self.now.length();
        }
        self.update_admitted();
        self.reserve_colours();
        let most_doublings = (2 * self.now.edges.len() / short_walk).max(2).ilog2();
        let patience = 1 << self.random_below(u64::from(most_doublings) + 1);
        let (mut fewest, mut turns_left) = (self.uncoloured.len(), patience);
        while turns_left > 0 && !self.uncoloured.is_empty() {
            self.wander(short_walk);
            turns_left -= 1;
            if self.uncoloured.len() < fewest {
                (fewest, turns_left) = (self.uncoloured.len(), patience);
            }
            self.uncoloured.rotate_left(fewest.min(1));
        }
        self.forget_admitted();
    }

    /// Where only n colours admit a line's n heaviest edges, its lighter ones must do without them.
    fn reserve_colours(&mut self) {
        refill(&mut self.claims, 2 * self.now.ports, Claim::default());
        for (edge, admitted) in self.now.edges.iter().zip(&mut self.admitted) {
            let lines = edge.lines.map(usize::from);
            let left =
                *admitted & !(self.claims[lines[0]].reserved | self.claims[lines[1]].reserved);
            if left != 0 {
                *admitted = left;
            }
            for line in lines {
                let claim = &mut self.claims[line];
                claim.edges += 1;
                claim.colours |= *admitted;
                if claim.colours.count_ones() <= claim.edges {
                    claim.reserved = claim.colours;
                }
            }
        }
        self.now.work += self.now.edges.len() / 4;
    }

    fn evict(&mut self, edge: usize) {
        self.now.colouring.erase(&self.now.edges, edge);
        self.uncoloured.push(edge);
    }

    /// Puts uncoloured edges into colours that admit them, evicting others where it must.
    fn wander(&mut self, steps: usize) {
        for _ in 0..steps {
            let Some(edge) = self.uncoloured.pop() else {
                return;
            };
            self.now.work += 1;
            let colour = self.easiest_colour(edge);
            for line in self.now.edges[edge].lines {
                if let Some(other) = self.now.colouring.edge_at(line, colour) {
                    self.evict(other);
                }
            }
            self.now.colouring.paint(&self.now.edges, edge, colour);
        }
    }

    /// The colour that evicts the fewest edges, and those with the most other places to go.
    fn easiest_colour(&mut self, edge: usize) -> usize {
        let lines = self.now.edges[edge].lines;
        let [input, output] = lines.map(|line| self.now.colouring.free(line)[0]);
        let admitted = self.admitted[edge];
        if let Some(colour) = ones(admitted & input & output).next() {
            return colour;
        }
        // Going straight back would only undo the last step.
        let onward = admitted & !(1 << self.now.colouring.colour_of(edge));
        let sets = [onward & (input | output), onward];
        let choices = sets.into_iter().find(|&set| set != 0).unwrap_or(admitted);
        self.now.work += choices.count_ones() as usize / 3;
        let mut easiest = (u64::MAX, 0);
        for colour in ones(choices) {
            let evicted = lines.map(|line| self.now.colouring.edge_at(line, colour));
            let barred = |&other: &usize| u64::from(self.admitted[other].count_zeros());
            let difficulty: u64 = evicted.iter().flatten().map(barred).sum();
            easiest = easiest.min((16 * difficulty + self.random_below(16 * NOISE), colour));
        }
        easiest.1
    }

    /// A linear congruential generator, seeded alike for every search.
    fn random_below(&mut self, limit: u64) -> u64 {
        self.random = (self.random.wrapping_mul(6_364_136_223_846_793_005))
            .wrapping_add(1_442_695_040_888_963_407);
        ((u128::from(self.random) * u128::from(limit)) >> 64) as u64
    }
}
