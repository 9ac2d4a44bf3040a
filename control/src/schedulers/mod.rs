//! The scheduler seam, and the list of schedulers.

mod assignment;
mod audit;
mod bvn;
mod choice;
mod eclipse;
pub(crate) mod first_fit;
mod greedy;
mod optimal;
mod quantised;
mod refined;
mod rotor;
mod slicer;
mod solstice;
mod sort;
mod square;

pub use audit::{Audit, ScheduleError, audit};
pub use choice::BatchScheduler;
pub use greedy::Greedy;
pub use optimal::{Optimum, optimal};

use crate::{Cells, Demand, Schedule};

/// What a scheduler knows of the fabric. Times are in the fabric's cell times.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Constraints {
    /// The dark time before each configuration: the paper's C.
    pub delay: Cells,
    /// The length that a frame has room for, if there is a frame. A scheduler may ignore it.
    pub room: Option<Cells>,
}

impl Constraints {
    /// A fabric with this reconfiguration delay and no frame.
    pub fn new(delay: Cells) -> Self {
        Self { delay, room: None }
    }

    /// The same fabric, in a frame with room for a schedule of this length.
    pub fn within(self, room: Cells) -> Self {
        Self {
            room: Some(room),
            ..self
        }
    }

    /// Takes a configuration out of the room. Returns as much of its hold as fits, if any does.
    fn spend(&mut self, hold: Cells) -> Option<Cells> {
        let Some(room) = &mut self.room else {
            return Some(hold);
        };
        (*room > self.delay).then(|| {
            let hold = hold.min(*room - self.delay);
            *room -= self.delay + hold;
            hold
        })
    }
}

/// Turns demand into a schedule.
pub trait Scheduler: Send {
    /// Appends configurations for `demand` to `schedule`, which is empty.
    ///
    /// The same sequence of calls must give the same schedules.
    fn schedule(&mut self, demand: &Demand, constraints: Constraints, schedule: &mut Schedule);
}

/// A scheduler that users can choose by name.
#[derive(Clone, Copy, Debug)]
pub struct Algorithm {
    pub name: &'static str,
    /// Whether it is quick enough to run in every frame.
    pub live: bool,
    /// Whether it covers any demand without preemption and within twice the optimum, which gives
    /// the 3T bound.
    pub bounded: bool,
    /// Builds it, with its working memory ready for so many ports.
    pub build: fn(ports: usize) -> Box<dyn Scheduler>,
}

/// Every scheduler, the default first.
pub const ALGORITHMS: &[Algorithm] = &[
    Algorithm {
        name: "greedy",
        live: true,
        bounded: true,
        build: |ports| Box::new(Greedy::for_ports(ports)),
    },
    Algorithm {
        name: "refined",
        live: true,
        bounded: true,
        build: |ports| Box::new(refined::Refined::for_ports(ports)),
    },
    Algorithm {
        name: "optimal",
        live: false,
        bounded: true,
        build: |_| Box::new(optimal::Optimal),
    },
    Algorithm {
        name: "bvn",
        live: true,
        bounded: false,
        build: |ports| Box::new(bvn::Bvn::for_ports(ports)),
    },
    Algorithm {
        name: "double",
        live: true,
        bounded: false,
        build: |ports| Box::new(quantised::Quantised::double(ports)),
    },
    Algorithm {
        name: "adjust",
        live: true,
        bounded: false,
        build: |ports| Box::new(quantised::Quantised::adjust(ports)),
    },
    Algorithm {
        name: "solstice",
        live: true,
        bounded: false,
        build: |ports| Box::new(solstice::Solstice::for_ports(ports)),
    },
    Algorithm {
        name: "eclipse",
        live: true,
        bounded: false,
        build: |ports| Box::new(eclipse::Eclipse::for_ports(ports)),
    },
    Algorithm {
        name: "rotor",
        live: true,
        bounded: false,
        build: |_| Box::new(rotor::Rotor::default()),
    },
];

/// Looks a scheduler up by its name.
pub fn find(name: &str) -> Option<&'static Algorithm> {
    ALGORITHMS.iter().find(|algorithm| algorithm.name == name)
}
