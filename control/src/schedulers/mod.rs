//! The scheduler seam, and the list of schedulers.

mod audit;
mod bvn;
mod choice;
mod eclipse;
pub(crate) mod first_fit;
mod greedy;
pub(crate) mod matching;
mod optimal;
mod quantised;
mod refined;
mod rotor;
mod slicer;
mod solstice;
mod sort;
mod square;

pub use audit::{Audit, audit};
pub use choice::BatchScheduler;
pub use greedy::Greedy;
pub use matching::ScheduleError;
pub use optimal::{Optimum, optimal};
pub use rotor::end_with_last_cell;

use crate::{Cells, Demand, Schedule};

/// The most circuits that a preemptive scheduler plans in one call. A dense matrix has nearly N²
/// configurations of N circuits: these are all of them at 256 ports, and 64 MiB beyond.
const MAX_CIRCUITS: usize = 1 << 24;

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

    /// Whether a schedule of this length is within the room.
    fn admits(self, length: Cells) -> bool {
        self.room.is_none_or(|room| length <= room)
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

    /// Whether the last call stopped at a limit on its work, so that its schedule may serve less or
    /// be longer than the algorithm's own. The commands then warn.
    fn stopped_at_limit(&self) -> bool {
        false
    }

    /// Why the last call has no schedule to give, which ends the run. No part of the stable API.
    #[doc(hidden)]
    fn take_failure(&mut self) -> Option<String> {
        None
    }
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
    /// No schedule for so many ports has more configurations.
    pub most_configurations: fn(ports: usize) -> usize,
}

impl Algorithm {
    /// An empty schedule that can take any of this scheduler's without allocating.
    pub fn empty_schedule(&self, ports: usize) -> Schedule {
        let configurations = (self.most_configurations)(ports);
        let circuits = (configurations * ports).min(MAX_CIRCUITS + ports * ports);
        Schedule::with_capacity(configurations, circuits)
    }
}

/// Every scheduler, the default first.
pub const ALGORITHMS: &[Algorithm] = &[
    Algorithm {
        name: "greedy",
        live: true,
        bounded: true,
        build: |ports| Box::new(Greedy::for_ports(ports)),
        most_configurations: |ports| 2 * ports,
    },
    Algorithm {
        name: "refined",
        live: true,
        bounded: true,
        build: |ports| Box::new(refined::Refined::for_ports(ports)),
        most_configurations: |ports| 2 * ports,
    },
    Algorithm {
        name: "optimal",
        live: false,
        bounded: true,
        build: |_| Box::new(optimal::Optimal::default()),
        most_configurations: |ports| 2 * ports,
    },
    Algorithm {
        name: "bvn",
        live: true,
        bounded: false,
        build: |ports| Box::new(bvn::Bvn::for_ports(ports)),
        most_configurations: |ports| ports * ports,
    },
    Algorithm {
        name: "double",
        live: true,
        bounded: false,
        build: |ports| Box::new(quantised::Quantised::double(ports)),
        most_configurations: |ports| 2 * ports,
    },
    Algorithm {
        name: "adjust",
        live: true,
        bounded: false,
        build: |ports| Box::new(quantised::Quantised::adjust(ports)),
        most_configurations: |ports| ports * ports + ports,
    },
    Algorithm {
        name: "solstice",
        live: true,
        bounded: false,
        build: |ports| Box::new(solstice::Solstice::for_ports(ports)),
        most_configurations: |ports| ports * ports,
    },
    Algorithm {
        name: "eclipse",
        live: true,
        bounded: false,
        build: |ports| Box::new(eclipse::Eclipse::for_ports(ports)),
        most_configurations: |ports| ports * ports + 1,
    },
    Algorithm {
        name: "rotor",
        live: true,
        bounded: false,
        build: |_| Box::new(rotor::Rotor::default()),
        most_configurations: |ports| ports,
    },
];

/// Looks a scheduler up by its name.
pub fn find(name: &str) -> Option<&'static Algorithm> {
    ALGORITHMS.iter().find(|algorithm| algorithm.name == name)
}
