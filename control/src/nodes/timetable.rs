//! Which peer each uplink is lit to, and when.

use optiq_config::DARK;
use optiq_config::units::Picos;

use super::shape::NetworkShape;
use crate::{Cells, Tick, Timing};

/// The slices left of a circuit that never ends.
const ENDLESS: u32 = u32::MAX;

/// One uplink in one row.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Step {
    peer: u16,
    /// Whether the row before had another peer, so that the slice starts dark.
    pub is_new: bool,
    /// For how many slices the circuit stays, with this one.
    slices_left: u32,
}

impl Step {
    #[inline]
    pub fn peer(self) -> Option<usize> {
        (self.peer != DARK).then_some(self.peer.into())
    }
}

/// One slice in time.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Slice {
    /// Counted from time 0.
    number: u64,
    pub row: usize,
    pub start: Tick,
    /// When its new circuits are lit.
    pub lit: Tick,
    pub end: Tick,
}

impl Slice {
    /// From when an uplink is lit in this slice, if it has a peer.
    #[inline]
    pub fn lit_from(&self, step: Step) -> Tick {
        if step.is_new { self.lit } else { self.start }
    }
}

/// One unbroken circuit of the cycle.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Lighting {
    pub row: usize,
    pub node: usize,
    pub uplink: usize,
    pub peer: usize,
    /// What it carries each time round, however its ends are rounded.
    pub cells: Cells,
}

/// Slices end at exact fractions of a tick and are rounded up each time round, so nothing drifts.
#[derive(Debug)]
pub struct Timetable {
    pub nodes: usize,
    pub uplinks: usize,
    pub rows: usize,
    pub(crate) dark: Cells,
    parts_per_slice: u128,
    parts_per_tick: u128,
    /// By row, node and uplink.
    steps: Box<[Step]>,
    /// By node and peer: the longest packet that some circuit carries.
    longest: Box<[u32]>,
    /// For each node, those that it has a circuit to.
    peers: Vec<Vec<u16>>,
}

impl Timetable {
    /// `peers` are by row, node and uplink.
    pub(crate) fn new(
        peers: &[u16],
        shape: &NetworkShape,
        (slice, dark): (Picos, Cells),
        timing: &Timing,
    ) -> Result<Self, String> {
        let (parts_per_pico, parts_per_tick) = timing.exact_ticks_per_pico()?;
        let (nodes, width) = (shape.nodes, shape.nodes * shape.uplinks);
        let mut timetable = Self {
            nodes,
            uplinks: shape.uplinks,
            rows: peers.len() / width,
            dark,
            parts_per_slice: u128::from(slice.0) * parts_per_pico,
            parts_per_tick,
            steps: steps(peers, width),
            longest: Box::default(),
            peers: Vec::new(),
        };
        if timetable.slice_cells() <= dark {
            return Err(format!(
                "a slice of {slice} is too short for its dark time and one cell; a full-size packet \
                 needs {}",
                timetable.slice_for_full_packet(timing)
            ));
        }
        let mut longest = vec![0; nodes * nodes];
        for lighting in timetable.lightings() {
            let most = &mut longest[lighting.node * nodes + lighting.peer];
            *most = u32::try_from(lighting.cells.0).map_or(u32::MAX, |cells| cells.max(*most));
        }
        let peers_in = |row: &[u32]| {
            (0..nodes as u16)
                .filter(|&it| row[usize::from(it)] > 0)
                .collect()
        };
        timetable.peers = longest.chunks(nodes).map(peers_in).collect();
        timetable.longest = longest.into();
        Ok(timetable)
    }

    /// The peers in one row, by node and uplink. `None` is dark.
    pub fn row(&self, row: usize) -> impl Iterator<Item = Option<usize>> {
        let width = self.nodes * self.uplinks;
        self.steps[row * width..][..width]
            .iter()
            .map(|it| it.peer())
    }

    /// The row that is in force at a tick.
    pub(crate) fn row_at(&self, tick: Tick) -> usize {
        self.slice_at(tick).row
    }

    #[inline]
    pub(crate) fn steps(&self, row: usize, node: usize) -> &[Step] {
        &self.steps[(row * self.nodes + node) * self.uplinks..][..self.uplinks]
    }

    pub(crate) fn slice_at(&self, Tick(tick): Tick) -> Slice {
        self.slice((u128::from(tick) * self.parts_per_tick / self.parts_per_slice) as u64)
    }

    pub(crate) fn slice(&self, number: u64) -> Slice {
        self.slice_from(number, self.start_of(number))
    }

    pub(crate) fn slice_after(&self, slice: &Slice) -> Slice {
        self.slice_from(slice.number + 1, slice.end)
    }

    fn slice_from(&self, number: u64, start: Tick) -> Slice {
        Slice {
            number,
            row: (number % self.rows as u64) as usize,
            start,
            lit: start + self.dark,
            end: self.start_of(number + 1),
        }
    }

    fn start_of(&self, slice: u64) -> Tick {
        let ticks = (u128::from(slice) * self.parts_per_slice).div_ceil(self.parts_per_tick);
        Tick(ticks.try_into().unwrap_or(u64::MAX))
    }

    /// Whether a circuit that is lit in this slice is still lit just before `tick`.
    #[inline]
    pub(crate) fn lasts_until(&self, slice: &Slice, step: Step, tick: Tick) -> bool {
        tick <= slice.end
            || match step.slices_left {
                1 => false,
                ENDLESS => true,
                slices => tick <= self.start_of(slice.number + u64::from(slices)),
            }
    }

    /// The cells that so many slices have room for, however their ends are rounded.
    fn cells_in(&self, slices: u32) -> Cells {
        let ticks = u128::from(slices) * self.parts_per_slice / self.parts_per_tick;
        Cells(ticks.try_into().unwrap_or(u64::MAX))
    }

    pub(crate) fn slice_cells(&self) -> Cells {
        self.cells_in(1)
    }

    /// The shortest slice that has room for its dark time and a full-size packet.
    pub(crate) fn slice_for_full_packet(&self, timing: &Timing) -> Picos {
        Picos(1000 * timing.tick_nanos(self.dark + timing.full_packet))
    }

    /// A circuit that never ends is given once.
    pub(crate) fn lightings(&self) -> impl Iterator<Item = Lighting> {
        let width = self.nodes * self.uplinks;
        (self.steps.iter().enumerate()).filter_map(move |(index, step)| {
            let cells = match step.slices_left {
                ENDLESS if index < width => Cells(u64::MAX),
                slices if step.is_new => self.cells_in(slices) - self.dark,
                _ => return None,
            };
            Some(Lighting {
                row: index / width,
                node: index % width / self.uplinks,
                uplink: index % self.uplinks,
                peer: step.peer()?,
                cells,
            })
        })
    }

    /// When the schedule starts again for this time, counted from 0.
    pub fn cycle_start_ns(&self, cycle: u64, timing: &Timing) -> u64 {
        timing.tick_nanos(self.start_of(cycle.saturating_mul(self.rows as u64)) - Tick(0))
    }

    pub fn cycle_cells(&self) -> Cells {
        self.cells_in(self.rows as u32)
    }

    /// The longest packet that a circuit from the node to the peer carries. 0 if there is none.
    #[inline]
    pub(crate) fn longest(&self, node: usize, peer: usize) -> Cells {
        Cells(self.longest[node * self.nodes + peer].into())
    }

    pub(crate) fn peers(&self, node: usize) -> impl Iterator<Item = usize> {
        self.peers[node].iter().map(|&peer| peer.into())
    }
}

fn steps(peers: &[u16], width: usize) -> Box<[Step]> {
    let step = |(index, &peer): (usize, &u16)| Step {
        peer,
        is_new: peer != peers[(index + peers.len() - width) % peers.len()],
        slices_left: ENDLESS,
    };
    let mut steps: Box<[Step]> = peers.iter().enumerate().map(step).collect();
    // Twice round, since a circuit may go on from the last row into the first.
    for index in (0..steps.len()).rev().cycle().take(2 * steps.len()) {
        let next = steps[(index + width) % steps.len()];
        steps[index].slices_left = match next.is_new {
            true => 1,
            false => next.slices_left.saturating_add(1),
        };
    }
    steps
}
