//! A frame's demand and schedule in JSON, and the few frames that a summary keeps.

use optiq_control::{Cells, Circuit, Entry, Schedule};
use optiq_model::{FrameRecord, FrameView};
use serde::{Deserialize, Serialize};

const SAMPLES: usize = 8;
/// Larger frames would swell the summary, and no picture of them could be read.
const MOST_SAMPLED_ENTRIES: usize = 4096;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct Frame {
    /// The frame during which the schedule is held.
    pub frame: u64,
    /// Input, output and cells.
    pub demand: Vec<(u16, u16, u64)>,
    pub delay: u64,
    pub length: u64,
    pub overloaded: bool,
    pub configurations: Vec<FrameConfiguration>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct FrameConfiguration {
    pub hold: u64,
    pub circuits: Vec<(u16, u16)>,
}

impl Frame {
    fn new(
        frame: u64,
        demand: &[Entry],
        schedule: &Schedule,
        delay: Cells,
        overloaded: bool,
    ) -> Self {
        let configurations = schedule
            .configurations()
            .map(|configuration| FrameConfiguration {
                hold: configuration.hold.0,
                circuits: configuration
                    .circuits
                    .iter()
                    .map(|c| (c.input.0, c.output.0))
                    .collect(),
            });
        Self {
            frame,
            demand: demand
                .iter()
                .map(|e| (e.circuit.input.0, e.circuit.output.0, e.cells.0))
                .collect(),
            delay: delay.0,
            length: schedule.length(delay).0,
            overloaded,
            configurations: configurations.collect(),
        }
    }

    pub fn entries(&self) -> Vec<Entry> {
        let entry = |&(input, output, cells): &(u16, u16, u64)| Entry {
            circuit: Circuit::between(input.into(), output.into()),
            cells: Cells(cells),
        };
        self.demand.iter().map(entry).collect()
    }

    pub fn schedule(&self) -> Schedule {
        let circuit = |&(input, output): &(u16, u16)| Circuit::between(input.into(), output.into());
        let mut schedule = Schedule::default();
        for FrameConfiguration { hold, circuits } in &self.configurations {
            schedule.push(Cells(*hold), circuits.iter().map(circuit));
        }
        schedule
    }
}

impl From<&FrameRecord> for Frame {
    fn from(record: &FrameRecord) -> Self {
        Self::new(
            record.frame,
            &record.demand,
            &record.schedule,
            record.delay,
            record.overloaded,
        )
    }
}

impl From<&FrameView<'_>> for Frame {
    fn from(view: &FrameView) -> Self {
        Self::new(
            view.frame,
            view.demand.entries(),
            view.schedule,
            view.delay,
            view.overloaded,
        )
    }
}

/// The busiest of the frames offered: by their cells times their VOQs, so that neither one
/// heavy flow nor a flood of small packets hides the frames in which the scheduler has work.
#[derive(Default)]
pub struct FrameSamples(Vec<(u128, Frame)>);

impl FrameSamples {
    /// `frame` is called only if a frame with this demand is one to keep.
    pub fn offer(&mut self, demand: &[Entry], frame: impl FnOnce() -> Frame) {
        if let Some((place, load)) = self.place_for(demand) {
            self.0.truncate(SAMPLES - 1);
            self.0.insert(place, (load, frame()));
        }
    }

    /// Where a frame with this demand would be kept, and its load.
    pub fn place_for(&self, demand: &[Entry]) -> Option<(usize, u128)> {
        let cells: Cells = demand.iter().map(|entry| entry.cells).sum();
        let load = u128::from(cells.0) * demand.len() as u128;
        let place = self.0.partition_point(|(kept, _)| *kept >= load);
        (place < SAMPLES && demand.len() <= MOST_SAMPLED_ENTRIES).then_some((place, load))
    }

    /// In time order.
    pub fn frames(&self) -> Vec<Frame> {
        let mut frames: Vec<Frame> = self.0.iter().map(|(_, frame)| frame.clone()).collect();
        frames.sort_by_key(|frame| frame.frame);
        frames
    }
}
