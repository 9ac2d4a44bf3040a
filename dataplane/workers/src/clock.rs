//! Modelled time.

use optiq_config::units::Ratio;
use optiq_ports::clocks::{monotonic_ns, unix_offset_ns};

pub trait Clock {
    /// Modelled nanoseconds since the start of frame 0. It never goes back.
    fn now_ns(&self) -> u64;

    /// The modelled time of a port's stamp, unless that is from before frame 0.
    fn of_stamp(&self, stamp_ns: u64) -> Option<u64> {
        Some(stamp_ns)
    }
}

/// The monotonic clock, slowed by the dilation.
#[derive(Clone, Copy, Debug)]
pub struct WallClock {
    start_ns: u64,
    started_unix_ns: u64,
    dilation: Ratio,
}

impl WallClock {
    /// Frame 0 starts now.
    pub fn start(dilation: Ratio) -> Self {
        let start_ns = monotonic_ns();
        Self {
            start_ns,
            started_unix_ns: start_ns.wrapping_add(unix_offset_ns()),
            dilation,
        }
    }

    /// The start of frame 0 on `CLOCK_MONOTONIC`.
    pub fn started_monotonic_ns(&self) -> u64 {
        self.start_ns
    }

    /// The start of frame 0 on `CLOCK_REALTIME`, which the kernel's packet timestamps use.
    pub fn started_unix_ns(&self) -> u64 {
        self.started_unix_ns
    }
}

impl Clock for WallClock {
    #[inline]
    fn now_ns(&self) -> u64 {
        modelled_ns(monotonic_ns() - self.start_ns, self.dilation)
    }

    #[inline]
    fn of_stamp(&self, stamp_ns: u64) -> Option<u64> {
        Some(modelled_ns(
            stamp_ns.checked_sub(self.start_ns)?,
            self.dilation,
        ))
    }
}

/// Rounds down, so that no packet leaves early.
#[inline]
pub(crate) fn modelled_ns(wall_ns: u64, dilation: Ratio) -> u64 {
    if dilation.numerator == 1 {
        return wall_ns;
    }
    (u128::from(wall_ns) * u128::from(dilation.denominator) / u128::from(dilation.numerator)) as u64
}
