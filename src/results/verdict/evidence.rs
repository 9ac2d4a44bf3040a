//! What a verdict is drawn from: the emulator's errors, and how they were spread over the run.

use optiq_config::Fabric;
use optiq_control::Timing;
use optiq_model::{Counters, DropReason, PortStats, Snapshot};

/// The drops that a real switch would not have made.
pub const EMULATOR_DROPS: [DropReason; 4] = [
    DropReason::NoBuffer,
    DropReason::RxOverrun,
    DropReason::TxBlocked,
    DropReason::TxFailed,
];

/// A packet's times may be wrong by this part of the fabric's time scale.
const TOLERATED_PART: u64 = 4;
/// The hosts hold the traffic back if a core of theirs is this busy, and the lines are less so.
const FULL_CORE: f64 = 0.95;
pub const FULL_LINE: f64 = 0.9;
/// With fewer packets in a period, the hosts are busy with something else than traffic.
const LEAST_BULK_PACKETS: u64 = 1000;
/// A port is in use if it carries this share of what the busiest does. Acknowledgements are less.
const LEAST_SHARE_IN_USE: f64 = 0.25;

/// A kind of error that single packets suffer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Fault {
    Late,
    StampedLate,
    Dropped,
}

impl Fault {
    pub const ALL: [Self; 3] = [Self::Late, Self::StampedLate, Self::Dropped];

    /// Its `cause` in a summary.
    pub fn name(self) -> &'static str {
        match self {
            Self::Late => "lateness",
            Self::StampedLate => "receive_error",
            Self::Dropped => "drops",
        }
    }

    /// The share of packets that may suffer it all through a faithful run.
    pub fn steady_share(self) -> f64 {
        match self {
            Self::Late | Self::StampedLate => 0.01,
            Self::Dropped => 0.0,
        }
    }

    /// The share of an interval's packets above which it may be a stall's doing.
    fn outbreak_share(self) -> f64 {
        5.0 * self.steady_share()
    }
}

/// The counts at one moment.
#[derive(Clone, Debug, Default)]
pub struct Reading {
    pub now_ns: u64,
    /// The packets sent or dropped.
    pub packets: u64,
    /// By [`Fault`].
    pub faulty: [u64; Fault::ALL.len()],
    pub ports: Vec<PortStats>,
}

impl Reading {
    /// Without faults of timing, as in a simulation.
    pub fn punctual(now_ns: u64, counts: &Snapshot) -> Self {
        let dropped = EMULATOR_DROPS.map(|reason| counts.dropped.get(reason));
        Self {
            now_ns,
            packets: counts.sent + counts.dropped.total(),
            faulty: [0, 0, dropped.iter().sum()],
            ports: counts.ports.clone(),
        }
    }

    pub fn of(counters: &Counters, tolerance_ns: u64, now_ns: u64) -> Self {
        let (late, stamped_late) = counters.errors_over(tolerance_ns);
        let mut reading = Self::punctual(now_ns, &counters.packet_counts());
        reading.faulty[Fault::Late as usize] = late;
        reading.faulty[Fault::StampedLate as usize] = stamped_late;
        reading
    }

    /// How full the input lines in use have been since then, or the output lines if that is more.
    fn line_use_since(&self, earlier: &Self, timing: &Timing) -> f64 {
        let slots = (self.now_ns - earlier.now_ns).max(1) as f64 / timing.slot.to_f64();
        let mean_use = |side: fn(&PortStats) -> (u64, u64)| {
            let cells = self.ports.iter().enumerate().map(|(index, port)| {
                let ((packets, bytes), before) = (side(port), earlier.ports.get(index).map(side));
                let (packets_before, bytes_before) = before.unwrap_or_default();
                // A packet's last cell is half empty on average.
                (bytes - bytes_before) as f64 / f64::from(timing.cell_size)
                    + (packets - packets_before) as f64 / 2.0
            });
            let least = cells.clone().fold(0.0, f64::max) * LEAST_SHARE_IN_USE;
            let in_use: Vec<f64> = cells.filter(|&cells| cells >= least).collect();
            in_use.iter().sum::<f64>() / in_use.len().max(1) as f64 / slots
        };
        let inputs = mean_use(|port| (port.received, port.received_bytes));
        (inputs.max(mean_use(|port| (port.sent, port.sent_bytes)))).min(1.0)
    }
}

/// A mean over the packets.
#[derive(Clone, Copy, Debug, Default)]
struct Mean {
    sum: f64,
    packets: u64,
}

impl Mean {
    fn add(&mut self, value: f64, packets: u64) {
        self.sum += value * packets as f64;
        self.packets += packets;
    }

    fn get(self) -> Option<f64> {
        (self.packets > 0).then(|| self.sum / self.packets as f64)
    }
}

/// An overload shows in most intervals of a run, and a stall of the machine in one or two.
#[derive(Clone, Debug, Default)]
pub struct Evidence {
    pub tolerance_ns: u64,
    pub last: Reading,
    /// The intervals between readings that had packets.
    pub intervals: u64,
    /// For each [`Fault`], the intervals in which it broke out, and its packets there.
    pub outbreaks: [(u64, u64); Fault::ALL.len()],
    /// The packets of the periods in which the hosts' cores held the traffic back.
    pub held_back: u64,
    /// The share of the run that a hypervisor gave to others.
    pub stolen: f64,
    period_start: Reading,
    line_use: Mean,
    host_load: Mean,
}

impl Evidence {
    pub fn new(fabric: &Fabric) -> Self {
        Self {
            tolerance_ns: fabric.time_scale().nanos() / TOLERATED_PART,
            ..Self::default()
        }
    }

    pub fn end_interval(&mut self, reading: Reading) {
        let packets = reading.packets - self.last.packets;
        self.intervals += u64::from(packets > 0);
        for fault in Fault::ALL {
            let faulty = reading.faulty[fault as usize] - self.last.faulty[fault as usize];
            if faulty as f64 > fault.outbreak_share() * packets as f64 {
                let (intervals, packets) = &mut self.outbreaks[fault as usize];
                (*intervals, *packets) = (*intervals + 1, *packets + faulty);
            }
        }
        self.last = reading;
    }

    /// Ends a period of a few intervals, in which the hosts' busiest core had this load.
    pub fn end_period(&mut self, host_load: Option<f64>, timing: &Timing) {
        let packets = self.last.packets - self.period_start.packets;
        let line_use = self.last.line_use_since(&self.period_start, timing);
        self.line_use.add(line_use, packets);
        if let Some(load) = host_load {
            self.host_load.add(load, packets);
            if load >= FULL_CORE && line_use < FULL_LINE && packets >= LEAST_BULK_PACKETS {
                self.held_back += packets;
            }
        }
        self.period_start = self.last.clone();
    }

    pub fn line_use(&self) -> Option<f64> {
        self.line_use.get()
    }

    pub fn host_load(&self) -> Option<f64> {
        self.host_load.get()
    }
}
