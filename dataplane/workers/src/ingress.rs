//! The ingress worker: reads one port, and tells the model when each packet came and where it goes.

use std::os::fd::RawFd;

use optiq_model::{BURST, Classifier, Handle, Input, Observer, TimingCounters, Train, Verdict};
use optiq_ports::{Burst, Left, Packet, Receive};

use crate::activity::Activity;
use crate::clock::Clock;
use crate::context::Context;

pub(crate) struct Ingress {
    pub input: Input,
    port: Box<dyn Receive>,
    classifier: Classifier,
    burst: Burst,
    /// The receive time of each packet of the burst, unless all have the time of reading.
    times_ns: Vec<u64>,
    /// Its verdict, unless all go one way.
    verdicts: Vec<Verdict<'static>>,
    /// Its handle and length.
    handles: Vec<(Handle, u32)>,
    /// Ids go up in steps of the port count, so that no two inputs share one.
    next_id: u64,
    ports: usize,
    /// Every packet that the port had by this time has been read.
    emptied_ns: u64,
    /// How long the kernel may take between stamping a packet and showing it.
    stamp_lead_ns: u64,
}

impl Ingress {
    pub fn new(
        input: Input,
        port: Box<dyn Receive>,
        classifier: Classifier,
        ports: usize,
        stamp_lead_ns: u64,
    ) -> Self {
        Self {
            next_id: input.port().0.into(),
            input,
            port,
            classifier,
            burst: Burst::default(),
            times_ns: Vec::with_capacity(BURST),
            verdicts: Vec::with_capacity(BURST),
            handles: Vec::with_capacity(BURST),
            ports,
            emptied_ns: 0,
            stamp_lead_ns,
        }
    }

    /// Takes a burst from the port. `now_ns` is the thread's last reading of the clock.
    #[inline]
    pub fn receive(
        &mut self,
        clock: &impl Clock,
        now_ns: &mut u64,
        meters: &TimingCounters,
        context: &mut Context<impl Observer>,
    ) -> Activity {
        if !self.input.has_room_for_burst() {
            return Activity::Busy;
        }
        let (asked_ns, left) = (*now_ns, self.port.receive(&mut self.burst));
        let has_packets = !self.burst.packets.is_empty();
        if has_packets {
            // Read after receiving, so that no stamp is earlier than the packet.
            *now_ns = clock.now_ns();
            self.time_burst(clock, *now_ns, meters);
            self.hand_over_burst(*now_ns, context);
        }
        if left == Left::Nothing {
            self.emptied_ns = asked_ns;
        }
        Activity::busy_if(has_packets || left == Left::MaybeMore)
    }

    /// For a switch that drains: no packet will be read any more.
    pub fn pass_over(&mut self, now_ns: u64) {
        self.emptied_ns = now_ns;
    }

    /// Lets the model go on as far as the port has been read.
    #[inline]
    pub fn advance(&mut self, context: &mut Context<impl Observer>) {
        // A frame that has time to spare waits for packets that are stamped and still on their way.
        let wait_ns = self.stamp_lead_ns.min(self.input.slack_ns());
        let read_until_ns = self.emptied_ns.saturating_sub(wait_ns);
        (self.input).advance(read_until_ns.max(self.input.earliest_receipt_ns()), context);
    }

    /// Finds the packets' receive times, and notes how much earlier each may really have come.
    #[inline(never)]
    fn time_burst(&mut self, clock: &impl Clock, now_ns: u64, meters: &TimingCounters) {
        let (mut earliest_ns, mut exact) = (self.input.earliest_receipt_ns(), 0);
        let unread_ns = now_ns - self.emptied_ns;
        if self.burst.stamps.is_empty() {
            return meters.note_receive_error(unread_ns, self.burst.packets.len());
        }
        for stamp in self.burst.stamps.drain(..) {
            let stamp_ns = stamp.and_then(|stamp| clock.of_stamp(stamp.get()));
            let (received_ns, error_ns) = match stamp_ns.filter(|&stamp_ns| stamp_ns <= now_ns) {
                // The model cannot go back for a packet that the kernel has shown too late.
                Some(stamp_ns) => (
                    stamp_ns.max(earliest_ns),
                    earliest_ns.saturating_sub(stamp_ns),
                ),
                None => (now_ns, unread_ns),
            };
            match error_ns {
                0 => exact += 1,
                _ => meters.note_receive_error(error_ns, 1),
            }
            self.times_ns.push(received_ns);
            earliest_ns = received_ns;
        }
        meters.note_receive_error(0, exact);
    }

    #[inline(never)]
    fn hand_over_burst(&mut self, now_ns: u64, context: &mut Context<impl Observer>) {
        if let Some(routes) = self.input.take_routes() {
            self.classifier.set_routes(routes);
        }
        let (port, ports, packets) = (self.input.port(), self.ports, &mut self.burst.packets);
        let forward = self.classifier.forward_to(port).map(Verdict::Forward);
        if forward.is_none() {
            self.verdicts.extend(packets.iter_mut().map(|packet| {
                let verdict = self.classifier.classify(port, packet.head(), now_ns);
                // The model gives the handle back once for each copy.
                (1..verdict.copies(ports)).for_each(|_| _ = packet.share().into_handle());
                verdict
            }));
        }
        let give_up = |packet: Packet| {
            let bytes = packet.wire_len();
            (packet.into_handle(), bytes)
        };
        self.handles.extend(packets.drain(..).map(give_up));

        let way = |index| {
            let received_ns = self.times_ns.get(index).copied().unwrap_or(now_ns);
            (received_ns, forward.unwrap_or_else(|| self.verdicts[index]))
        };
        let is_one_train = forward.is_some() && self.times_ns.is_empty();
        let (mut start, count) = (0, self.handles.len());
        while start < count {
            let (received_ns, verdict) = way(start);
            let other = (if is_one_train { count } else { start + 1 }..count)
                .find(|&it| way(it) != (received_ns, verdict));
            let packets = &self.handles[start..other.unwrap_or(count)];
            let first_id = self.next_id;
            (self.input).receive(
                Train {
                    packets,
                    first_id,
                    received_ns,
                    verdict,
                },
                context,
            );
            (start, self.next_id) = (
                start + packets.len(),
                first_id + (ports * packets.len()) as u64,
            );
        }
        self.times_ns.clear();
        self.verdicts.clear();
        self.handles.clear();
    }

    pub fn count_port_drops(&mut self) {
        (self.port).take_drops(&mut |reason, count| self.input.count_lost(reason, count));
    }

    pub fn wakers(&mut self, descriptors: &mut Vec<RawFd>) -> bool {
        self.port.wakers(descriptors)
    }
}
