//! Tells the counters and the observer of a batch's plan.

use optiq_control::{Cells, Demand, Plan};

use crate::observer::{FrameView, Observer};
use crate::stats::FabricCounters;

pub(super) fn show_plan(
    frame: u64,
    (demand, plan): (&Demand, &Plan),
    delay: Cells,
    counters: &FabricCounters,
    observer: &mut impl Observer,
) {
    counters.busy_frames.add(1);
    counters.limited_frames.add(plan.is_limited.into());
    counters.overloaded_frames.add(plan.is_overloaded.into());
    (counters.configurations).add(plan.schedule.configurations().len() as u64);
    observer.frame(&FrameView {
        frame,
        demand,
        schedule: plan.schedule,
        delay,
        overloaded: plan.is_overloaded,
    });
}
