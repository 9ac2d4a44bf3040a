//! The system's clocks.

use rustix::time::{ClockId, clock_gettime};

#[inline]
fn read(clock: ClockId) -> u64 {
    let time = clock_gettime(clock);
    time.tv_sec as u64 * 1_000_000_000 + time.tv_nsec as u64
}

#[inline]
pub fn monotonic_ns() -> u64 {
    read(ClockId::Monotonic)
}

/// What `CLOCK_REALTIME` is ahead of `CLOCK_MONOTONIC`, less the time that reading one takes. It
/// changes only when the system's time is set.
pub fn unix_offset_ns() -> u64 {
    // The closest of a few pairs of readings, in case this thread is interrupted between two.
    let pair = |_| {
        let (unix_ns, monotonic_ns) = (read(ClockId::Realtime), monotonic_ns());
        (
            read(ClockId::Realtime).abs_diff(unix_ns),
            unix_ns.wrapping_sub(monotonic_ns),
        )
    };
    (0..5).map(pair).min().unwrap_or_default().1
}
