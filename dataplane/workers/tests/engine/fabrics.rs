//! Seeded settings, for the promises that hold over a range of them.

use fastrand::Rng;
use optiq_control::schedulers::ALGORITHMS;
use optiq_control::{Model, Slot};

use crate::traffic::{Offer, Outcome, flow, settings, simulate};

/// The schedulers that have the 3T bound.
pub const BOUNDED: [&str; 2] = ["greedy", "refined"];

pub fn live_schedulers() -> Vec<&'static str> {
    let live = ALGORITHMS.iter().filter(|algorithm| algorithm.live);
    live.map(|algorithm| algorithm.name).collect()
}

pub struct Fabric {
    pub ports: u16,
    pub text: String,
    pub model: Model,
}

impl std::fmt::Display for Fabric {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(
            formatter,
            "ports = {}, {}",
            self.ports,
            self.text.replace('\n', ", ")
        )
    }
}

impl Fabric {
    pub fn new(ports: u16, text: &str) -> Self {
        Self {
            ports,
            text: text.to_owned(),
            model: settings(ports.into(), text).1,
        }
    }

    /// So many that meet a condition, each with the default line, cell and frame.
    pub fn drawn(
        count: usize,
        ports: &[u16],
        schedulers: &[&str],
        condition: impl Fn(&Self) -> bool,
    ) -> Vec<Self> {
        let mut random = Rng::with_seed(count as u64);
        let draw = |_| {
            let text = format!(
                "reconfiguration_delay = '{}us'\nspeedup = {}\nscheduler = '{}'\nrelease = '{}'",
                random
                    .choice([0, 1, 5, 15, 20, 50, 100, 240, 400, 600, 900])
                    .unwrap(),
                random
                    .choice(["1", "1.1", "1.5", "2", "2", "3", "12"])
                    .unwrap(),
                random.choice(schedulers).unwrap(),
                random.choice(["phased", "eager"]).unwrap(),
            );
            Self::new(*random.choice(ports).unwrap(), &text)
        };
        let fabrics: Vec<Self> = (0..20 * count)
            .map(draw)
            .filter(condition)
            .take(count)
            .collect();
        assert_eq!(fabrics.len(), count, "too few meet the condition");
        fabrics
    }

    /// T, in cells.
    pub fn frame(&self) -> u64 {
        self.model.timing.frame.0
    }

    /// What a frame leaves for holds beside so many dark times.
    pub fn lit(&self, configurations: u64) -> u64 {
        (self.model.timing.room.0).saturating_sub(configurations * self.model.delay.0)
    }

    /// The start of a frame.
    pub fn at(&self, frame: u64) -> u64 {
        self.model
            .timing
            .nanos(self.model.timing.frame_start(frame))
    }

    /// The time of a packet on a line.
    pub fn packet_ns(&self, bytes: u32) -> u64 {
        self.model
            .timing
            .nanos(Slot(self.model.timing.cells(bytes).0))
    }

    pub fn at_line_rate(&self, input: u16, output: u16, bytes: u32, frames: u64) -> Vec<Offer> {
        flow(
            input,
            output,
            bytes,
            self.packet_ns(bytes),
            0..self.at(frames),
        )
    }

    pub fn run(&self, trace: Vec<Offer>) -> Outcome {
        assert!(!trace.is_empty());
        simulate(self.ports.into(), &self.text, trace)
    }
}
