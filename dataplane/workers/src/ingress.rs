//! The ingress worker: reads one port, and tells the model when each packet came and where it goes.

use std::os::fd::RawFd;

use optiq_model::{Classifier, Input, Observer, Received, TimingCounters, Verdict};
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
            times_ns: Vec::with_capacity(optiq_model::BURST),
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
        let (port, ports, first_id) = (self.input.port(), self.ports, self.next_id);
        self.next_id += (ports * self.burst.packets.len()) as u64;
        let (times_ns, classifier) = (&self.times_ns[..], &self.classifier);
        let received = |(index, packet): (usize, Packet), verdict| Received {
            id: first_id + (ports * index) as u64,
            received_ns: times_ns.get(index).copied().unwrap_or(now_ns),
            bytes: packet.wire_len(),
            handle: packet.into_handle(),
            verdict,
        };
        let packets = self.burst.packets.drain(..).enumerate();
        if let Some(output) = classifier.forward_to(port) {
            (self.input).receive(
                packets.map(|it| received(it, Verdict::Forward(output))),
                context,
            );
        } else {
            let classify = |(index, mut packet): (usize, Packet)| {
                let verdict = classifier.classify(port, packet.head(), now_ns);
                if verdict == Verdict::Flood {
                    // The model gives the handle back once for each other port.
                    (2..ports).for_each(|_| _ = packet.share().into_handle());
                }
                received((index, packet), verdict)
            };
            self.input.receive(packets.map(classify), context);
        }
        self.times_ns.clear();
    }

    pub fn count_port_drops(&mut self) {
        (self.port).take_drops(&mut |reason, count| self.input.count_lost(reason, count));
    }

    pub fn wakers(&mut self, descriptors: &mut Vec<RawFd>) -> bool {
        self.port.wakers(descriptors)
    }
}
