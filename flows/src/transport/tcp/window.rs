//! The congestion window: slow start, congestion avoidance and proportional rate reduction (RFC 6937).

use std::ops::Range;

const INITIAL_WINDOW: u64 = 10;
const LEAST_THRESHOLD: u64 = 2;

/// Where congestion controls differ. A loss halves the window of all.
pub trait CongestionControl: 'static {
    const USES_ECN: bool;

    /// Is shown each acknowledgement.
    fn observe(&mut self, _delivery: Delivery) {}

    /// The share of the window that a mark leaves. It is asked at most once in a round trip.
    fn kept_after_mark(&self) -> f64;
}

pub struct Delivery {
    pub segments: u64,
    pub is_marked: bool,
    pub unacknowledged: Range<u64>,
}

/// It counts segments.
pub struct Window {
    pub size: u64,
    threshold: u64,
    /// The part of a segment that it has beyond `size`.
    fraction: f64,
    /// The size and the threshold before the last reduction.
    before: (u64, u64),
    /// Segments delivered and sent since it began.
    delivered: u64,
    sent: u64,
}

impl Window {
    pub fn new() -> Self {
        Self {
            size: INITIAL_WINDOW,
            threshold: u64::MAX,
            fraction: 0.0,
            before: (INITIAL_WINDOW, u64::MAX),
            delivered: 0,
            sent: 0,
        }
    }

    pub fn grow(&mut self, delivered: u64, limit: u64) {
        let in_slow_start = delivered.min(self.threshold.saturating_sub(self.size));
        self.size += in_slow_start;
        self.fraction += (delivered - in_slow_start) as f64 / self.size as f64;
        self.size = (self.size + self.fraction as u64).min(limit);
        self.fraction -= (self.fraction as u64) as f64;
    }

    /// Rounding would spare small windows a small cut, and so make shares unfair.
    pub fn cut(&mut self, kept: f64) {
        let size = ((self.size as f64 + self.fraction) * kept).max(LEAST_THRESHOLD as f64);
        self.before = (self.size, self.threshold);
        (self.size, self.threshold, self.fraction) = (size as u64, size as u64, size.fract());
    }

    /// Aims at half the window. A cut in the same round trip counts towards that.
    pub fn begin_reduction(&mut self, follows_cut: bool) {
        let whole = if follows_cut {
            self.before.0
        } else {
            self.size
        };
        self.before = (self.size, self.threshold);
        self.threshold = (whole / 2).min(self.size).max(LEAST_THRESHOLD);
        (self.fraction, self.delivered, self.sent) = (0.0, 0, 0);
    }

    pub fn count_sent(&mut self) {
        self.sent += 1;
    }

    /// Lets out so much for what was delivered that the window meets its target in a round trip.
    /// `is_safe` says that the oldest segment was delivered, and none found lost.
    pub fn reduce(&mut self, delivered: u64, in_flight: u64, is_safe: bool) {
        self.delivered += delivered;
        let allowed = match self.threshold.checked_sub(in_flight) {
            None => ((self.threshold * self.delivered).div_ceil(self.before.0))
                .saturating_sub(self.sent),
            Some(room) => {
                let owed = self.delivered.saturating_sub(self.sent).max(delivered);
                room.min(owed + u64::from(is_safe))
            }
        };
        self.size = in_flight + allowed.max((self.sent == 0).into());
    }

    pub fn end_reduction(&mut self) {
        self.size = self.threshold;
    }

    pub fn undo_reduction(&mut self) {
        self.size = self.size.max(self.before.0);
        self.threshold = self.threshold.max(self.before.1);
    }
}
