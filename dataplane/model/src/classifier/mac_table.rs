//! Learned Ethernet addresses: a table of fixed size that all ingress workers share without a lock.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use optiq_control::PortId;

use super::headers::Mac;

const WAYS: usize = 8;
const MAC_BITS: u32 = 48;
/// A station's time is written at most this many times in one ageing period, so that its cache
/// line stays shared between the workers.
const REFRESHES: u64 = 64;

/// An address and its port are one word, so no race can pair them wrongly. A race can lose an
/// entry or leave its time stale, and then a packet is flooded and the station is learned again.
#[derive(Default)]
struct Entry {
    station: AtomicU64,
    seen_ns: AtomicU64,
}

pub(super) struct MacTable {
    sets: Box<[[Entry; WAYS]]>,
    ageing_ns: u64,
}

impl MacTable {
    pub fn new(entries: usize, ageing_ns: u64) -> Self {
        Self {
            sets: (0..entries / WAYS).map(|_| Default::default()).collect(),
            ageing_ns,
        }
    }

    /// The hash is the same in every run, so that a simulation with a full table repeats exactly.
    #[inline]
    fn set(&self, mac: Mac) -> &[Entry; WAYS] {
        let hash = (mac.0 ^ mac.0 >> 24).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32;
        &self.sets[((hash * self.sets.len() as u64) >> 32) as usize]
    }

    #[inline]
    fn entry(&self, mac: Mac) -> Option<(&Entry, PortId)> {
        self.set(mac).iter().find_map(|entry| {
            let station = entry.station.load(Relaxed);
            (station & ((1 << MAC_BITS) - 1) == mac.0)
                .then_some((entry, PortId((station >> MAC_BITS) as u16)))
        })
    }

    /// When there is no room, the station of its set that has been silent longest makes way.
    #[inline]
    pub fn learn(&self, mac: Mac, port: PortId, now_ns: u64) {
        let entry = match self.entry(mac) {
            Some((entry, known))
                if known == port
                    && now_ns <= entry.seen_ns.load(Relaxed) + self.ageing_ns / REFRESHES =>
            {
                return;
            }
            Some((entry, _)) => entry,
            None => {
                let set = self.set(mac);
                let age = |entry: &&Entry| {
                    (
                        entry.station.load(Relaxed) != 0,
                        entry.seen_ns.load(Relaxed),
                    )
                };
                set.iter().min_by_key(age).unwrap_or(&set[0])
            }
        };
        entry.seen_ns.store(now_ns, Relaxed);
        entry
            .station
            .store(mac.0 | u64::from(port.0) << MAC_BITS, Relaxed);
    }

    /// A station that a worker learns in the same entry meanwhile stays.
    pub fn forget(&self, is_gone: impl Fn(PortId) -> bool) {
        for entry in self.sets.iter().flatten() {
            let station = entry.station.load(Relaxed);
            if station != 0 && is_gone(PortId((station >> MAC_BITS) as u16)) {
                let _ = entry.station.compare_exchange(station, 0, Relaxed, Relaxed);
            }
        }
    }

    #[inline]
    pub fn find(&self, mac: Mac, now_ns: u64) -> Option<PortId> {
        let (entry, port) = self.entry(mac)?;
        (now_ns <= entry.seen_ns.load(Relaxed) + self.ageing_ns).then_some(port)
    }
}
