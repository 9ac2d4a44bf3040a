//! An edge colouring in which each colour has a cap: the heaviest edge that it may take.
//!
//! The caps start at the bound's h(q) and rise only where an edge cannot be placed otherwise. Every
//! weight includes the delay, so the caps add up to the length and an unused colour is free.

use super::colouring::{Colouring, Edge};
use crate::bits::members;
use crate::schedulers::square::refill;

/// Colours beyond those that the busiest line needs. A short extra configuration often costs less
/// than forcing a heavy edge into a light colour.
pub(super) const SPARE_COLOURS: usize = 4;
/// How many of a line's free colours an insertion tries.
const TRIED_COLOURS: usize = 16;

#[derive(Clone, Debug, Default)]
pub(super) struct Capped<const WORDS: usize> {
    pub ports: usize,
    /// By falling weight.
    pub edges: Vec<Edge>,
    /// The bound's h(q).
    pub least_holds: Vec<u64>,
    pub colouring: Colouring<WORDS>,
    pub caps: Vec<u64>,
    /// The steps taken since the edges were loaded.
    pub work: usize,
    /// How many edges each line has.
    pub degrees: Vec<usize>,
}

impl<const WORDS: usize> Capped<WORDS> {
    pub const MAX_COLOURS: usize = 64 * WORDS;

    pub fn for_ports(ports: usize) -> Self {
        let colours = Self::MAX_COLOURS.min(2 * ports + SPARE_COLOURS);
        Self {
            ports,
            edges: Vec::with_capacity(ports * ports.min(colours)),
            least_holds: Vec::with_capacity(colours),
            colouring: Colouring::with_capacity(ports, colours),
            caps: Vec::with_capacity(colours),
            work: 0,
            degrees: Vec::with_capacity(2 * ports),
        }
    }

    /// Takes edges by falling weight, at most `MAX_COLOURS` on any line.
    pub fn load(&mut self, ports: usize, edges: impl Iterator<Item = Edge>) {
        (self.ports, self.work) = (ports, 0);
        self.edges.clear();
        self.least_holds.clear();
        refill(&mut self.degrees, 2 * ports, 0);
        for edge in edges {
            for line in edge.lines.map(usize::from) {
                self.degrees[line] += 1;
                if self.degrees[line] > self.least_holds.len() {
                    self.least_holds.push(edge.weight);
                }
            }
            self.edges.push(edge);
        }
    }

    pub fn largest_degree(&self) -> usize {
        self.degrees.iter().copied().max().unwrap_or(0)
    }

    pub fn bound(&self) -> u64 {
        self.least_holds.iter().sum()
    }

    pub fn length(&self) -> u64 {
        self.caps.iter().sum()
    }

    /// Colours the edges from the heaviest down, with `wanted` colours if it has so many.
    pub fn colour_all(&mut self, wanted: usize) {
        let colours = Self::MAX_COLOURS.min(wanted);
        self.least_holds.resize(colours, 0);
        self.caps.clone_from(&self.least_holds);
        self.colouring
            .reset(2 * self.ports, self.edges.len(), colours);
        for edge in 0..self.edges.len() {
            self.insert(edge);
        }
        self.tighten_caps();
    }

    /// Lowers each cap to its colour's heaviest edge. All edges are coloured.
    pub fn tighten_caps(&mut self) {
        self.caps.fill(0);
        for (index, edge) in self.edges.iter().enumerate().rev() {
            self.caps[self.colouring.colour_of(index)] = edge.weight;
        }
    }

    /// Colours an edge without evicting any, by the swap of two colours along a path that raises
    /// the caps least. In a bipartite graph every such swap makes room.
    pub fn insert(&mut self, edge: usize) {
        let Edge { weight, lines } = self.edges[edge];
        let free = lines.map(|line| self.colouring.free(line));
        let mut best = (u64::MAX, 0, [0; 2], [0; 2]);
        for colour in members((0..WORDS).map(|word| free[0][word] & free[1][word])) {
            let rise = weight.saturating_sub(self.caps[colour]);
            if rise == 0 {
                return self.colouring.paint(&self.edges, edge, colour);
            } else if rise < best.0 {
                best = (rise, lines[0], [colour; 2], [weight; 2]);
            }
        }
        'swaps: for at_input in members(free[0].into_iter()).take(TRIED_COLOURS) {
            for at_output in members(free[1].into_iter()).take(TRIED_COLOURS) {
                for (line, colours) in [
                    (lines[1], [at_input, at_output]),
                    (lines[0], [at_output, at_input]),
                ] {
                    let old = colours.map(|colour| self.caps[colour]);
                    let rise = |caps: [u64; 2]| caps[0] - old[0] + caps[1] - old[1];
                    let mut caps = [old[0].max(weight), old[1]];
                    for (step, moved) in self.colouring.path(&self.edges, line, colours).enumerate()
                    {
                        if rise(caps) >= best.0 {
                            break;
                        }
                        let cap = &mut caps[1 - step % 2];
                        *cap = self.edges[moved].weight.max(*cap);
                        self.work += 1;
                    }
                    if rise(caps) < best.0 {
                        best = (rise(caps), line, colours, caps);
                    }
                    if best.0 == 0 {
                        break 'swaps;
                    }
                }
            }
        }
        let (_, line, colours, caps) = best;
        self.colouring
            .paint_and_swap(&self.edges, edge, line, colours);
        for (colour, cap) in colours.into_iter().zip(caps) {
            self.caps[colour] = cap;
        }
    }
}
