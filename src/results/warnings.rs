//! When the emulator's own error is too large for its results to be trusted.

use optiq_control::Timing;
use optiq_model::{DropReason, Snapshot};

use super::figures::nanos;

/// Hosts see the modelled timing while 99% of packets are less late than this part of a frame.
const FAITHFUL_PART_OF_FRAME: u64 = 4;

pub(super) fn of(is_live: bool, timing: &Timing, counts: &Snapshot) -> Vec<String> {
    let mut warnings = Vec::new();
    let lateness = &counts.lateness_ns;
    let frame_ns = timing.nanos(timing.frame_start(1));
    let p99 = lateness.percentile(99.0);
    let stalled = lateness.count() - lateness.count_up_to(3 * frame_ns);
    if p99 > frame_ns / FAITHFUL_PART_OF_FRAME {
        warnings.push(format!(
            "lateness is too large to trust the timing that hosts saw: its 99th percentile is {}, over a \
             quarter of the {} frame. The modelled times are still exact. Give the switch a core of its \
             own, lower the load, or raise `frame` or `dilation`",
            nanos(p99),
            nanos(frame_ns),
        ));
    } else if stalled > 0 {
        warnings.push(format!(
            "lateness was over 3T for {stalled} of {} packets, and up to {}: the switch was stalled, so do \
             not trust the worst delays that hosts saw",
            lateness.count(),
            nanos(lateness.max()),
        ));
    }

    if counts.limited_frames > 0 {
        warnings.push(format!(
            "the scheduler stopped at the limit on its work in {} of {} frames, so it looks worse than \
             it is; use fewer ports, or another scheduler",
            counts.limited_frames, counts.busy_frames
        ));
    }

    let overrun_cure = "the switch did not keep up; give it a core of its own, lower the load, or raise `dilation`";
    let blocked_cure = "a device is slower than `line_rate`, or stuck";
    for (reason, cure) in [
        (DropReason::NoBuffer, "raise `buffers` under [runtime]"),
        (DropReason::RxOverrun, overrun_cure),
        (DropReason::TxBlocked, blocked_cure),
    ] {
        let (count, name) = (counts.dropped.get(reason), reason.name());
        if count > 0 {
            let by = if is_live { "emulator" } else { "simulator" };
            warnings.push(format!(
                "{count} packets were dropped by the {by}, not by the model ({name}): {cure}"
            ));
        }
    }
    warnings
}
