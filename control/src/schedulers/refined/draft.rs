//! The best schedule so far, as a configuration for each entry.

use std::cmp::Reverse;
use std::ops::Range;

use super::capped::Capped;
use super::colouring::Edge;
use super::search::MAX_COLOURS;
use crate::schedulers::square::refill;
use crate::{Cells, Circuit, Entry, Schedule};

#[derive(Clone, Debug, Default)]
pub(super) struct Draft {
    ports: usize,
    delay: u64,
    /// The edges by falling weight, each with its configuration.
    placed: Vec<(Edge, u16)>,
    /// Each configuration's hold and delay, or 0 if it has been replaced.
    pub holds: Vec<u64>,
    order: Vec<u16>,
    numbers: Vec<u16>,
    circuits: Vec<(u16, Circuit)>,
}

impl Draft {
    pub fn for_ports(ports: usize) -> Self {
        // Under 2N configurations, and those that replace them, with spare colours.
        let configurations = 6 * ports + 2 * MAX_COLOURS;
        Self {
            placed: Vec::with_capacity(ports * ports),
            holds: Vec::with_capacity(configurations),
            order: Vec::with_capacity(configurations),
            numbers: Vec::with_capacity(configurations),
            circuits: Vec::with_capacity(ports * ports),
            ..Self::default()
        }
    }

    /// Takes entries by falling weight, each with its configuration in the greedy's schedule.
    pub fn load(
        &mut self,
        ports: usize,
        delay: Cells,
        placed: impl Iterator<Item = (Entry, usize)>,
    ) {
        (self.ports, self.delay) = (ports, delay.0);
        self.placed.clear();
        self.holds.clear();
        for (Entry { circuit, cells }, place) in placed {
            let weight = cells.0 + delay.0;
            let lines = [circuit.input.0, ports as u16 + circuit.output.0];
            self.placed.push((Edge { weight, lines }, place as u16));
            if place == self.holds.len() {
                self.holds.push(weight);
            }
        }
    }

    pub fn length(&self) -> u64 {
        self.holds.iter().sum()
    }

    /// The edges of some configurations, each with its place among those.
    pub fn edges_in(&self, group: Range<usize>) -> impl Iterator<Item = (Edge, usize)> + Clone {
        self.placed.iter().filter_map(move |&(edge, place)| {
            let place = usize::from(place);
            group.contains(&place).then(|| (edge, place - group.start))
        })
    }

    /// Replaces some configurations by a colouring of their edges. The others keep their numbers.
    pub fn replace<const WORDS: usize>(&mut self, group: Range<usize>, by: &Capped<WORDS>) {
        let places = self.placed.iter_mut().map(|(_, place)| place);
        let places = places.filter(|place| group.contains(&usize::from(**place)));
        for (edge, place) in places.enumerate() {
            *place = (self.holds.len() + by.colouring.colour_of(edge)) as u16;
        }
        self.holds[group].fill(0);
        self.holds.extend(&by.caps);
    }

    /// Numbers the configurations by falling hold, and forgets the empty ones.
    pub fn renumber(&mut self) {
        self.order.clear();
        self.order.extend(0..self.holds.len() as u16);
        self.order
            .sort_unstable_by_key(|&place| (Reverse(self.holds[usize::from(place)]), place));
        refill(&mut self.numbers, self.holds.len(), 0);
        for (number, &place) in self.order.iter().enumerate() {
            self.numbers[usize::from(place)] = number as u16;
        }
        for (_, place) in &mut self.placed {
            *place = self.numbers[usize::from(*place)];
        }
        self.holds.retain(|&hold| hold > 0);
        self.holds.sort_unstable_by_key(|&hold| Reverse(hold));
    }

    pub fn emit(&mut self, schedule: &mut Schedule) {
        self.circuits.clear();
        self.circuits
            .extend(self.placed.iter().map(|&(edge, place)| {
                let [input, output] = edge.lines.map(usize::from);
                (place, Circuit::between(input, output - self.ports))
            }));
        self.circuits.sort_unstable();
        for (placed, hold) in self.circuits.chunk_by(|a, b| a.0 == b.0).zip(&self.holds) {
            let circuits = placed.iter().map(|&(_, circuit)| circuit);
            schedule.push(Cells(hold - self.delay), circuits);
        }
    }
}
