//! Counts and logs the packets that leave an output, or are dropped there.

use optiq_control::{Path, PortId};

use super::{Departure, Output};
use crate::descriptor::{Descriptor, PacketMemory, discard};
use crate::drops::DropReason;
use crate::observer::{Observer, Record};
use crate::sizing::BURST;
use crate::stats::TimingCounters;

impl Output {
    /// A packet's row in the log, up to its departure.
    #[inline(always)]
    pub fn record(&self, departure: &Departure) -> Record {
        Record {
            id: match &self.overtaking {
                Some(overtaking) => overtaking.id(departure.place),
                None => {
                    self.stores[departure.input.index()]
                        .read(departure.place)
                        .id
                }
            },
            received_ns: departure.received_ns,
            input: departure.input,
            output: self.port,
            bytes: departure.bytes,
            arrival: departure.arrival,
            departure_ns: self.departure_ns(departure),
            sent_ns: 0,
            dropped: None,
            hops: departure.hops,
            is_bulk: departure.is_bulk,
        }
    }

    /// Counts and logs up to a burst of packets as sent, each at the time that `sent_ns` gives for its departure.
    #[inline]
    pub fn count_sent(
        &self,
        departures: &[Departure],
        sent_ns: impl Fn(u64) -> u64,
        meters: &TimingCounters,
        observer: &mut impl Observer,
    ) {
        let (mut bytes, mut switched) = (0, 0);
        let mut times = [[0; BURST]; 4];
        let [delays, line_waits, transits, latenesses] = &mut times;
        let notable = meters.delay.max().min(self.timing.bound.0);
        for (departure, index) in departures.iter().zip(0..BURST) {
            let Departure {
                received_ns,
                arrival,
                left,
                ..
            } = *departure;
            let departure_ns = self.departure_ns(departure);
            delays[index] = left.0 - arrival.0;
            line_waits[index] = self.timing.nanos(arrival) - received_ns;
            transits[index] = departure_ns - received_ns;
            latenesses[index] = sent_ns(departure_ns) - departure_ns;
            if delays[index] >= notable {
                meters.note_long_delay(arrival, left, departure.path, &self.timing);
            }
            bytes += u64::from(departure.bytes);
            switched += u64::from(departure.path == Path::PacketSwitch);
        }
        let count = departures.len();
        match self.overtaking {
            None => meters.delay.record_all(&delays[..count]),
            Some(_) => self.count_paths(departures, meters),
        }
        meters.line_wait.record_all(&line_waits[..count]);
        meters.transit.record_all(&transits[..count]);
        meters.lateness.record_all(&latenesses[..count]);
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

    /// Counts the delays of packets that may have come different ways, their hops and their order.
    #[inline(never)]
    fn count_paths(&self, departures: &[Departure], meters: &TimingCounters) {
        for departure @ &Departure {
            arrival,
            left,
            path,
            ..
        } in departures
        {
            match meters
                .switched_delay
                .as_ref()
                .filter(|_| path == Path::PacketSwitch)
            {
                Some(delay) => {
                    delay.record(left.0 - arrival.0, 1);
                    (meters.max_delay_ns)
                        .raise(self.departure_ns(departure) - self.timing.nanos(arrival));
                }
                None => meters.delay.record(left.0 - arrival.0, 1),
            }
            meters.hops[usize::from(departure.hops)].add(1);
            meters.reordered.add(departure.is_reordered.into());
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
        while let count @ 1.. = self.take_due(u64::MAX, &mut departures) {
            for departure in &departures[..count] {
                let record = Record {
                    departure_ns: 0,
                    ..self.record(departure)
                };
                let reason = DropReason::Shutdown;
                discard(
                    (record, departure.handle),
                    reason,
                    &self.counters.dropped,
                    context,
                );
            }
        }
    }
}
