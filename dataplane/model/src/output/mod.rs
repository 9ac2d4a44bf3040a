//! An output line: drains its runs of packets, and gives each packet its slots.

mod counting;
mod departure;
mod overtaking;

use std::sync::Arc;

use optiq_control::{Cells, Pace, PortId, Slot, Timing};

pub use self::departure::Departure;
pub(crate) use self::overtaking::{Delivery, Overtaking};
use crate::stats::EgressCounters;
use crate::sync::Consumer;
use crate::voq::{Progress, Run, Store, Stretch};

/// With many inputs a run is a packet or two, so the cache is asked for those of the next few.
const RUNS_AHEAD: usize = 16;

pub struct Output {
    overtaking: Option<Box<Overtaking>>,
    /// When the next packet is due, if there was one at the last look.
    due_ns: Option<u64>,
    /// What is left of the last run that was begun, and how many have been.
    run: Run,
    runs_begun: u64,
    /// The runs after that one, and then the rest.
    upcoming: [Run; RUNS_AHEAD],
    runs_popped: u64,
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
        (runs, overtaking): (Consumer<Run>, Option<Overtaking>),
        stores: Arc<[Arc<Store>]>,
        progress: Arc<[Progress]>,
        counters: Arc<EgressCounters>,
    ) -> Self {
        Self {
            overtaking: overtaking.map(Box::new),
            due_ns: None,
            run: Run::default(),
            runs_begun: 0,
            upcoming: Default::default(),
            runs_popped: 0,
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

    /// When the next packet is due, if one is known to wait for its time.
    #[inline]
    pub fn next_due_ns(&self) -> Option<u64> {
        self.due_ns
    }

    /// A quick look at whether [`Self::take_due`] has anything to do.
    #[inline]
    pub fn may_have_due(&self, now_ns: u64) -> bool {
        let has_news = || match &self.overtaking {
            Some(overtaking) if self.due_ns.is_none() => overtaking.has_deliveries(),
            // A run may overtake the packet that is next.
            Some(_) => {
                self.runs_popped == self.runs_begun
                    && self.run.packets == 0
                    && !self.runs.is_empty()
            }
            None => false,
        };
        (self.due_ns).map_or_else(|| !self.runs.is_empty(), |due_ns| now_ns >= due_ns) || has_news()
    }

    /// Whether an input or control can go no further until this output does.
    pub fn is_awaited(&self) -> bool {
        self.progress[self.port.index()].is_awaited()
    }

    /// Fills `departures` with packets whose departure is not after `now_ns`, in order, and says
    /// how many there are.
    #[inline]
    pub fn take_due(&mut self, now_ns: u64, departures: &mut [Departure]) -> usize {
        match self.overtaking.take() {
            None => self.take_from_runs(now_ns, self.timing.propagation_ns, departures),
            Some(overtaking) => self.take_overtaking(overtaking, now_ns, departures),
        }
    }

    #[inline(never)]
    fn take_overtaking(
        &mut self,
        mut overtaking: Box<Overtaking>,
        now_ns: u64,
        departures: &mut [Departure],
    ) -> usize {
        self.due_ns = None;
        self.put_on_fibres(&mut overtaking, now_ns, departures);
        let (count, due_ns) = overtaking.take_due(now_ns, &self.timing, departures);
        self.due_ns = due_ns.into_iter().chain(self.due_ns).min();
        self.overtaking = Some(overtaking);
        count
    }

    /// Takes from the runs whatever would be due by the quicker path, and says whether there was any.
    fn put_on_fibres(
        &mut self,
        overtaking: &mut Overtaking,
        now_ns: u64,
        room: &mut [Departure],
    ) -> bool {
        let quicker_ns = (self.timing.propagation_ns).min(self.timing.switched_propagation_ns);
        let mut has_moved = false;
        while self.timing.has_two_propagations()
            && let count @ 1.. = self.take_from_runs(now_ns, quicker_ns, room)
        {
            for &departure in &room[..count] {
                let id = self.stores[departure.input.index()]
                    .read(departure.place)
                    .id;
                overtaking.push(Delivery { departure, id });
            }
            has_moved = true;
        }
        has_moved
    }

    /// For a simulation with two propagation delays: empties the runs, so that control never waits
    /// for a packet to be due. Says whether there were any.
    pub(crate) fn read_ahead(&mut self, room: &mut [Departure]) -> bool {
        let Some(mut overtaking) = self.overtaking.take() else {
            return false;
        };
        let has_moved = self.put_on_fibres(&mut overtaking, u64::MAX, room);
        self.due_ns = overtaking.take_due(0, &self.timing, &mut []).1;
        self.overtaking = Some(overtaking);
        self.release();
        has_moved
    }

    /// For a simulated network, whose packets need not wait for their time.
    #[inline]
    pub(crate) fn take_at_once(&mut self, delivery: Delivery) -> Departure {
        (self.overtaking.as_mut()).map_or(delivery.departure, |it| it.depart(delivery))
    }

    fn take_from_runs(
        &mut self,
        now_ns: u64,
        propagation_ns: u64,
        departures: &mut [Departure],
    ) -> usize {
        let now = (self.timing).slot_at_or_before(now_ns.saturating_sub(propagation_ns));
        let (mut free, mut count) = (self.free, 0);
        self.due_ns = None;
        while self.due_ns.is_none() && (self.run.packets > 0 || self.begin_run()) {
            let (timing, run) = (&self.timing, &mut self.run);
            let store = &*self.stores[run.input.index()];
            let stretch = store.stretch(run.first);
            let len = stretch.len().min(run.packets as usize);
            if let beyond @ 1.. = run.packets - len as u32 {
                store.prefetch(store.after(run.first, len as u32), beyond);
            }
            let room = &mut departures[count..];
            let (packets, pace) = (stretch.first(len.min(room.len())), run.pace);
            let taken = match pace {
                // The same call, but with the release out of its loop.
                Pace::AllAt(_) => depart(packets, run, pace, &mut free, now, timing, room),
                Pace::CellByCell { .. } => depart(packets, run, pace, &mut free, now, timing, room),
            };
            if taken < len {
                let cells = Cells(stretch.read(taken).cells.into());
                let left = run.pace.after(cells).release(timing).max(free) + cells;
                self.due_ns = Some(timing.nanos(left) + propagation_ns);
            }
            (run.first, run.packets) = (
                store.after(run.first, taken as u32),
                run.packets - taken as u32,
            );
            count += taken;
        }
        self.free = free;
        count
    }

    /// Says whether there was one.
    #[inline(always)]
    fn begin_run(&mut self) -> bool {
        while self.runs_popped < self.runs_begun + RUNS_AHEAD as u64
            && let Ok(run) = self.runs.pop()
        {
            self.stores[run.input.index()].prefetch(run.first, run.packets);
            self.upcoming[self.runs_popped as usize % RUNS_AHEAD] = run;
            self.runs_popped += 1;
        }
        let has_one = self.runs_begun < self.runs_popped;
        if has_one {
            self.run = self.upcoming[self.runs_begun as usize % RUNS_AHEAD];
            self.runs_begun += 1;
        }
        has_one
    }

    /// Lets the inputs use the descriptors of all departures so far again.
    #[inline]
    pub fn release(&self) {
        self.progress[self.port.index()].finish(self.runs_begun - u64::from(self.run.packets > 0));
    }

    #[inline(always)]
    pub fn departure_ns(&self, departure: &Departure) -> u64 {
        departure.time_ns(&self.timing)
    }
}

/// Gives a run's next packets their slots after `free`, for as long as they have left by `now`.
/// Says how many have.
#[inline(always)]
fn depart(
    packets: Stretch,
    run: &mut Run,
    mut pace: Pace,
    free: &mut Slot,
    now: Slot,
    timing: &Timing,
    departures: &mut [Departure],
) -> usize {
    let (
        Run {
            input, first, path, ..
        },
        mut left,
        mut count,
    ) = (*run, *free, 0);
    for (packet, departure) in packets.for_timing().zip(departures) {
        let cells = Cells(packet.cells.into());
        let end = pace.after(cells).release(timing).max(left) + cells;
        if end > now {
            break;
        }
        *departure = Departure {
            handle: packet.handle,
            received_ns: packet.received_ns,
            arrival: packet.arrival,
            left: end,
            place: first.plus(count),
            bytes: packet.bytes,
            input,
            path,
            ..Departure::default()
        };
        (left, pace, count) = (end, pace.after(cells), count + 1);
    }
    (*free, run.pace) = (left, pace);
    count
}
