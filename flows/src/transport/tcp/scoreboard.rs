//! What the sender knows of each segment that is out, and RACK's judgement of which are lost.

use std::collections::{BTreeSet, VecDeque};
use std::ops::Range;

use crate::transport::connection::Ack;

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    InFlight,
    Lost,
    Delivered,
}

#[derive(Clone, Copy)]
struct Segment {
    state: State,
    is_resent: bool,
    sent_ns: u64,
    /// The number of its last transmission, among all of the connection.
    transmission: u64,
}

/// What an acknowledgement told.
#[derive(Default)]
pub struct News {
    pub delivered: u64,
    pub has_advanced: bool,
    /// Of the oldest of those segments that was sent only once, and surely caused it.
    pub round_trip_ns: Option<u64>,
}

#[derive(Default)]
pub struct Scoreboard {
    /// The oldest segment that is not cumulatively acknowledged.
    oldest: u64,
    segments: VecDeque<Segment>,
    /// The segment of each transmission from `first_transmission` on.
    transmissions: VecDeque<u64>,
    first_transmission: u64,
    lost: BTreeSet<u64>,
    sacked: u64,
    /// The last acknowledgement's blocks, which the next one mostly repeats.
    known_blocks: [Range<u64>; 3],
    /// The latest transmission that is known to be delivered, and its round trip.
    latest_delivered: (u64, u64),
    highest_delivered: u64,
    pub has_seen_reordering: bool,
}

impl Scoreboard {
    /// From the oldest segment that is out to the next new one.
    pub fn unacknowledged(&self) -> Range<u64> {
        self.oldest..self.oldest + self.segments.len() as u64
    }

    pub fn in_flight(&self) -> u64 {
        (self.segments.len() - self.lost.len()) as u64 - self.sacked
    }

    pub fn sacked(&self) -> u64 {
        self.sacked
    }

    pub fn first_lost(&self) -> Option<u64> {
        self.lost.first().copied()
    }

    fn get(&mut self, segment: u64) -> Option<&mut Segment> {
        (self.segments).get_mut(segment.checked_sub(self.oldest)? as usize)
    }

    /// The newest segment that is not known to be delivered.
    pub fn last_missing(&self) -> Option<u64> {
        let is_missing = |segment: &Segment| segment.state != State::Delivered;
        Some(self.oldest + self.segments.iter().rposition(is_missing)? as u64)
    }

    /// Notes the transmission of the next new segment, or of one that is missing.
    pub fn send(&mut self, now_ns: u64, segment: u64) {
        let sent = Segment {
            state: State::InFlight,
            is_resent: segment < self.unacknowledged().end,
            sent_ns: now_ns,
            transmission: self.first_transmission + self.transmissions.len() as u64,
        };
        self.transmissions.push_back(segment);
        match self.get(segment) {
            Some(known) => {
                *known = sent;
                self.lost.remove(&segment);
            }
            None => self.segments.push_back(sent),
        }
    }

    pub fn acknowledge(&mut self, now_ns: u64, ack: &Ack, least_round_trip_ns: u64) -> News {
        let mut news = News {
            has_advanced: ack.next > self.oldest,
            ..News::default()
        };
        let highest_before = self.highest_delivered;
        let deliver = |board: &mut Self, news: &mut News, number: u64| {
            let Some(known) = board.get(number).filter(|it| it.state != State::Delivered) else {
                return;
            };
            let segment = *known;
            known.state = State::Delivered;
            if segment.state == State::Lost {
                board.lost.remove(&number);
            }
            board.sacked += 1;
            board.highest_delivered = board.highest_delivered.max(number);
            news.delivered += 1;
            let round_trip_ns = now_ns - segment.sent_ns;
            if !segment.is_resent {
                board.has_seen_reordering |= number < highest_before;
                news.round_trip_ns = news.round_trip_ns.max(Some(round_trip_ns));
            }
            // An answer that comes sooner than any before is to an earlier transmission.
            if !segment.is_resent || round_trip_ns >= least_round_trip_ns {
                let delivered = (segment.transmission, round_trip_ns);
                board.latest_delivered = board.latest_delivered.max(delivered);
            }
        };
        let mut covers_resent = false;
        while self.oldest < ack.next {
            deliver(self, &mut news, self.oldest);
            covers_resent |= self.segments.pop_front().is_some_and(|it| it.is_resent);
            (self.oldest, self.sacked) = (self.oldest + 1, self.sacked - 1);
        }
        // Karn's rule. The others' own acknowledgements may have been lost long ago.
        news.round_trip_ns = news.round_trip_ns.filter(|_| !covers_resent);
        for block in &ack.blocks {
            let mut number = block.start.max(self.oldest);
            while number < block.end {
                match self.known_blocks.iter().find(|it| it.contains(&number)) {
                    Some(known) => number = known.end,
                    None => {
                        deliver(self, &mut news, number);
                        number += 1;
                    }
                }
            }
        }
        self.known_blocks.clone_from(&ack.blocks);
        news
    }

    /// Takes for lost what was sent before a delivered segment, and is later than that by more than
    /// `tolerance_ns`. Gives how many, and when the next will be that late.
    pub fn detect_losses(&mut self, now_ns: u64, tolerance_ns: u64) -> (u64, Option<u64>) {
        let ((latest, round_trip_ns), mut count) = (self.latest_delivered, 0);
        while self.first_transmission < latest {
            let (number, transmission) = (self.transmissions[0], self.first_transmission);
            if let Some(segment) = self.get(number)
                && (segment.state, segment.transmission) == (State::InFlight, transmission)
            {
                let deadline_ns = segment.sent_ns + round_trip_ns + tolerance_ns;
                if deadline_ns > now_ns {
                    return (count, Some(deadline_ns));
                }
                segment.state = State::Lost;
                self.lost.insert(number);
                count += 1;
            }
            self.transmissions.pop_front();
            self.first_transmission += 1;
        }
        (count, None)
    }

    /// After a timeout.
    pub fn lose_all(&mut self) {
        for (segment, number) in self.segments.iter_mut().zip(self.oldest..) {
            if segment.state == State::InFlight {
                segment.state = State::Lost;
                self.lost.insert(number);
            }
        }
    }

    /// After a recovery that was needless. What was lost is judged again, as if it was sent last.
    pub fn forgive_losses(&mut self) {
        for number in std::mem::take(&mut self.lost) {
            let transmission = self.first_transmission + self.transmissions.len() as u64;
            self.transmissions.push_back(number);
            if let Some(segment) = self.get(number) {
                (segment.state, segment.transmission) = (State::InFlight, transmission);
            }
        }
    }
}
