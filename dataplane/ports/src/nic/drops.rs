//! The packets that a NIC drops before any socket can count them.

use optiq_model::DropReason;
use optiq_netlink::{Netlink, ReceiveErrors};

use super::quirks::Overruns;
use super::{Nic, ethtool};

/// A NIC's counters as they were last read.
pub struct DropCounters {
    index: u32,
    overruns: Overruns,
    last: Option<[u64; 2]>,
}

impl DropCounters {
    /// `None` for a virtual device, whose sender is told of each drop.
    pub fn of(nic: &Nic) -> Option<Self> {
        nic.link.is_physical().then(|| Self {
            index: nic.link.index,
            overruns: nic.quirks().overruns,
            last: None,
        })
    }

    /// The drops since the last call. It can take milliseconds, so it is not for a worker.
    pub fn take(&mut self, netlink: &mut Netlink, name: &str) -> Option<[(DropReason, u64); 2]> {
        let link = netlink.receive_errors(self.index).ok()?;
        let named = match self.overruns {
            Overruns::Named(_) => ethtool::statistics(name).ok()?,
            _ => Vec::new(),
        };
        Some(self.advance(link, &named))
    }

    fn advance(&mut self, link: ReceiveErrors, named: &[(String, u64)]) -> [(DropReason, u64); 2] {
        let overruns = match self.overruns {
            Overruns::LinkMissed => link.missed,
            Overruns::LinkDropped => link.dropped,
            Overruns::Named(names) => (named.iter())
                .filter(|(name, _)| names.contains(&&**name))
                .map(|(_, count)| count)
                .sum(),
        };
        let now = [overruns, link.bad];
        let before = self.last.replace(now).unwrap_or(now);
        // A reset of the NIC may set its counters back.
        [
            (DropReason::RxOverrun, now[0].saturating_sub(before[0])),
            (DropReason::Malformed, now[1].saturating_sub(before[1])),
        ]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::nic::cards;

    #[test]
    fn each_nics_drops_are_counted_once_and_from_the_start_of_the_run() {
        // Each counter rises by a power of two of its own, so the sum shows which were read.
        let names = [
            "rx_dropped",
            "rx_dropped.nic",
            "rx_missed_errors",
            "rx_no_dma_resources",
            "rx_out_of_buffer",
            "rx_discards_phy",
        ];
        let (missed, dropped, bad) = (64, 128, 256);
        for (nic, overruns) in [
            (cards::e810(), 1 + 2),
            (cards::x710(), 1 + 4),
            (cards::x520(), 4 + 8),
            (cards::connectx(), 16 + 32),
            (cards::ena(), dropped),
            // Its `rx_dropped` has the socket's drops too.
            (cards::virtio(), missed),
        ] {
            let mut counters = DropCounters::of(&nic).unwrap();
            let mut read = |times: u64| {
                let named =
                    (names.iter().zip(0..)).map(|(name, bit)| (name.to_string(), times << bit));
                let link = ReceiveErrors {
                    missed: times * missed,
                    dropped: times * dropped,
                    bad: times * bad,
                };
                (counters.advance(link, &named.collect::<Vec<_>>())).map(|(_, count)| count)
            };
            let readings = [read(7), read(8), read(0), read(1)];
            let rise = [overruns, bad];
            assert_eq!(readings, [[0, 0], rise, [0, 0], rise], "{}", nic.driver);
        }
    }
}
