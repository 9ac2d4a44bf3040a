//! Schedules that follow from a few settings.

mod opera;
mod rotor;
pub(super) mod shale;

use optiq_config::{DARK, Network};

/// For each node, its peer. One that is its own peer is dark.
type Matching = Vec<u16>;
/// Gives each row's matchings, one for each uplink.
type Build = fn(&Network) -> Result<Rows, String>;

/// A schedule whose uplinks each follow a matching.
pub(super) struct Rows {
    matchings: Vec<Matching>,
    /// By row and uplink, an index into `matchings`. One past their end is dark.
    held: Vec<usize>,
}

pub(super) const TOPOLOGIES: &[(&str, Build)] = &[
    ("rotor", rotor::build),
    ("opera", opera::build),
    (shale::NAME, shale::build),
];

impl Rows {
    /// Deals the matchings to the uplinks like cards. All uplinks change together.
    fn dealt(matchings: Vec<Matching>, uplinks: usize) -> Self {
        Self {
            held: (0..matchings.len().max(1).next_multiple_of(uplinks)).collect(),
            matchings,
        }
    }

    /// By row, node and uplink.
    pub fn peers(&self, network: &Network) -> Vec<u16> {
        let mut peers = Vec::with_capacity(self.held.len() * network.nodes);
        for row in self.held.chunks(network.uplinks) {
            for node in 0..network.nodes {
                peers.extend(row.iter().map(|&held| match self.matchings.get(held) {
                    Some(matching) if usize::from(matching[node]) != node => matching[node],
                    _ => DARK,
                }));
            }
        }
        peers
    }
}
