//! What simulated and live flows share: where they come from, and what is kept of them.

mod ledger;
mod source;
mod tally;
mod text_cell;

use optiq_config::{Config, Span};
use optiq_control::{Model, Scheduling};

pub use self::ledger::Ledger;
pub use self::source::{FlowSource, Length, PoissonSource, Workload};
pub use self::tally::{Passage, Samples};

/// Opera's.
pub const DEFAULT_BULK_BYTES: u64 = 15_000_000;

/// How often the fabric's timing repeats: with its schedule, or else with each frame.
pub fn period_ns(config: &Config, model: &Model) -> f64 {
    /// A cycle need not be whole nanoseconds.
    const CYCLES: u64 = 1000;
    let timing = &model.timing;
    if let Scheduling::Sliced(sliced) = &model.scheduling {
        return sliced.timetable().cycle_start_ns(CYCLES, timing) as f64 / CYCLES as f64;
    }
    let Some(schedule) = &config.fabric.fixed_schedule else {
        return timing.frame.0 as f64 * timing.slot.to_f64();
    };
    let spans = schedule.steps.iter().map(|step| match step.span {
        Span::Time(time) => time.0 as f64 / 1000.0,
        Span::Cells(cells) => cells as f64 * timing.slot.to_f64() / timing.speedup.to_f64(),
    });
    spans.sum()
}
