//! How many packets the switch has room for.

use std::collections::VecDeque;

use optiq_config::Config;
use optiq_config::units::{LineQueue, Picos};
use optiq_control::{Model, Scheduling, Slots, Tick};

/// The most packets that a worker takes from a port, or gives it, at once.
pub const BURST: usize = 64;

/// The arrivals that an input may have handed to control, and control not taken.
pub(crate) const ARRIVAL_RING: usize = 512;

/// A VOQ may hold this many times the buffers that are still free. One that is stuck or overloaded
/// thus leaves a fifth of its input's buffers to the others.
pub(crate) const SHARE_OF_FREE: u32 = 4;

/// A host's burst waits for its line, much as in a NIC's transmit queue.
pub const LIVE_LINE_QUEUE: usize = 4096;
/// Offline a waiting packet takes no buffer, so a trace may offer far more at once.
const OFFLINE_LINE_QUEUE: usize = 1 << 20;
/// Room in the line queue for packets that wait only because control is behind.
const LINE_SLACK: usize = 1024;
/// Buffers for overloaded VOQs, beyond what admissible traffic needs.
const BACKLOG_BUFFERS: u64 = 8192;
/// Shared out among the outputs' rings, all of which pass through the cache as they go round.
const RUNS: usize = 1 << 15;
/// Offline the outputs empty their rings after each of control's steps.
const OFFLINE_RUNS: usize = 256;
/// Limits on the default, for one input and for the switch. A live buffer is 2 KiB.
const LIVE_INPUT_BUFFERS: u64 = 96 << 10;
const LIVE_TOTAL_BUFFERS: u64 = 512 << 10;
const OFFLINE_TOTAL_BUFFERS: u64 = 1 << 24;
/// Long chunks make long runs quick, but every VOQ has one. So a row shares out this many places.
const CHUNK_PLACES_A_ROW: usize = 1024;
const CHUNK_LENS: (usize, usize) = (2, 64);

/// The limits of an input line's queue. A packet's wait lasts until its first slot.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct LineLimits {
    /// The packets that may wait beyond the current frame.
    pub packets: usize,
    pub drop_above: Option<Slots>,
    pub mark_above: Option<Slots>,
}

impl LineLimits {
    fn new(config: &Config, model: &Model, default_packets: usize) -> Self {
        let timing = &model.timing;
        let slots = |time: Picos| Slots(timing.slot_at_or_before(time.nanos()).0);
        let (packets, drop_above) = match config.fabric.line_queue {
            None => (default_packets, None),
            Some(LineQueue::Packets(packets)) => (packets, None),
            // Room for as many of the smallest packets would take 24 times the memory.
            Some(LineQueue::Time(time)) => {
                let full_size = slots(time).0 / timing.full_packet.0 + 1;
                let packets = full_size.clamp(LIVE_LINE_QUEUE as u64, OFFLINE_TOTAL_BUFFERS);
                (packets as usize, Some(slots(time)))
            }
        };
        Self {
            packets,
            drop_above,
            mark_above: config.fabric.line_ecn_threshold.map(slots),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sizing {
    /// The packets that one input holds, from their arrival to the end of their `flight`.
    pub buffers: usize,
    pub(crate) line: LineLimits,
    /// Whether packets have ids apart from their handles.
    pub keeps_ids: bool,
    /// The slots for which a packet keeps its buffer, from the start of the frame in which it crosses,
    /// or in a network from the end of its last slot on the output line.
    pub(crate) flight: Slots,
    /// The most that an input has in flight, counted by VOQ and frame.
    pub(crate) flights: usize,
    /// The chunks of descriptors in an input's store, and the descriptors in each.
    pub(crate) chunks: usize,
    pub(crate) chunk_len: usize,
    /// The length of an output's ring.
    pub(crate) runs: usize,
    /// The packets that a network takes room for at the start.
    pub(crate) in_network: usize,
    /// Whether all memory is taken and touched at start.
    pub(crate) is_resident: bool,
}

/// The buffers with which one VOQ may hold so many packets.
fn with_reserve(packets: u64) -> u64 {
    packets + packets.div_ceil(SHARE_OF_FREE.into())
}

/// A packet crosses in one frame, leaves by the end of the next, and then travels the fibre. In a
/// network the time of its leaving is known, and a frame is allowed for lateness.
fn flight(model: &Model) -> Slots {
    let timing = &model.timing;
    let frames = if model.network.is_some() { 1 } else { 2 };
    Slots(frames * timing.frame.0 + timing.slot_at_or_after(timing.longest_propagation_ns()).0)
}

/// The slots from the start of a batch until its buffers are free.
fn slots_held(model: &Model) -> u64 {
    let timing = &model.timing;
    let until_flight = match (&model.scheduling, model.network) {
        // A relayed packet may wait for most of a cycle at each of two nodes.
        (Scheduling::Sliced(sliced), _) => {
            let cycle = timing.slots_for(Tick(0) + sliced.timetable().cycle_cells());
            cycle.0.saturating_mul(2).min(OFFLINE_TOTAL_BUFFERS)
        }
        (_, Some(_)) => timing.bound.0,
        (_, None) => timing.frame.0,
    };
    until_flight + flight(model).0
}

impl Sizing {
    pub fn live(config: &Config, model: &Model) -> Self {
        let wanted =
            with_reserve(slots_held(model) + model.limits.drop_above.0.min(BACKLOG_BUFFERS));
        let default = wanted
            .min(LIVE_INPUT_BUFFERS)
            .min(LIVE_TOTAL_BUFFERS / model.ports as u64);
        let buffers = config.runtime.buffers.unwrap_or(default as usize);
        // A run stays until its packets leave, so a long fibre holds many.
        let on_fibre = if model.timing.longest_propagation_ns() > 0 {
            2 * buffers
        } else {
            0
        };
        Self {
            line: LineLimits::new(config, model, LIVE_LINE_QUEUE),
            runs: (RUNS / model.ports).min(RUNS / 4) + on_fibre,
            in_network: (model.network).map_or(0, |_| model.ports * (buffers + ARRIVAL_RING)),
            is_resident: true,
            ..Self::with_buffers(model, buffers, flight(model))
        }
    }

    /// Unless the user sets `buffers`, they are only a guard on memory, and are free once granted.
    pub fn offline(config: &Config, model: &Model) -> Self {
        let ports = model.ports as u64;
        let backlog = model.limits.drop_above.0.min(OFFLINE_TOTAL_BUFFERS) * ports;
        let most = (OFFLINE_TOTAL_BUFFERS / ports).max(with_reserve(2 * model.timing.frame.0));
        let guard = match model.network {
            Some(_) => OFFLINE_TOTAL_BUFFERS / ports,
            None => {
                (with_reserve(backlog + model.timing.room.0).min(most)).min(OFFLINE_TOTAL_BUFFERS)
            }
        };
        let (buffers, flight) = match config.runtime.buffers {
            Some(buffers) => (buffers, flight(model)),
            None => (guard as usize, Slots(0)),
        };
        Self {
            line: LineLimits::new(config, model, OFFLINE_LINE_QUEUE),
            ..Self::with_buffers(model, buffers, flight)
        }
    }

    fn with_buffers(model: &Model, buffers: usize, flight: Slots) -> Self {
        let share = CHUNK_PLACES_A_ROW / model.ports.next_power_of_two();
        let chunk_len = share.clamp(CHUNK_LENS.0, CHUNK_LENS.1);
        // A part of a frame at each end, and one more when the scheduler changes.
        let frames_in_flight = (flight.0 / model.timing.frame.0) as usize + 3;
        let in_voqs = |count| if model.network.is_some() { 0 } else { count };
        Self {
            buffers,
            line: LineLimits::default(),
            keeps_ids: false,
            flight,
            flights: in_voqs(buffers.min(model.ports * frames_in_flight)),
            // Each VOQ may have a chunk partly used at either end, and one must be spare.
            chunks: in_voqs(buffers.div_ceil(chunk_len) + 2 * model.ports + 1),
            chunk_len,
            // A simulated network goes round the rings.
            runs: in_voqs(OFFLINE_RUNS).max(1),
            in_network: 0,
            is_resident: false,
        }
    }

    /// The buffers that an input needs so that no admissible packet, however small, is dropped.
    pub fn admissible_buffers(model: &Model) -> u64 {
        with_reserve(slots_held(model))
    }

    /// The buffers with which an input can also fill a VOQ, within the limit on the setting.
    pub fn ample_buffers(model: &Model) -> u64 {
        let backlog = model.limits.drop_above.0.min(OFFLINE_TOTAL_BUFFERS);
        with_reserve(slots_held(model) + backlog).min(OFFLINE_TOTAL_BUFFERS)
    }

    /// An empty queue that holds at most so many values.
    pub(crate) fn queue<T>(&self, capacity: usize) -> VecDeque<T> {
        let mut values = Vec::with_capacity(if self.is_resident { capacity } else { 0 });
        (values.spare_capacity_mut()).fill_with(std::mem::MaybeUninit::zeroed);
        std::hint::black_box(values).into()
    }

    pub(crate) fn places(&self) -> usize {
        self.chunks * self.chunk_len
    }

    pub(crate) fn line_capacity(&self) -> usize {
        self.line.packets + LINE_SLACK
    }

    /// The most packets of one input that the workers hold at once.
    pub fn packets_held(&self) -> usize {
        self.buffers + self.line_capacity() + 2 * BURST
    }
}
