//! DCTCP, as in RFC 8257: a mark cuts the window by half the share of segments that are marked.

use super::connection::Transport;
use super::tcp::{CongestionControl, Delivery, Tcp};

pub const DCTCP: Transport = Transport {
    name: "dctcp",
    is_lossless: false,
    needs_marks: true,
    open: |segments, settings| Box::new(Tcp::new(segments, settings, Dctcp::START)),
};

/// The RFC's g.
const GAIN: f64 = 1.0 / 16.0;

struct Dctcp {
    alpha: f64,
    /// The observation window lasts until this segment is acknowledged.
    window_end: u64,
    delivered: u64,
    marked: u64,
}

impl Dctcp {
    const START: Self = Self {
        alpha: 1.0,
        window_end: 0,
        delivered: 0,
        marked: 0,
    };
}

impl CongestionControl for Dctcp {
    const USES_ECN: bool = true;

    fn observe(&mut self, delivery: Delivery) {
        self.delivered += delivery.segments;
        self.marked += delivery.segments * u64::from(delivery.is_marked);
        if delivery.unacknowledged.start > self.window_end {
            let share = self.marked as f64 / self.delivered.max(1) as f64;
            *self = Self {
                alpha: self.alpha * (1.0 - GAIN) + GAIN * share,
                window_end: delivery.unacknowledged.end,
                ..Self::START
            };
        }
    }

    fn kept_after_mark(&self) -> f64 {
        1.0 - self.alpha / 2.0
    }
}
