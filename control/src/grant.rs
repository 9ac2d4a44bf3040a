//! What the fabric tells an output.

use crate::{Cells, Circuit, Path, Slot, Tick, Timing};

/// A run of cells from the head of one VOQ. Each output gets its grants in the order of crossing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Grant {
    pub circuit: Circuit,
    pub cells: Cells,
    pub path: Path,
    /// The slot boundary from which `tick` counts.
    pub base: Slot,
    /// When a circuit starts on the cells, or when the packet switch has delivered them all.
    pub tick: Tick,
    /// Whether the cells wait at the output for the end of the frame that starts at `base`.
    pub phased: bool,
}

impl Grant {
    /// The tick by which all its cells are across.
    #[inline]
    pub fn end(&self) -> Tick {
        match self.path {
            Path::Circuit => self.tick + self.cells,
            Path::PacketSwitch => self.tick,
        }
    }

    /// The pace before the grant's first packet, of which earlier grants have brought `across` cells.
    #[inline]
    pub fn pace(&self, across: Cells, timing: &Timing) -> Pace {
        match (self.phased, self.path) {
            (true, _) => Pace::AllAt(self.base + timing.frame),
            (false, Path::PacketSwitch) => Pace::AllAt(self.base + timing.slots_for(self.tick)),
            (false, Path::Circuit) => Pace::CellByCell {
                base: self.base,
                tick: Tick(self.tick.0.wrapping_sub(across.0)),
            },
        }
    }
}

/// When the packets of a grant may start on their output line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pace {
    AllAt(Slot),
    /// The cells so far are across by this tick after `base`. Before the first packet it may be
    /// below zero, and wraps.
    CellByCell {
        base: Slot,
        tick: Tick,
    },
}

impl Default for Pace {
    fn default() -> Self {
        Self::AllAt(Slot(0))
    }
}

impl Pace {
    /// The pace after a packet of so many cells.
    #[inline(always)]
    pub fn after(self, cells: Cells) -> Self {
        match self {
            Self::AllAt(_) => self,
            Self::CellByCell { base, tick } => Self::CellByCell {
                base,
                tick: tick + cells,
            },
        }
    }

    /// When the last packet so far may start.
    #[inline(always)]
    pub fn release(self, timing: &Timing) -> Slot {
        match self {
            Self::AllAt(slot) => slot,
            Self::CellByCell { base, tick } => base + timing.slots_for(tick),
        }
    }
}
