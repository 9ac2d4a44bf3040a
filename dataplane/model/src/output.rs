//! An output line: drains its runs of packets, and gives each packet its slots.

use std::sync::Arc;

use optiq_control::{Cells, Path, PortId, Slot, Timing};

use crate::descriptor::{Descriptor, Handle, PacketMemory, discard};
use crate::drops::DropReason;
use crate::observer::{Observer, Record};
use crate::sizing::BURST;
use crate::stats::{EgressCounters, TimingCounters};
use crate::sync::Consumer;
use crate::voq::{Place, Progress, Run, Store};

/// A packet that is due. It is valid until [`Output::release`].
#[derive(Clone, Copy, Debug, Default)]
pub struct Departure {
    arrival: Slot,
    /// The end of its last slot on the output line.
    left: Slot,
    place: Place,
    bytes: u32,
    input: PortId,
    path: Path,
}

pub struct Output {
    /// When the next packet is due, if there was one at the last look.
    due_ns: Option<u64>,
    /// What is left of the last run that was begun, and how many have been.
    run: Run,
    runs_begun: u64,
    runs: Consumer<Run>,
    /// The end of the last packet's last slot.
    free: Slot,
    port: PortId,
    timing: Timing,
    /// Each input's.
    stores: Arc<[Arc<Store>]>,
    /// Each output's.
    progress: Arc<[Progress]>,
    counters: Arc<EgressCounters>,
}

impl Output {
    pub(crate) fn new(
        port: PortId,
        timing: Timing,
        runs: Consumer<Run>,
        stores: Arc<[Arc<Store>]>,
        progress: Arc<[Progress]>,
        counters: Arc<EgressCounters>,
    ) -> Self {
        Self {
            due_ns: None,
            run: Run::default(),
            runs_begun: 0,
            runs,
            free: Slot(0),
            port,
            timing,
            stores,
            progress,
            counters,
        }
    }

    pub fn port(&self) -> PortId {
        self.port
    }

    /// Whether a packet is known to wait for its time.
    #[inline]
    pub fn is_waiting(&self) -> bool {
        self.due_ns.is_some()
    }

    /// A quick look at whether [`Self::take_due`] has anything to do.
    #[inline]
    pub fn may_have_due(&self, now_ns: u64) -> bool {
        self.due_ns
            .map_or_else(|| !self.runs.is_empty(), |due_ns| now_ns >= due_ns)
    }

    /// Whether an input or control can go no further until this output does.
    pub fn is_awaited(&self) -> bool {
        self.progress[self.port.index()].is_awaited()
    }

    /// Fills `departures` with packets whose departure is not after `now_ns`, in order, and says
    /// how many there are. `take` gets their handles.
    #[inline(always)]
    pub fn take_due(
        &mut self,
        now_ns: u64,
        departures: &mut [Departure],
        mut take: impl FnMut(Handle),
    ) -> usize {
        let timing = &self.timing;
        let now = timing.slot_at_or_before(now_ns.saturating_sub(timing.propagation_ns));
        let (mut run, mut free, mut count) = (self.run, self.free, 0);
        self.due_ns = 'runs: loop {
            if run.packets == 0 {
                let Ok(next) = self.runs.pop() else {
                    break None;
                };
                (run, self.runs_begun) = (next, self.runs_begun + 1);
            }
            let store = &*self.stores[run.input.index()];
            while run.packets > 0 {
                let packet = store.read(run.first);
                let cells = Cells(packet.cells.into());
                let pace = run.pace.after(cells);
                let left = pace.release(timing).max(free) + cells;
                let Some(departure) = departures.get_mut(count).filter(|_| left <= now) else {
                    break 'runs Some(timing.nanos(left) + timing.propagation_ns);
                };
                *departure = Departure {
                    arrival: packet.arrival,
                    left,
                    place: run.first,
                    bytes: packet.bytes,
                    input: run.input,
                    path: run.path,
                };
                take(packet.handle);
                (free, count) = (left, count + 1);
                (run.first, run.packets, run.pace) =
                    (store.after(run.first, 1), run.packets - 1, pace);
            }
        };
        (self.run, self.free) = (run, free);
        count
    }

    /// Lets the inputs use the descriptors of all departures so far again.
    #[inline]
    pub fn release(&self) {
        self.progress[self.port.index()].finish(self.runs_begun - u64::from(self.run.packets > 0));
    }

    #[inline(always)]
    fn departure_ns(&self, departure: &Departure) -> u64 {
        self.timing.nanos(departure.left) + self.timing.propagation_ns
    }

    /// A packet's row in the log, up to its departure.
    #[inline]
    pub fn record(&self, departure: &Departure) -> Record {
        let packet = self.stores[departure.input.index()].read(departure.place);
        Record {
            departure_ns: self.departure_ns(departure),
            ..packet.record(departure.input, self.port)
        }
    }

    /// Counts and logs packets as sent, each at the time that `sent_ns` gives for its departure.
    #[inline]
    pub fn count_sent(
        &self,
        departures: &[Departure],
        sent_ns: impl Fn(u64) -> u64,
        meters: &TimingCounters,
        observer: &mut impl Observer,
    ) {
        let (mut delay, mut lateness) = (meters.delay.recorder(), meters.lateness.recorder());
        let (mut bytes, mut switched) = (0, 0);
        let notable = meters.delay.max().min(3 * self.timing.frame.0);
        for departure in departures {
            let slots = departure.left.0 - departure.arrival.0;
            if slots >= notable {
                meters.note_long_delay(departure.arrival, departure.left, &self.timing);
            }
            delay.record(slots, 1);
            let departure_ns = self.departure_ns(departure);
            lateness.record(sent_ns(departure_ns) - departure_ns, 1);
            bytes += u64::from(departure.bytes);
            switched += u64::from(departure.path == Path::PacketSwitch);
        }
        drop((delay, lateness));
        self.counters.bytes.add(bytes);
        self.counters.sent.add(departures.len() as u64);
        self.counters.sent_by_packet_switch.add(switched);
        if observer.wants_packets() {
            for departure in departures {
                let record = self.record(departure);
                observer.packet(&Record {
                    sent_ns: sent_ns(record.departure_ns),
                    ..record
                });
            }
        }
    }

    /// Counts and logs a packet that was due and could not be sent.
    #[cold]
    pub fn count_dropped(
        &self,
        departure: &Departure,
        reason: DropReason,
        observer: &mut impl Observer,
    ) {
        self.counters.dropped.add(reason, 1);
        observer.packet(&Record {
            dropped: Some(reason),
            ..self.record(departure)
        });
    }

    /// Drops a packet that waits for this output, once the switch has stopped.
    pub(crate) fn abandon_packet(
        &self,
        packet: &Descriptor,
        input: PortId,
        reason: DropReason,
        context: &mut (impl Observer + PacketMemory),
    ) {
        let copy = (packet.record(input, self.port), packet.handle);
        discard(copy, reason, &self.counters.dropped, context);
    }

    /// Drops the packets of all its runs, once the switch has stopped.
    pub(crate) fn abandon(&mut self, context: &mut (impl Observer + PacketMemory)) {
        let mut departures = [Departure::default(); BURST];
        while let count @ 1.. = self.take_due(u64::MAX, &mut departures, |_| {}) {
            for &Departure { input, place, .. } in &departures[..count] {
                let packet = self.stores[input.index()].read(place);
                self.abandon_packet(&packet, input, DropReason::Shutdown, context);
            }
        }
    }
}
