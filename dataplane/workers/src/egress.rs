//! The egress worker: hands one output's packets to its port when they are due.

use optiq_model::{BURST, Departure, DropReason, Observer, Output, TimingCounters};
use optiq_ports::{Dropped, Packet, Recycler, Transmit};

use crate::activity::Activity;
use crate::clock::Clock;
use crate::context::{Context, take_due};

/// More than the one that an input receives, so that a backlog of late packets always shrinks.
const BURSTS_A_ROUND: usize = 2;

pub(crate) struct Egress {
    pub output: Output,
    port: Box<dyn Transmit>,
    /// The packets that are due, and what is known of each.
    packets: Vec<Packet>,
    departures: Box<[Departure; BURST]>,
    /// How many of them have been offered to the port, and not counted since.
    offered: usize,
    /// How long the first of them may wait for more.
    send_wait_ns: u64,
    dropped: Dropped,
    /// Since when the port has not taken all that it was given.
    congested_since: Option<u64>,
    /// For how long that may last before the excess is dropped.
    patience_ns: u64,
    port_holds_buffers: bool,
}

impl Egress {
    pub fn new(
        output: Output,
        port: Box<dyn Transmit>,
        send_wait_ns: u64,
        patience_ns: u64,
    ) -> Self {
        Self {
            output,
            port,
            packets: Vec::with_capacity(BURST),
            departures: Box::new([Departure::default(); BURST]),
            offered: 0,
            send_wait_ns,
            dropped: Vec::with_capacity(BURST),
            congested_since: None,
            patience_ns,
            port_holds_buffers: false,
        }
    }

    /// Sends what is due, within a limit. `now_ns` is the thread's last reading of the clock.
    #[inline]
    pub fn step(
        &mut self,
        clock: &impl Clock,
        now_ns: &mut u64,
        meters: &TimingCounters,
        context: &mut Context<impl Observer>,
    ) -> Activity {
        if self.output.may_have_due(*now_ns) || self.offered > 0 {
            self.send_due(clock, now_ns, meters, context);
            return Activity::Busy;
        }
        if self.port_holds_buffers {
            self.reap(&mut context.recycler);
        }
        Activity::busy_if(self.output.next_due_ns().is_some())
    }

    pub fn reap(&mut self, recycler: &mut Recycler) {
        self.port_holds_buffers = self.port.reap(recycler);
    }

    #[inline(never)]
    fn send_due(
        &mut self,
        clock: &impl Clock,
        now_ns: &mut u64,
        meters: &TimingCounters,
        context: &mut Context<impl Observer>,
    ) {
        for _ in 0..BURSTS_A_ROUND {
            if self.offered == 0 {
                let room = &mut self.departures[self.packets.len()..];
                take_due(&mut self.output, *now_ns, &mut self.packets, room);
                if self.waits_for_more() {
                    return;
                }
                self.offered = self.packets.len();
            }
            let is_full_burst = self.offered == BURST;
            if self.offered > 0 {
                self.send(clock, now_ns, meters, context);
            }
            if self.offered > 0 {
                return;
            }
            self.output.release();
            if !is_full_burst {
                return;
            }
        }
    }

    /// Whether another packet will be due before the first in hand has waited for too long, and the
    /// port could join it to them. Any other packet leaves on time.
    #[inline]
    fn waits_for_more(&self) -> bool {
        let latest_ns = || self.output.departure_ns(&self.departures[0]) + self.send_wait_ns;
        let ends = [self.packets.first(), self.packets.last()];
        (1..BURST).contains(&self.packets.len())
            && (self.output.next_due_ns()).is_some_and(|due_ns| due_ns <= latest_ns())
            && ends
                .into_iter()
                .flatten()
                .all(|packet| self.port.joins(packet))
    }

    #[inline]
    fn send(
        &mut self,
        clock: &impl Clock,
        now_ns: &mut u64,
        meters: &TimingCounters,
        context: &mut Context<impl Observer>,
    ) {
        // A fresh reading: the time since the last one is lateness too.
        let sent_ns = clock.now_ns();
        (self.port).send(&mut self.packets, &mut self.dropped, &mut context.recycler);
        *now_ns = clock.now_ns();
        self.port_holds_buffers = true;

        let taken = self.offered - self.packets.len();
        if taken > 0 {
            meters.note_send_call(*now_ns - sent_ns);
        }
        let (output, departures, mut counted) = (&self.output, &mut self.departures, 0);
        for (place, reason) in self.dropped.drain(..) {
            output.count_sent(&departures[counted..place], |_| sent_ns, meters, context);
            output.count_dropped(&departures[place], reason, context);
            counted = place + 1;
        }
        output.count_sent(&departures[counted..taken], |_| sent_ns, meters, context);
        self.offered = self.packets.len();
        if self.offered == 0 {
            self.congested_since = None;
            return;
        }
        departures.copy_within(taken..taken + self.offered, 0);
        // A port that is stuck must hold up nobody else.
        let congested_ns = sent_ns - *self.congested_since.get_or_insert(sent_ns);
        if congested_ns > self.patience_ns || (taken == 0 && output.is_awaited()) {
            self.drop_offered(DropReason::TxBlocked, context);
        }
    }

    /// Drops the packets in hand. If a port panicked, that is all that it was offered.
    pub fn drop_offered(&mut self, reason: DropReason, observer: &mut impl Observer) {
        let count = std::mem::take(&mut self.offered).max(self.packets.len());
        self.packets.clear();
        for departure in &self.departures[..count] {
            self.output.count_dropped(departure, reason, observer);
        }
    }
}
