//! The sink: accounts for the test packets that come to one or more devices.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;

use anyhow::{Context, Result};
use optiq_traffic::{Arrival, Sequence};
use serde::Serialize;

use super::Endpoint;
use super::wire::{Address, Kind, Stamp};
use crate::statistics::{Percentiles, Times};
use crate::sys::{BATCH, Mac, Packet};

/// Packets of further flows count as strays.
const MOST_FLOWS: usize = 1 << 20;

#[derive(Default)]
pub struct Sink {
    /// If given, the packets of other senders count as strays.
    senders: Option<BTreeSet<u32>>,
    flows: BTreeMap<(u32, u16), Sequence>,
    latency: Times,
    receipt: Receipt,
    /// The `sender` of each hello heard, if there are `senders`.
    pub greeted_by: BTreeSet<u32>,
    /// If given, it gets the kernel's time of receipt of each packet, in order.
    pub arrivals: Option<Vec<u64>>,
}

/// What came.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Receipt {
    /// Each packet counts once.
    pub received: u64,
    pub received_bytes: u64,
    pub lost: u64,
    pub reordered: u64,
    pub duplicated: u64,
    /// Test packets for another device, as in a flood, or of another run.
    pub strays: u64,
    /// Packets that reached a device and that the sink was too slow for. They count as lost too.
    pub sink_dropped: u64,
    /// Packets that came before they were sent, by the two clocks. Their latency counts as 0.
    pub clock_errors: u64,
    pub latency_ns: Percentiles,
}

impl Sink {
    pub fn of_senders(senders: impl IntoIterator<Item = u32>) -> Self {
        Self {
            senders: Some(senders.into_iter().collect()),
            ..Self::default()
        }
    }

    /// Takes a batch from a device, and says whether more may be waiting.
    pub fn poll(&mut self, endpoint: &Endpoint) -> Result<bool> {
        let take = |packet: &Packet, unix_ns| self.take(packet, endpoint.address.mac, unix_ns);
        let count = endpoint.receiving.receive(take);
        Ok(count.with_context(|| format!("cannot receive on {}", endpoint.place))? == BATCH)
    }

    fn take(&mut self, packet: &Packet, own: Mac, unix_ns: u64) {
        let Some(stamp) = Stamp::read(packet) else {
            return;
        };
        let is_known = self.senders.as_ref().map(|it| it.contains(&stamp.sender));
        let key = (stamp.sender, stamp.flow);
        let is_ours = is_known != Some(false)
            && (packet.head[..6] == own || packet.head[..6] == Address::EVERYONE.mac)
            && (self.flows.len() < MOST_FLOWS || self.flows.contains_key(&key));
        match stamp.kind {
            Kind::Hello => self
                .greeted_by
                .extend(is_known.filter(|&it| it).map(|_| stamp.sender)),
            Kind::End if is_ours => {
                self.flows.entry(key).or_default().total = Some(stamp.sequence.into());
            }
            Kind::End => {}
            Kind::Data if is_ours => {
                let arrival = self.flows.entry(key).or_default().arrive(stamp.sequence);
                self.count(arrival, packet.len, stamp.sent_unix_ns, unix_ns);
            }
            Kind::Data => self.receipt.strays += 1,
        }
    }

    fn count(&mut self, arrival: Arrival, len: usize, sent_unix_ns: u64, unix_ns: u64) {
        let receipt = &mut self.receipt;
        if arrival == Arrival::Duplicate {
            receipt.duplicated += 1;
            return;
        }
        receipt.received += 1;
        receipt.received_bytes += len as u64;
        receipt.reordered += u64::from(arrival == Arrival::Reordered);
        receipt.clock_errors += u64::from(unix_ns < sent_unix_ns);
        self.latency.record(unix_ns.saturating_sub(sent_unix_ns));
        if let Some(arrivals) = &mut self.arrivals {
            arrivals.push(unix_ns);
        }
    }

    pub fn received(&self) -> u64 {
        self.receipt.received
    }

    /// Whether there was a flow, and the senders of all have said how long they were.
    pub fn has_seen_the_end(&self) -> bool {
        !self.flows.is_empty() && self.flows.values().all(|flow| flow.total.is_some())
    }

    pub fn receipt(&self, endpoints: &[Endpoint]) -> Result<Receipt> {
        let drops = endpoints.iter().map(|it| it.receiving.take_drops());
        Ok(Receipt {
            lost: self.flows.values().map(Sequence::missing).sum(),
            sink_dropped: drops.sum::<Result<u64, _>>()?,
            latency_ns: self.latency.percentiles(),
            ..self.receipt
        })
    }
}

impl fmt::Display for Receipt {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let share = 100.0 * self.lost as f64 / (self.lost + self.received).max(1) as f64;
        writeln!(f, "received    {} packets", self.received)?;
        writeln!(f, "lost        {} ({share:.4}%)", self.lost)?;
        writeln!(f, "reordered   {}", self.reordered)?;
        writeln!(f, "duplicated  {}", self.duplicated)?;
        if self.received > 0 {
            writeln!(f, "latency     {}", self.latency_ns)?;
        }
        for (count, label, meaning) in [
            (
                self.strays,
                "strays      ",
                "were for another device or of another run",
            ),
            (
                self.sink_dropped,
                "limit       the sink: ",
                "came that it had no room for",
            ),
            (
                self.clock_errors,
                "clocks      ",
                "came before they were sent: ignore the latency",
            ),
        ] {
            if count > 0 {
                writeln!(f, "{label}{count} packets {meaning}")?;
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_packet_is_counted_under_one_heading() {
        let [from, to, other]: [Address; 3] = ["h0", "h1", "h2"].map(|it| it.parse().unwrap());
        let mut sink = Sink::of_senders([7]);
        let mut give = |kind, sender, flow, sequence, receiver| {
            let stamp = Stamp {
                kind,
                sender,
                flow,
                sequence,
                sent_unix_ns: 1000,
            };
            sink.take(&stamp.packet(from, receiver, 100), to.mac, 1500);
            sink.has_seen_the_end()
        };
        for sequence in [0, 3, 1, 1] {
            give(Kind::Data, 7, 0, sequence, to);
        }
        give(Kind::Data, 7, 1, 0, to);
        give(Kind::Data, 7, 0, 2, other);
        give(Kind::Data, 8, 0, 2, to);
        assert!(!give(Kind::End, 7, 0, 6, to));
        assert!(give(Kind::End, 7, 1, 1, to));

        let receipt = sink.receipt(&[]).unwrap();
        assert_eq!((receipt.received, receipt.received_bytes), (4, 400));
        assert_eq!((receipt.lost, receipt.strays), (3, 2));
        assert_eq!((receipt.reordered, receipt.duplicated), (1, 1));
        assert_eq!((receipt.latency_ns.max, receipt.clock_errors), (500, 0));
    }
}
