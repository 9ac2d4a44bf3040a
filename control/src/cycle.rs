//! A fixed schedule laid over the fabric's ticks.

use std::sync::Arc;

use optiq_config::{FixedSchedule, Span};

use crate::{Cells, Circuit, Schedule, Tick, Timing};

/// Steps end at exact fractions of a tick and are rounded up each time round, so nothing drifts.
#[derive(Clone, Debug)]
pub struct Cycle {
    parts_per_tick: u128,
    /// Each step's end in parts, and its circuits.
    steps: Arc<[(u128, Vec<Circuit>)]>,
}

impl Cycle {
    pub(crate) fn new(schedule: &FixedSchedule, timing: &Timing) -> Result<Self, String> {
        let (parts_per_pico, parts_per_tick) = timing.exact_ticks_per_pico()?;
        let mut end = 0;
        let mut steps = Vec::new();
        for step in &schedule.steps {
            let parts = match step.span {
                Span::Time(time) => u128::from(time.0) * parts_per_pico,
                Span::Cells(cells) => u128::from(cells) * parts_per_tick,
            };
            if let (Span::Time(time), false) = (step.span, step.circuits.is_empty())
                && parts < parts_per_tick
            {
                return Err(format!(
                    "the schedule has a hold of {time}, too short for one cell; the least is {}ns",
                    timing.tick_nanos(Cells(1))
                ));
            }
            end += parts;
            let circuits = step
                .circuits
                .iter()
                .map(|&(i, o)| Circuit::between(i.into(), o.into()));
            steps.push((end, circuits.collect()));
        }
        Ok(Self {
            parts_per_tick,
            steps: steps.into(),
        })
    }

    /// The circuits that are up at a tick, and the tick at which that ends.
    pub(crate) fn at(&self, Tick(tick): Tick) -> (&[Circuit], Tick) {
        let now = u128::from(tick) * self.parts_per_tick;
        let into_cycle = now % self.steps[self.steps.len() - 1].0;
        let (end, circuits) = &self.steps[self.steps.partition_point(|step| step.0 <= into_cycle)];
        let end = (now - into_cycle + end).div_ceil(self.parts_per_tick);
        (circuits, Tick(end.try_into().unwrap_or(u64::MAX)))
    }

    pub(crate) fn circuits(&self) -> impl Iterator<Item = Circuit> {
        self.steps.iter().flat_map(|step| &step.1).copied()
    }

    /// Writes the first `most` steps of a frame as a schedule, with dark steps as empty configurations.
    pub fn frame_schedule(
        &self,
        frame: u64,
        timing: &Timing,
        most: usize,
        schedule: &mut Schedule,
    ) {
        let [mut tick, frame_end] =
            [frame, frame + 1].map(|f| timing.tick_at_or_after(timing.frame_start(f)));
        schedule.clear();
        while tick < frame_end && schedule.configurations().len() < most {
            let (circuits, end) = self.at(tick);
            schedule.push(end.min(frame_end) - tick, circuits.iter().copied());
            tick = end;
        }
    }
}
