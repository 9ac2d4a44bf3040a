//! What the switch tells those who watch it: each packet's fate and each frame's schedule.

use optiq_control::{Cells, Circuit, Demand, Entry, PortId, Schedule, Slot};

use crate::drops::DropReason;

/// How many steps of a fixed schedule observers are shown for one frame.
pub(crate) const SHOWN_STEPS: usize = 128;

/// A row of the packet log. A time that the packet did not reach is 0.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Record {
    pub id: u64,
    pub received_ns: u64,
    pub input: PortId,
    pub output: PortId,
    pub bytes: u32,
    pub arrival: Slot,
    pub departure_ns: u64,
    pub sent_ns: u64,
    pub dropped: Option<DropReason>,
    /// In a network: the circuits that it crossed, and whether it was routed as bulk.
    pub hops: u8,
    pub is_bulk: bool,
}

/// A frame in which the fabric has work.
#[derive(Clone, Copy, Debug)]
pub struct FrameView<'a> {
    /// The frame during which the schedule is held.
    pub frame: u64,
    /// The batch, which in a network is by node. Under a fixed schedule, what waits at the frame's end.
    pub demand: &'a Demand,
    pub schedule: &'a Schedule,
    /// The dark time before each configuration. A fixed schedule has empty configurations instead.
    pub delay: Cells,
    pub overloaded: bool,
}

/// A [`FrameView`] to keep.
#[derive(Clone, Debug, Default)]
pub struct FrameRecord {
    /// Counts the frames with work, so that a reader can tell if it missed some.
    pub sequence: u64,
    pub frame: u64,
    pub demand: Vec<Entry>,
    pub schedule: Schedule,
    pub delay: Cells,
    pub overloaded: bool,
}

impl FrameRecord {
    /// A record that takes any greedy frame of so many ports without allocating.
    pub fn with_room(ports: usize) -> Self {
        let mut schedule = Schedule::default();
        for _ in 0..(2 * ports).max(SHOWN_STEPS) {
            schedule.push(Cells(0), std::iter::repeat_n(Circuit::default(), ports));
        }
        schedule.clear();
        Self {
            demand: Vec::with_capacity(ports * ports),
            schedule,
            ..Self::default()
        }
    }

    /// Copies a view into this record's own memory.
    pub fn fill(&mut self, sequence: u64, view: &FrameView) {
        (self.sequence, self.frame, self.delay, self.overloaded) =
            (sequence, view.frame, view.delay, view.overloaded);
        self.demand.clear();
        self.demand.extend_from_slice(view.demand.entries());
        self.schedule.clear();
        for configuration in view.schedule.configurations() {
            self.schedule
                .push(configuration.hold, configuration.circuits.iter().copied());
        }
    }
}

pub trait Observer {
    /// False spares the switch from making records of the packets that it sends.
    fn wants_packets(&self) -> bool {
        true
    }

    /// A packet, or one copy of a flooded one, was sent or dropped.
    fn packet(&mut self, _record: &Record) {}

    /// In a simulation, which has no ports: the content of a packet that is sent.
    fn output(&mut self, _record: &Record, _content: &[u8]) {}

    /// In a simulation: a packet with no content was marked with ECN. Its record follows.
    fn marked(&mut self, _id: u64) {}

    /// True ends a simulation early.
    fn has_failed(&self) -> bool {
        false
    }

    fn frame(&mut self, _view: &FrameView) {}

    /// Whether it will do without so many frames in which this demand waits and nothing crosses.
    /// If not, it is shown the first and asked again.
    fn skip_frames(&mut self, _count: u64, _demand: &Demand) -> bool {
        true
    }
}

/// Watches nothing.
impl Observer for () {}

/// Collects the packet log.
impl Observer for Vec<Record> {
    fn packet(&mut self, record: &Record) {
        self.push(*record);
    }
}
