//! The counters, grouped by their writers.

use std::sync::Arc;

use optiq_config::MAX_HOPS;
use optiq_control::{Model, Path, Slot, Timing};

use super::counter::Counter;
use super::histogram::Histogram;
use crate::drops::DropReason;

/// A network with more ports keeps no count for each pair of them, which would swell its summary.
const MOST_PAIRED_PORTS: usize = 256;

#[derive(Debug, Default)]
pub(crate) struct DropCounters(pub(super) [Counter; DropReason::ALL.len()]);

impl DropCounters {
    pub fn add(&self, reason: DropReason, count: u64) {
        self.0[reason as usize].add(count);
    }
}

// Each group is aligned so that no two writers share a cache line, or a pair that is fetched together.

#[derive(Debug, Default)]
#[repr(align(128))]
pub(crate) struct IngressCounters {
    /// With flood copies, and with the packets that the port lost before the switch read them.
    pub received: Counter,
    pub bytes: Counter,
    pub flood_copies: Counter,
    pub lost_unseen: Counter,
    pub ecn_marked: Counter,
    pub dropped: DropCounters,
}

impl IngressCounters {
    /// For packets, with their lengths, that each make so many copies.
    #[inline(always)]
    pub fn count_received<T>(&self, packets: &[(T, u32)], copies: usize) {
        self.received.add((packets.len() * copies) as u64);
        self.bytes
            .add(packets.iter().map(|&(_, bytes)| u64::from(bytes)).sum());
        if copies > 1 {
            self.flood_copies.add((packets.len() * (copies - 1)) as u64);
        }
    }
}

#[derive(Debug, Default)]
#[repr(align(128))]
pub(crate) struct RowCounters {
    pub ecn_marked: Counter,
    pub dropped: DropCounters,
    /// By output.
    pub voqs: Box<[VoqCounters]>,
}

#[derive(Debug, Default)]
#[repr(align(128))]
pub(crate) struct EgressCounters {
    pub sent: Counter,
    pub bytes: Counter,
    /// The packets sent whose last cell came through the packet switch.
    pub sent_by_packet_switch: Counter,
    pub dropped: DropCounters,
}

#[derive(Debug, Default)]
pub(crate) struct VoqCounters {
    /// Cells without a grant, as of the last frame boundary.
    pub waiting: Counter,
    pub carried: Counter,
}

#[derive(Debug, Default)]
#[repr(align(128))]
pub(crate) struct FabricCounters {
    pub busy_frames: Counter,
    pub limited_frames: Counter,
    pub overloaded_frames: Counter,
    pub configurations: Counter,
    /// By [`optiq_control::Path`].
    pub cells: [Counter; 2],
    /// The cells that each uplink of a network has carried.
    pub uplinks: Box<[Counter]>,
}

/// One for each thread, since a histogram for each port would be too much memory.
#[derive(Debug)]
#[repr(align(128))]
pub struct TimingCounters {
    /// In slots, in which it is usually small enough to be kept exactly.
    pub(crate) delay: Histogram<10>,
    /// That of the packets that took the packet switch, if it has a propagation delay of its own.
    pub(crate) switched_delay: Option<Histogram<10>>,
    /// The packets that crossed each number of circuits in a network.
    pub(crate) hops: Box<[Counter]>,
    pub(crate) reordered: Counter,
    pub(crate) max_delay_ns: Counter,
    pub(crate) over_bound: Counter,
    /// From receipt to arrival, and to departure.
    pub(crate) line_wait: Histogram<7>,
    pub(crate) transit: Histogram<7>,
    pub(crate) lateness: Histogram<7>,
    pub(super) send_call: Histogram<7>,
    pub(super) receive_error: Histogram<7>,
}

impl TimingCounters {
    #[inline]
    pub fn note_send_call(&self, ns: u64) {
        self.send_call.record(ns, 1);
    }

    /// So many packets were received up to so much earlier than the model was told.
    #[inline]
    pub fn note_receive_error(&self, ns: u64, packets: usize) {
        self.receive_error.record(ns, packets as u64);
    }

    /// For a delay that may be the longest so far, or over the bound. `left` is the end of the
    /// packet's last slot on the output line.
    #[cold]
    pub(crate) fn note_long_delay(&self, arrival: Slot, left: Slot, path: Path, timing: &Timing) {
        self.max_delay_ns
            .raise(timing.nanos(left) - timing.nanos(arrival) + timing.propagation_by(path));
        self.over_bound
            .add((left.0 - arrival.0 >= timing.bound.0).into());
    }
}

/// All of a switch's counters.
#[derive(Clone, Debug)]
pub struct Counters {
    pub(crate) timing: Timing,
    pub(crate) ingress: Vec<Arc<IngressCounters>>,
    pub(crate) rows: Vec<Arc<RowCounters>>,
    pub(crate) egress: Vec<Arc<EgressCounters>>,
    pub(crate) fabric: Arc<FabricCounters>,
    pub(super) threads: Vec<Arc<TimingCounters>>,
}

fn many<T: Default, All: FromIterator<T>>(count: usize) -> All {
    (0..count).map(|_| T::default()).collect()
}

impl Counters {
    pub(crate) fn new(model: &Model) -> Self {
        let Model { ports, timing, .. } = *model;
        let has_pairs = model.network.is_none() || ports <= MOST_PAIRED_PORTS;
        Self {
            timing,
            ingress: many::<Arc<_>, _>(ports),
            rows: (0..ports)
                .map(|_| RowCounters {
                    voqs: many::<VoqCounters, _>(if has_pairs { ports } else { 0 }),
                    ..RowCounters::default()
                })
                .map(Arc::new)
                .collect(),
            egress: many::<Arc<_>, _>(ports),
            fabric: Arc::new(FabricCounters {
                uplinks: many::<Counter, _>(model.network.map_or(0, |it| it.nodes * it.uplinks)),
                ..FabricCounters::default()
            }),
            threads: Vec::new(),
        }
    }

    pub fn ports(&self) -> usize {
        self.ingress.len()
    }

    pub fn add_thread(&mut self) -> Arc<TimingCounters> {
        let counters = Arc::new(TimingCounters {
            delay: Histogram::new(),
            switched_delay: self.timing.has_two_propagations().then(Histogram::new),
            hops: many::<Counter, _>(usize::from(MAX_HOPS) + 1),
            reordered: Counter::default(),
            max_delay_ns: Counter::default(),
            over_bound: Counter::default(),
            line_wait: Histogram::new(),
            transit: Histogram::new(),
            lateness: Histogram::new(),
            send_call: Histogram::new(),
            receive_error: Histogram::new(),
        });
        self.threads.push(counters.clone());
        counters
    }
}
