//! A schedule with several uplinks, in OpenOptics' layout.

use std::sync::Arc;

use crate::error::{ConfigError, Result};
use crate::fixed::{each_row, lines, peer};
use crate::units::Picos;

/// In place of a peer.
pub const DARK: u16 = u16::MAX;
/// Slices times nodes times uplinks.
pub const MAX_SCHEDULE_ENTRIES: usize = 1 << 22;

/// The slices of a network that follows a topology or a schedule.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Slices {
    pub length: Picos,
    /// `None` with a topology.
    pub rows: Option<Arc<Rows>>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Rows {
    /// By slice, node and uplink. None is the node itself.
    pub peers: Vec<u16>,
    /// As the user gave it, so that the run can be repeated.
    pub text: String,
}

impl Rows {
    pub(crate) fn parse(text: String, nodes: usize, uplinks: usize) -> Result<Self> {
        let mut peers = Vec::new();
        each_row(&lines(&text), |words| {
            if words.len() != nodes * uplinks {
                return Err(format!(
                    "a row has {} entries, and {nodes} nodes with uplinks = {uplinks} need {}; \
                     give the peer of each uplink, node by node, and -1 if it is dark",
                    words.len(),
                    nodes * uplinks
                ));
            }
            if peers.len() + words.len() > MAX_SCHEDULE_ENTRIES {
                return Err(format!(
                    "the limit is {MAX_SCHEDULE_ENTRIES} entries; use fewer rows"
                ));
            }
            let (slice, mut heard) = (peers.len() / words.len(), vec![0; nodes]);
            for (column, word) in words.iter().enumerate() {
                let (node, uplink) = (column / uplinks, column % uplinks);
                let Some(peer) = peer(word)?.filter(|&peer| peer != node as u64) else {
                    peers.push(DARK);
                    continue;
                };
                let place = || format!("slice {slice}, node {node}, uplink {uplink}");
                let Some(heard) = heard.get_mut(peer as usize) else {
                    let (place, last) = (place(), nodes - 1);
                    return Err(format!(
                        "{place}: there is no node {peer}; the nodes are 0 to {last}"
                    ));
                };
                *heard += 1;
                if *heard > uplinks {
                    return Err(format!(
                        "{}: node {peer} hears {heard} circuits at once, with uplinks = {uplinks}; \
                         move one to another slice",
                        place()
                    ));
                }
                peers.push(peer as u16);
            }
            Ok(())
        })?;
        if peers.is_empty() {
            let why = "the schedule has no rows; give one for each slice";
            return Err(ConfigError::at(None, why));
        }
        Ok(Self { peers, text })
    }
}
