//! What the planner is told of the VOQs.

use crate::{Cells, Circuit, Demand, Entry};

/// Where the packets in the VOQs end. The planner asks only when many VOQs overload an output.
pub trait Packets {
    /// The size of a VOQ's first packet.
    fn first(&self, circuit: Circuit) -> Cells;

    /// The grants nearest to this one, at or below it and at or above it, that end with a packet.
    fn ends_around(&self, grant: Entry) -> (Cells, Cells);
}

/// [`Packets::ends_around`] for a VOQ with packets of these lengths, of whose first `across` cells
/// have crossed. The grant's cells must wait.
pub fn ends_around(
    mut lengths: impl Iterator<Item = Cells>,
    across: Cells,
    grant: Cells,
) -> (Cells, Cells) {
    let (mut start, mut end) = (Cells(0), Cells(0));
    while end < across + grant
        && let Some(cells) = lengths.next()
    {
        (start, end) = (end, end + cells);
    }
    let below = if end == across + grant { end } else { start };
    (below.max(across) - across, end - across)
}

/// Each cell is a packet.
impl Packets for () {
    fn first(&self, _: Circuit) -> Cells {
        Cells(1)
    }

    fn ends_around(&self, grant: Entry) -> (Cells, Cells) {
        (grant.cells, grant.cells)
    }
}

#[derive(Clone, Copy)]
pub(super) struct Batch<'a> {
    /// The frame in which it crosses.
    pub frame: u64,
    pub demand: &'a Demand,
    pub packets: &'a dyn Packets,
}
