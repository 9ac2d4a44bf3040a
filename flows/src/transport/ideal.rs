//! Sends at line rate, and needs no acknowledgements.
//!
//! A flow sends its next packet as its last leaves the line, so a host's flows take turns. Its queues
//! have no limit. If the switch drops a packet all the same, for want of a route or of memory, the flow
//! holds back to what it has inside, and sends that packet again.

use super::connection::{Connection, Packet, Progress, Transport, Wire};

pub const IDEAL: Transport = Transport {
    name: "ideal",
    is_lossless: true,
    needs_marks: false,
    open: |segments, _| Box::new(Ideal::new(segments)),
};

/// It gives up once so many in a row of its only packet inside are dropped.
const MOST_FUTILE_TRIES: u32 = 1000;

#[derive(Default)]
struct Ideal {
    segments: u64,
    next: u64,
    received: u64,
    dropped: Vec<u64>,
    inside: u64,
    most_inside: u64,
    futile_tries: u32,
    retransmitted: u64,
    send_ns: u64,
}

impl Ideal {
    fn new(segments: u64) -> Self {
        Self {
            segments,
            most_inside: segments,
            ..Self::default()
        }
    }
}

impl Connection for Ideal {
    fn wake(&mut self, now_ns: u64, wire: &mut dyn Wire) {
        let again = self.dropped.pop();
        wire.send(Packet::Data {
            segment: again.unwrap_or(self.next),
            sent_ns: now_ns,
            is_ecn_capable: false,
        });
        self.next += u64::from(again.is_none());
        self.retransmitted += u64::from(again.is_some());
        self.inside += 1;
        self.send_ns = wire.line_ends_ns();
    }

    fn receive(&mut self, _: u64, _: Packet, _: bool, _: &mut dyn Wire) {
        self.received += 1;
        self.inside -= 1;
        self.most_inside += 1;
        self.futile_tries = 0;
    }

    fn hear_of_drop(&mut self, packet: Packet) {
        if let Packet::Data { segment, .. } = packet {
            self.dropped.push(segment);
            self.inside -= 1;
            self.most_inside = self.inside.max(1);
            self.futile_tries += u32::from(self.inside == 0);
        }
    }

    fn progress(&self) -> Progress {
        let has_more = self.next < self.segments || !self.dropped.is_empty();
        if self.received == self.segments {
            Progress::Received
        } else if self.futile_tries == MOST_FUTILE_TRIES {
            Progress::GivenUp
        } else {
            Progress::Running((has_more && self.inside < self.most_inside).then_some(self.send_ns))
        }
    }

    fn retransmitted(&self) -> u64 {
        self.retransmitted
    }
}
