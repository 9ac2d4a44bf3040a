//! The estimate of the round trip, and the timeouts that follow from it (RFC 6298 and RFC 8985).

use crate::transport::connection::Settings;

const LONGEST_RTO_NS: u64 = 120_000_000_000;
/// The short timers run over by this part of the least timeout: 2 ms of 200.
const MARGIN_PART: u64 = 100;

pub struct RoundTrip {
    pub smoothed_ns: u64,
    /// `None` before the first sample.
    least_ns: Option<u64>,
    deviation_ns: u64,
    least_rto_ns: u64,
}

impl RoundTrip {
    pub fn new(settings: &Settings) -> Self {
        Self {
            smoothed_ns: settings.handshake_ns,
            least_ns: None,
            deviation_ns: settings.handshake_ns / 2,
            least_rto_ns: settings.least_rto_ns,
        }
    }

    pub fn least_ns(&self) -> u64 {
        self.least_ns.unwrap_or(0)
    }

    pub fn sample(&mut self, ns: u64) {
        (self.smoothed_ns, self.deviation_ns) = match self.least_ns {
            None => (ns, ns / 2),
            Some(_) => (
                self.smoothed_ns - self.smoothed_ns / 8 + ns / 8,
                self.deviation_ns - self.deviation_ns / 4 + self.smoothed_ns.abs_diff(ns) / 4,
            ),
        };
        self.least_ns = Some(self.least_ns.map_or(ns, |least| least.min(ns)));
    }

    /// After so many timeouts in a row. Linux puts its floor under the deviation, not under the sum.
    pub fn rto_ns(&self, timeouts: u32) -> u64 {
        let rto_ns = self.smoothed_ns + (4 * self.deviation_ns).max(self.least_rto_ns);
        // A model whose round trips are longer than the limit must still get its answers.
        rto_ns
            .saturating_mul(1 << timeouts)
            .min(LONGEST_RTO_NS.max(rto_ns))
    }

    pub fn margin_ns(&self) -> u64 {
        self.least_rto_ns / MARGIN_PART
    }

    /// The acknowledgement of a lone segment may be delayed.
    pub fn probe_ns(&self, is_lone: bool) -> u64 {
        2 * self.smoothed_ns
            + if is_lone {
                self.least_rto_ns
            } else {
                self.margin_ns()
            }
    }
}
