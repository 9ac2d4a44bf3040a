//! The quantities of the model.

use derive_more::{Add, AddAssign, Display, Sub, SubAssign, Sum};

/// A port's number, from 0. It names both the port's input and its output.
#[derive(Clone, Copy, Debug, Default, Display, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PortId(pub u16);

impl PortId {
    /// The number, for indexing.
    #[inline]
    pub fn index(self) -> usize {
        usize::from(self.0)
    }
}

/// A number of cells. Holds and dark times are in the cells that a circuit could carry meanwhile.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    Display,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Hash,
    Add,
    AddAssign,
    Sub,
    SubAssign,
    Sum,
)]
pub struct Cells(pub u64);

/// A slot boundary, counted from the start of frame 0.
#[derive(Clone, Copy, Debug, Default, Display, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Slot(pub u64);

impl std::ops::Add<Cells> for Slot {
    type Output = Self;

    /// A line carries one cell a slot.
    #[inline]
    fn add(self, cells: Cells) -> Self {
        Self(self.0 + cells.0)
    }
}

/// A length of time on the lines.
#[derive(Clone, Copy, Debug, Default, Display, PartialEq, Eq, PartialOrd, Ord, Add)]
pub struct Slots(pub u64);

impl Slots {
    /// What a line carries in this time.
    #[inline]
    pub fn cells(self) -> Cells {
        Cells(self.0)
    }
}

impl std::ops::Add<Slots> for Slot {
    type Output = Self;

    #[inline]
    fn add(self, slots: Slots) -> Self {
        Self(self.0 + slots.0)
    }
}

/// A boundary between the fabric's cell times, of which a slot has S, counted from a slot boundary.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Tick(pub u64);

impl std::ops::Add<Cells> for Tick {
    type Output = Self;

    /// A circuit carries one cell a tick.
    #[inline]
    fn add(self, cells: Cells) -> Self {
        Self(self.0.wrapping_add(cells.0))
    }
}

impl std::ops::Sub for Tick {
    type Output = Cells;

    /// What a circuit carries between the two.
    #[inline]
    fn sub(self, earlier: Self) -> Cells {
        Cells(self.0 - earlier.0)
    }
}

/// The way by which cells cross.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Path {
    #[default]
    Circuit,
    PacketSwitch,
}
