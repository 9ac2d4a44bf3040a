//! A partial edge colouring of the demand's bipartite graph. A colour is a configuration.

use crate::schedulers::square::refill;

/// An entry of the demand.
#[derive(Clone, Copy, Debug)]
pub(super) struct Edge {
    pub weight: u64,
    /// Its input, and the port count plus its output.
    pub lines: [u16; 2],
}

impl Edge {
    #[inline]
    pub fn other_end(self, line: u16) -> u16 {
        line ^ self.lines[0] ^ self.lines[1]
    }
}

/// It has at most 64 colours for each of its `WORDS`.
#[derive(Clone, Debug, Default)]
pub(super) struct Colouring<const WORDS: usize> {
    colours: usize,
    /// Each edge's colour, or the last that it had.
    colour_of: Vec<u16>,
    /// For each line and colour, the edge that has it. Stale where the colour is free.
    edge_at: Vec<u32>,
    /// For each line, the colours that none of its edges has.
    free: Vec<[u64; WORDS]>,
}

impl<const WORDS: usize> Colouring<WORDS> {
    pub fn with_capacity(ports: usize, colours: usize) -> Self {
        Self {
            colours: 0,
            colour_of: Vec::with_capacity(ports * colours),
            edge_at: Vec::with_capacity(2 * ports * colours),
            free: Vec::with_capacity(2 * ports),
        }
    }

    /// Starts again with no edge coloured.
    pub fn reset(&mut self, lines: usize, edges: usize, colours: usize) {
        self.colours = colours;
        refill(&mut self.colour_of, edges, 0);
        refill(&mut self.edge_at, lines * colours, 0);
        let mut all = [0; WORDS];
        for colour in 0..colours {
            all[colour / 64] |= 1 << (colour % 64);
        }
        refill(&mut self.free, lines, all);
    }

    /// A colour's word and bit. The remainder lets the compiler see that one word needs no index.
    #[inline]
    fn bit(colour: usize) -> (usize, u64) {
        (colour / 64 % WORDS, 1 << (colour % 64))
    }

    /// `clone_from`, in the memory that it has.
    pub fn copy_from(&mut self, other: &Self) {
        self.colours = other.colours;
        self.colour_of.clone_from(&other.colour_of);
        self.edge_at.clone_from(&other.edge_at);
        self.free.clone_from(&other.free);
    }

    #[inline]
    pub fn colour_of(&self, edge: usize) -> usize {
        usize::from(self.colour_of[edge])
    }

    #[inline]
    pub fn free(&self, line: u16) -> [u64; WORDS] {
        self.free[usize::from(line)]
    }

    #[inline]
    pub fn edge_at(&self, line: u16, colour: usize) -> Option<usize> {
        let (line, (word, bit)) = (usize::from(line), Self::bit(colour));
        (self.free[line][word] & bit == 0)
            .then(|| self.edge_at[line * self.colours + colour] as usize)
    }

    /// Gives an uncoloured edge a colour that is free at both its ends.
    #[inline]
    pub fn paint(&mut self, edges: &[Edge], edge: usize, colour: usize) {
        self.colour_of[edge] = colour as u16;
        let (word, bit) = Self::bit(colour);
        for line in edges[edge].lines.map(usize::from) {
            self.free[line][word] &= !bit;
            self.edge_at[line * self.colours + colour] = edge as u32;
        }
    }

    #[inline]
    pub fn erase(&mut self, edges: &[Edge], edge: usize) {
        let (word, bit) = Self::bit(self.colour_of(edge));
        for line in edges[edge].lines.map(usize::from) {
            self.free[line][word] |= bit;
        }
    }

    /// The edges of the path from `line` whose colours are `first`, `second`, `first` and so on.
    pub fn path(
        &self,
        edges: &[Edge],
        mut line: u16,
        [mut first, mut second]: [usize; 2],
    ) -> impl Iterator<Item = usize> {
        std::iter::from_fn(move || {
            let edge = self.edge_at(line, first)?;
            line = edges[edge].other_end(line);
            (first, second) = (second, first);
            Some(edge)
        })
    }

    /// Gives an uncoloured edge the colour `first`, which is free at its end other than `line`, and
    /// swaps the two colours along the path from `line`, where `second` is free.
    pub fn paint_and_swap(
        &mut self,
        edges: &[Edge],
        mut edge: usize,
        mut line: u16,
        [mut first, mut second]: [usize; 2],
    ) {
        while let Some(next) = self.edge_at(line, first) {
            self.erase(edges, next);
            self.paint(edges, edge, first);
            line = edges[next].other_end(line);
            (edge, first, second) = (next, second, first);
        }
        self.paint(edges, edge, first);
    }
}
