//! Sending from one port to the other, and keeping count of what becomes of each packet.

use std::collections::BTreeMap;
use std::io;
use std::time::{Duration, Instant};

use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token};
use optiq_model::{BURST, DropReason};
use optiq_ports::clocks::monotonic_ns;
use optiq_ports::{Allocator, Burst, Devices, Dropped, Left, Packet, Pool, Port, Recycler};
use serde::Serialize;

use super::packets::{Packets, Stamp};
use super::round::Round;

/// How long a port may take no packet before the rest are counted as `tx_blocked`.
const BLOCKED: Duration = Duration::from_secs(2);
/// How often the drop counters are read while packets are missing.
const COUNTING: Duration = Duration::from_millis(50);

/// The packets of all rounds in one direction.
#[derive(Clone, Debug, Default, Serialize)]
pub struct Counters {
    pub offered: u64,
    pub received: u64,
    /// By either port, under the switch's reasons.
    pub dropped: BTreeMap<&'static str, u64>,
}

impl Counters {
    pub fn all_dropped(&self) -> u64 {
        self.dropped.values().sum()
    }

    /// The packets that neither came nor were counted as dropped.
    pub fn missing(&self) -> u64 {
        self.offered
            .saturating_sub(self.received + self.all_dropped())
    }

    fn count_dropped(&mut self, reason: DropReason, count: u64) {
        *self.dropped.entry(reason.name()).or_default() += count;
    }
}

/// One direction of the cable.
pub struct Cable<'a> {
    from: &'a mut Port,
    to: &'a mut Port,
    devices: &'a mut Devices,
    pub counters: Counters,
    packets: Packets,
    rounds: u32,
    is_blocked: bool,
    /// The round's packets that are made, and that the port has not taken yet.
    outgoing: Vec<Packet>,
    dropped: Dropped,
    burst: Burst,
    /// For a packet that came in several buffers.
    joined: Vec<u8>,
    recycler: Recycler,
    allocator: Allocator,
}

impl<'a> Cable<'a> {
    /// The direction from the port at `end`.
    pub fn new(
        ends: &'a mut [Port; 2],
        end: u8,
        devices: &'a mut Devices,
        mtu: usize,
    ) -> io::Result<Self> {
        let [first, second] = ends;
        let (from, to) = if end == 0 {
            (first, second)
        } else {
            (second, first)
        };
        // A buffer holds over a kilobyte, and the ports copy what they take.
        let pool = Pool::new(&[BURST * (2 + mtu / 1024)])?;
        Ok(Self {
            from,
            to,
            devices,
            counters: Counters::default(),
            packets: Packets::new(end, mtu),
            rounds: 0,
            is_blocked: false,
            outgoing: Vec::with_capacity(BURST),
            dropped: Dropped::new(),
            burst: Burst::default(),
            joined: Vec::new(),
            recycler: Recycler::default(),
            allocator: pool.allocator(0),
        })
    }

    /// From now on the packets of earlier rounds are only counted.
    pub fn begin_round(&mut self) {
        self.rounds += 1;
        self.outgoing.clear();
        self.devices.maintain();
    }

    /// Forgets all that was sent and dropped so far.
    pub fn reset_counters(&mut self) {
        self.count_drops();
        self.counters = Counters::default();
    }

    /// Offers the port a burst of the round's packets, up to number `end`, and says when.
    pub fn offer(&mut self, round: &mut Round, end: u32) -> u64 {
        let next = round.sent + self.outgoing.len() as u32;
        for number in (next..end).take(BURST - self.outgoing.len()) {
            let stamp = Stamp {
                round: self.rounds,
                number,
            };
            let bytes = self.packets.make(round.shape(number), stamp);
            let Some(packet) = Packet::copied(&mut self.allocator, [bytes]) else {
                break;
            };
            self.outgoing.push(packet);
        }
        let (before, offered_ns) = (self.outgoing.len(), monotonic_ns());
        if before > 0 {
            (self.from.transmit).send(&mut self.outgoing, &mut self.dropped, &mut self.recycler);
        }
        let taken = before - self.outgoing.len();
        round.sent += taken as u32;
        self.counters.offered += taken as u64;
        for (_, reason) in self.dropped.drain(..) {
            self.counters.count_dropped(reason, 1);
        }
        self.reap();
        offered_ns
    }

    /// Sends the round's packets up to number `end`, and reads none.
    pub fn send(&mut self, round: &mut Round, end: u32) {
        let deadline = Instant::now() + BLOCKED;
        while round.sent < end && !self.is_blocked {
            self.offer(round, end);
            self.is_blocked = round.sent < end && Instant::now() > deadline;
        }
        if round.sent < end {
            let rest = u64::from(end - round.sent);
            self.counters.offered += rest;
            self.counters.count_dropped(DropReason::TxBlocked, rest);
            self.outgoing.clear();
            round.sent = end;
        }
    }

    fn reap(&mut self) {
        self.from.transmit.reap(&mut self.recycler);
        self.recycler.flush();
    }

    /// Checks a burst of what has come.
    pub fn receive(&mut self, round: &mut Round) -> Left {
        let left = self.to.receive.receive(&mut self.burst);
        for (place, packet) in self.burst.packets.drain(..).enumerate() {
            let mut bytes = packet.head();
            if bytes.len() < packet.wire_len() as usize {
                self.joined.clear();
                packet
                    .parts()
                    .for_each(|part| self.joined.extend_from_slice(part));
                bytes = &self.joined;
            }
            match self.packets.stamp_of(bytes) {
                Some(stamp) if stamp.round == self.rounds && stamp.number < round.sent => {
                    let change = self
                        .packets
                        .change_in(bytes, round.shape(stamp.number), stamp);
                    let stamped = self.burst.stamps.get(place).copied().flatten();
                    let received_ns = || stamped.map_or_else(monotonic_ns, u64::from);
                    self.counters.received +=
                        u64::from(round.arrive(stamp.number, change, received_ns));
                }
                Some(_) => self.counters.received += 1,
                None => {}
            }
            self.recycler.free(packet);
        }
        self.burst.stamps.clear();
        self.recycler.flush();
        left
    }

    /// Reads until the round's packets have come, or the rest are counted as dropped, or none has
    /// come for so long. With an empty round it waits for those of earlier ones.
    pub fn settle(&mut self, round: &mut Round, patience: Duration) {
        let mut last_news = Instant::now();
        let mut last_count = last_news;
        while round.sent == 0 || round.lost() > 0 {
            // Read first, so that a stall of this thread is not taken for silence.
            let (now, before) = (Instant::now(), self.counters.received);
            self.reap();
            self.receive(round);
            // More than was offered comes only from a loop, which would never fall silent.
            if (before + 1..=self.counters.offered).contains(&self.counters.received) {
                last_news = Instant::now();
            } else if now > last_news + patience {
                break;
            } else if now > last_news.max(last_count) + COUNTING {
                self.count_drops();
                last_count = now;
                if self.counters.missing() == 0 {
                    break;
                }
            } else {
                std::thread::yield_now();
            }
        }
    }

    pub fn count_drops(&mut self) {
        self.devices.maintain();
        self.devices.collect_drops();
        (self.to.receive)
            .take_drops(&mut |reason, count| self.counters.count_dropped(reason, count));
    }

    /// Sleeps as a worker does while the packets up to `end` are sent. `false` if the far port
    /// should have ended the sleep within `patience`, and did not.
    pub fn send_to_sleeper(
        &mut self,
        round: &mut Round,
        end: u32,
        patience: Duration,
    ) -> io::Result<bool> {
        let (mut poll, mut descriptors) = (Poll::new()?, Vec::new());
        let can_sleep = self.to.receive.wakers(&mut descriptors);
        for descriptor in &descriptors {
            (poll.registry()).register(&mut SourceFd(descriptor), Token(0), Interest::READABLE)?;
        }
        self.send(round, end);
        let mut events = Events::with_capacity(1);
        // A signal ends the sleep too, and then it proves nothing.
        Ok(!can_sleep || poll.poll(&mut events, Some(patience)).is_err() || !events.is_empty())
    }
}
