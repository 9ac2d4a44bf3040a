//! The receiving end: delayed acknowledgements, SACK and the echo of marks.

use std::ops::Range;

use super::round_trip::RoundTrip;
use crate::transport::connection::{Ack, Packet, Settings, Wire};

/// A connection acknowledges so many segments one by one: at first, and after a duplicate or a
/// pause, when the sender's window is likely small.
const QUICK_ACKS: u32 = 16;
/// An acknowledgement is delayed by this part of the least timeout: 40 ms of 200.
const DELAY_PART: u64 = 5;

pub struct Receiver {
    next: u64,
    /// What has come beyond `next`, in order.
    islands: Vec<Range<u64>>,
    /// A segment in each of the islands that grew last, the latest first.
    recent: [u64; 3],
    /// The `next` of the last acknowledgement.
    acknowledged: u64,
    echo_ns: u64,
    /// Whether the last segment was marked.
    is_marked: bool,
    quick_acks: u32,
    last_receipt_ns: u64,
    /// A longer gap between segments is a pause.
    rto_ns: u64,
    delay_ns: u64,
    ack_due_ns: u64,
}

impl Receiver {
    pub fn new(settings: &Settings) -> Self {
        Self {
            next: 0,
            islands: Vec::new(),
            recent: [0; _],
            acknowledged: 0,
            echo_ns: 0,
            is_marked: false,
            quick_acks: QUICK_ACKS,
            last_receipt_ns: 0,
            rto_ns: RoundTrip::new(settings).rto_ns(0),
            delay_ns: settings.least_rto_ns / DELAY_PART,
            ack_due_ns: u64::MAX,
        }
    }

    pub fn next(&self) -> u64 {
        self.next
    }

    pub fn ack_due_ns(&self) -> u64 {
        self.ack_due_ns
    }

    pub fn receive(
        &mut self,
        now_ns: u64,
        segment: u64,
        sent_ns: u64,
        is_marked: bool,
        wire: &mut dyn Wire,
    ) {
        // An acknowledgement covers only segments that are all marked, or all not.
        let mark_changes = is_marked != self.is_marked;
        if mark_changes && self.next > self.acknowledged {
            self.acknowledge(false, wire);
        }
        self.is_marked = is_marked;
        if segment <= self.acknowledged {
            self.echo_ns = self.echo_ns.max(sent_ns);
        }
        let is_in_order = segment == self.next && self.islands.is_empty();
        let is_duplicate = !self.take(segment);
        let gap_ns = now_ns - std::mem::replace(&mut self.last_receipt_ns, now_ns);
        if is_duplicate || gap_ns > self.rto_ns {
            self.quick_acks = QUICK_ACKS;
        }
        let is_second = self.next - self.acknowledged >= 2;
        if !is_in_order || is_second || mark_changes || self.quick_acks > 0 {
            self.acknowledge(is_duplicate, wire);
        } else {
            self.ack_due_ns = now_ns + self.delay_ns;
        }
    }

    /// False if it had the segment already.
    fn take(&mut self, segment: u64) -> bool {
        if segment < self.next {
            return false;
        }
        if segment == self.next {
            self.next += 1;
            if (self.islands.first()).is_some_and(|first| first.start == self.next) {
                self.next = self.islands.remove(0).end;
            }
            return true;
        }
        let islands = &mut self.islands;
        let place = islands.partition_point(|island| island.end < segment);
        match islands.get_mut(place) {
            Some(island) if island.contains(&segment) => return false,
            Some(island) if island.end == segment => island.end += 1,
            Some(island) if island.start == segment + 1 => island.start = segment,
            _ => islands.insert(place, segment..segment + 1),
        }
        if (islands.get(place + 1)).is_some_and(|after| after.start == islands[place].end) {
            islands[place].end = islands.remove(place + 1).end;
        }
        let is_same = |known: &u64| islands[place].contains(known);
        let replaced = self.recent.iter().position(is_same);
        let replaced = replaced.unwrap_or(self.recent.len() - 1);
        self.recent[..=replaced].rotate_right(1);
        self.recent[0] = segment;
        true
    }

    pub fn acknowledge(&mut self, reports_duplicate: bool, wire: &mut dyn Wire) {
        let mut ack = Ack {
            next: self.next,
            echo_ns: self.echo_ns,
            echoes_mark: self.is_marked,
            reports_duplicate,
            ..Ack::default()
        };
        let room = ack.blocks.len() - usize::from(reports_duplicate);
        for (block, &segment) in self.recent[..room].iter().enumerate() {
            let place = self.islands.partition_point(|island| island.end <= segment);
            if let Some(island) = self.islands.get(place)
                && !ack.blocks.contains(island)
            {
                ack.blocks[block] = island.clone();
            }
        }
        (self.acknowledged, self.ack_due_ns) = (self.next, u64::MAX);
        self.quick_acks = self.quick_acks.saturating_sub(1);
        wire.send(Packet::Ack(ack));
    }
}
