//! Configurations and schedules.

use crate::{Cells, PortId};

/// A connection from an input to an output.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Circuit {
    /// Where the cells come from.
    pub input: PortId,
    /// Where they go.
    pub output: PortId,
}

impl Circuit {
    /// The circuit between two port numbers, which must be below 65,536.
    #[inline]
    pub fn between(input: usize, output: usize) -> Self {
        debug_assert!(input.max(output) <= usize::from(u16::MAX));
        Self {
            input: PortId(input as u16),
            output: PortId(output as u16),
        }
    }
}

/// One setting of the fabric: a matching of inputs to outputs, held for a time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Configuration<'a> {
    /// How many cells each circuit can carry.
    pub hold: Cells,
    /// No two of these share an input or an output.
    pub circuits: &'a [Circuit],
}

/// A sequence of configurations. The fabric is dark for the reconfiguration delay before each.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Schedule {
    /// Each hold, and where its circuits end. Flat, so that reuse allocates nothing.
    holds: Vec<(Cells, usize)>,
    circuits: Vec<Circuit>,
}

impl Schedule {
    /// Removes all configurations and keeps the memory.
    pub fn clear(&mut self) {
        self.holds.clear();
        self.circuits.clear();
    }

    /// An empty schedule that can take any non-preemptive one without allocating.
    pub(crate) fn with_room(ports: usize) -> Self {
        Self::with_capacity(2 * ports, ports * ports)
    }

    pub(crate) fn with_capacity(configurations: usize, circuits: usize) -> Self {
        Self {
            holds: Vec::with_capacity(configurations),
            circuits: Vec::with_capacity(circuits),
        }
    }

    /// The configurations and the circuits that it can take without allocating.
    pub(crate) fn capacity(&self) -> (usize, usize) {
        (self.holds.capacity(), self.circuits.capacity())
    }

    /// Keeps the first `count` configurations.
    pub(crate) fn truncate(&mut self, count: usize) {
        self.holds.truncate(count);
        self.circuits
            .truncate(self.holds.last().map_or(0, |hold| hold.1));
    }

    pub(crate) fn set_last_hold(&mut self, hold: Cells) {
        if let Some(last) = self.holds.last_mut() {
            last.0 = hold;
        }
    }

    /// Appends a configuration.
    pub fn push(&mut self, hold: Cells, circuits: impl IntoIterator<Item = Circuit>) {
        self.circuits.extend(circuits);
        self.holds.push((hold, self.circuits.len()));
    }

    pub(crate) fn extend<'a>(&mut self, configurations: impl Iterator<Item = Configuration<'a>>) {
        configurations.for_each(|it| self.push(it.hold, it.circuits.iter().copied()));
    }

    /// The configurations, in the order in which they are held.
    pub fn configurations(
        &self,
    ) -> impl DoubleEndedIterator<Item = Configuration<'_>> + ExactSizeIterator + Clone {
        self.holds.iter().enumerate().map(|(index, &(hold, end))| {
            let start = index.checked_sub(1).map_or(0, |last| self.holds[last].1);
            Configuration {
                hold,
                circuits: &self.circuits[start..end],
            }
        })
    }

    /// All holds, and `delay` for each configuration.
    pub fn length(&self, delay: Cells) -> Cells {
        Cells(self.holds.iter().fold(0, |length: u64, (hold, _)| {
            length.saturating_add(hold.0).saturating_add(delay.0)
        }))
    }
}
