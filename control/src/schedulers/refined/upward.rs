//! Colours edges from the lightest colour up, with one matching for each.
//!
//! On a sum of permutations this finds the light permutations whole. Colouring from the heaviest
//! edge down scatters them, and a search then seldom gets rid of the extra colour that this costs.

use super::capped::Capped;
use super::colouring::Colouring;
use crate::schedulers::square::refill;

const UNREACHED: usize = usize::MAX;

#[derive(Clone, Debug, Default)]
pub(super) struct Upward {
    /// An earlier colouring, which serves as the list of each line's edges.
    incident: Colouring<1>,
    incident_colours: usize,
    coloured: Vec<bool>,
    /// For each line, its edges that have no lighter colour than the one at hand.
    degrees: Vec<usize>,
    /// For each line on the far side of a search, the edge that reached it.
    reached_by: Vec<usize>,
    queue: Vec<u16>,
}

impl Upward {
    pub fn for_ports(ports: usize) -> Self {
        let colours = Capped::<1>::MAX_COLOURS;
        Self {
            incident: Colouring::with_capacity(ports, colours),
            incident_colours: 0,
            coloured: Vec::with_capacity(ports * colours),
            degrees: Vec::with_capacity(2 * ports),
            reached_by: Vec::with_capacity(2 * ports),
            queue: Vec::with_capacity(ports),
        }
    }

    /// Colours all edges of `graph` again, with no more colours than its busiest line needs.
    pub fn recolour(&mut self, graph: &mut Capped<1>) {
        let (lines, edges) = (2 * graph.ports, graph.edges.len());
        self.incident.copy_from(&graph.colouring);
        self.incident_colours = graph.caps.len();
        graph.colouring.reset(lines, edges, graph.caps.len());
        refill(&mut self.coloured, edges, false);
        self.degrees.clone_from(&graph.degrees);
        let mut cap = 0;
        for colour in (0..graph.largest_degree()).rev() {
            cap = graph.least_holds[colour].max(cap);
            self.fill(graph, colour, cap);
            for line in 0..lines as u16 {
                while self.needs(line, colour) && graph.colouring.edge_at(line, colour).is_none() {
                    cap = self.cover(graph, line, colour, cap);
                }
            }
            self.fill(graph, colour, cap);
            for (line, degree) in self.degrees.iter_mut().enumerate() {
                *degree -= usize::from(graph.colouring.edge_at(line as u16, colour).is_some());
            }
        }
        graph.tighten_caps();
    }

    /// Whether a line has more edges than the heavier colours could take.
    fn needs(&self, line: u16, colour: usize) -> bool {
        self.degrees[usize::from(line)] > colour
    }

    /// Gives a colour the heaviest edges that it can take.
    fn fill(&mut self, graph: &mut Capped<1>, colour: usize, cap: u64) {
        let first = graph.edges.partition_point(|edge| edge.weight > cap);
        for (index, edge) in graph.edges.iter().enumerate().skip(first) {
            let vacant = |&line: &u16| graph.colouring.edge_at(line, colour).is_none();
            if !self.coloured[index] && edge.lines.iter().all(vacant) {
                graph.colouring.paint(&graph.edges, index, colour);
                self.coloured[index] = true;
            }
        }
    }

    /// Gives `start` an edge of the colour, by an alternating path that takes none from a line that
    /// needs one. Returns the cap, or if there is no such path under it, the next to try.
    fn cover(&mut self, graph: &mut Capped<1>, start: u16, colour: usize, cap: u64) -> u64 {
        refill(&mut self.reached_by, 2 * graph.ports, UNREACHED);
        refill(&mut self.queue, 1, start);
        let (mut next, mut next_cap) = (0, u64::MAX);
        while let Some(&line) = self.queue.get(next) {
            next += 1;
            for slot in 0..self.incident_colours {
                let Some(edge) = self.incident.edge_at(line, slot) else {
                    continue;
                };
                let far = graph.edges[edge].other_end(line);
                if self.coloured[edge] || self.reached_by[usize::from(far)] != UNREACHED {
                    continue;
                } else if graph.edges[edge].weight > cap {
                    next_cap = next_cap.min(graph.edges[edge].weight);
                    continue;
                }
                self.reached_by[usize::from(far)] = edge;
                let rival = graph.colouring.edge_at(far, colour);
                match rival.map(|rival| graph.edges[rival].other_end(far)) {
                    Some(rival) if self.needs(rival, colour) => self.queue.push(rival),
                    _ => {
                        self.flip(graph, far, colour);
                        return cap;
                    }
                }
            }
        }
        next_cap
    }

    /// Swaps the coloured and uncoloured edges of the path that the search found to `end`.
    fn flip(&mut self, graph: &mut Capped<1>, end: u16, colour: usize) {
        let mut far = Some(end);
        while let Some(line) = far {
            let edge = self.reached_by[usize::from(line)];
            let near = graph.edges[edge].other_end(line);
            let displaced = [line, near].map(|line| graph.colouring.edge_at(line, colour));
            for old in displaced.into_iter().flatten() {
                graph.colouring.erase(&graph.edges, old);
                self.coloured[old] = false;
            }
            graph.colouring.paint(&graph.edges, edge, colour);
            self.coloured[edge] = true;
            far = displaced[1].map(|old| graph.edges[old].other_end(near));
        }
    }
}
