//! How a flow is cut into packets, and how long those take at best.

use optiq_control::{Cells, Timing};

const ETHERNET_BYTES: u32 = 14;
/// IPv4, and TCP with the timestamps that Linux sends.
const IP_AND_TCP_BYTES: u32 = 20 + 32;

#[derive(Clone, Copy, Debug)]
pub struct Framing {
    /// The payload of a full segment.
    mss: u64,
}

impl Framing {
    pub const HEADER_BYTES: u32 = ETHERNET_BYTES + IP_AND_TCP_BYTES;

    /// `mtu` is at least IPv4's 68.
    pub fn new(mtu: u32) -> Self {
        let mss = (mtu - IP_AND_TCP_BYTES).into();
        Self { mss }
    }

    pub fn segments(self, bytes: u64) -> u64 {
        bytes.div_ceil(self.mss)
    }

    /// The packet that carries one of a flow's segments, which count from 0.
    #[inline]
    pub fn packet_bytes(self, flow_bytes: u64, segment: u64) -> u32 {
        (flow_bytes - segment * self.mss).min(self.mss) as u32 + Self::HEADER_BYTES
    }

    /// The completion time of a flow alone on an ideal packet switch. Its output line starts when
    /// the first packet has arrived, and is then never idle.
    pub fn ideal_ns(self, timing: &Timing, start_ns: u64, bytes: u64) -> u64 {
        let last = self.segments(bytes) - 1;
        let cells = |segment| timing.cells(self.packet_bytes(bytes, segment)).0;
        let end = timing.slot_at_or_after(start_ns) + Cells((last + 1) * cells(0) + cells(last));
        timing.nanos(end).saturating_add(timing.propagation_ns) - start_ns
    }
}
