//! What a network is made of, whatever its circuits.

use optiq_config::{Config, IDEAL, MAX_HOPS};

use crate::{Cells, PortId, Slot, Tick, Timing};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NetworkShape {
    pub nodes: usize,
    pub hosts_per_node: usize,
    pub uplinks: usize,
    /// As [`Timing::slot_after`] takes it.
    hop_delay: u64,
    pub hop_limit: u8,
    /// `None` if all packets are routed alike.
    pub bulk_dscp: Option<u8>,
}

impl NetworkShape {
    /// `None` for a single optical switch. The ideal packet switch is one node with all the hosts.
    pub(crate) fn new(config: &Config, timing: &Timing, is_own: bool) -> Option<Self> {
        if config.fabric.scheduler == IDEAL && !is_own {
            return Some(Self {
                nodes: 1,
                hosts_per_node: config.ports.len(),
                uplinks: 0,
                hop_delay: 0,
                hop_limit: MAX_HOPS,
                bulk_dscp: None,
            });
        }
        let network = config.network.as_ref()?;
        let (above, below) = timing.ticks_per_pico();
        let scaled = u128::from(network.hop_delay.0) * u128::from(timing.speedup.denominator);
        Some(Self {
            nodes: network.nodes,
            hosts_per_node: network.hosts_per_node,
            uplinks: network.uplinks,
            hop_delay: scaled.saturating_mul(above).div_ceil(below) as u64,
            hop_limit: network.hop_limit,
            bulk_dscp: (network.bulk_routing.as_ref())
                .filter(|_| !is_own)
                .map(|_| network.bulk_dscp),
        })
    }

    #[inline]
    pub fn node_of(&self, port: PortId) -> usize {
        usize::from(port.0 / self.hosts_per_node as u16)
    }

    /// When a packet is at the peer, if its last cell is across at this tick.
    #[inline]
    pub(crate) fn at_peer(&self, across: Tick, timing: &Timing) -> Slot {
        timing.slot_after(across, self.hop_delay)
    }

    /// The same, as the first tick at which the peer could send it on.
    #[inline]
    pub(crate) fn ready_at_peer(&self, start: Tick, cells: Cells, timing: &Timing) -> Tick {
        timing.tick_at_or_after(self.at_peer(start + cells, timing))
    }
}
