use std::fmt;

use crate::results;

/// What a switch did. It displays as the commands print it, and [`Self::to_json`] has all of it.
#[derive(Clone, Debug)]
pub struct Summary(pub(super) results::Summary);

impl Summary {
    /// The JSON that `--summary` writes.
    pub fn to_json(&self) -> String {
        self.0.to_json()
    }

    /// The name of the scheduler last in force.
    pub fn scheduler(&self) -> &str {
        self.0.scheduler()
    }

    /// Packets received, with each copy of a flooded one: those sent, dropped and still inside.
    pub fn received(&self) -> u64 {
        self.0.received
    }

    /// Packets sent.
    pub fn sent(&self) -> u64 {
        self.0.sent
    }

    /// Packets dropped, for all reasons together.
    pub fn dropped(&self) -> u64 {
        self.0.total_dropped()
    }

    /// The mean modelled delay of the sent packets, or 0 if there are none.
    pub fn mean_delay_ns(&self) -> u64 {
        self.0.delay_ns.spread.mean
    }

    /// The longest modelled delay of a sent packet, or 0 if there are none.
    pub fn max_delay_ns(&self) -> u64 {
        self.0.delay_ns.spread.max
    }

    /// Whether the emulator's own errors were small enough for the hosts to have seen the model.
    pub fn is_faithful(&self) -> bool {
        self.0.faithful == Some(true)
    }

    /// Sentences that say why the results may not be trusted.
    pub fn warnings(&self) -> &[String] {
        &self.0.warnings
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}
