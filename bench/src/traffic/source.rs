//! The generator: one device's share of a load.

use std::fmt;
use std::iter::Peekable;
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result};
use optiq_traffic::{LAG_NS, is_behind};
use serde::Serialize;

use super::Endpoint;
use super::load::{Load, Planned, Timetable};
use super::wire::{Address, Kind, Stamp};
use crate::statistics::{figure, micros};
use crate::sys::{BATCH, HEAD, Packet};

pub struct Source<'a> {
    endpoint: &'a Endpoint,
    /// The `sender` of its stamps.
    pub id: u32,
    receivers: Vec<Address>,
    flows: usize,
    timetable: Peekable<Timetable>,
    end_ns: u64,
    /// Packets that are due, and that the device has not taken yet.
    due: Vec<Planned>,
    packets: Vec<Packet>,
    offer: Offer,
}

/// What was sent.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Offer {
    pub sent: u64,
    pub sent_bytes: u64,
    pub elapsed_ns: u64,
    /// The furthest that a packet was behind its time. A burst follows such a stall.
    pub longest_lag_ns: u64,
    /// The generator, or its device, could not keep the rate.
    pub generator_limited: bool,
}

impl<'a> Source<'a> {
    /// `number` tells the senders of one load apart. There must be a receiver.
    pub fn new(
        endpoint: &'a Endpoint,
        number: usize,
        receivers: Vec<Address>,
        load: &Load,
    ) -> Result<Self> {
        endpoint.check_fits(load.size.largest())?;
        Ok(Self {
            endpoint,
            id: fastrand::u32(..),
            receivers,
            flows: load.flows.into(),
            timetable: Timetable::new(load, number).peekable(),
            end_ns: load.duration.as_nanos() as u64,
            due: Vec::with_capacity(BATCH),
            packets: Vec::with_capacity(BATCH),
            offer: Offer::default(),
        })
    }

    /// Packet `number` of all. They go to each flow of each receiver in turn.
    fn packet(&self, kind: Kind, number: u64, len: usize, sent_unix_ns: u64) -> Packet {
        let lanes = (self.receivers.len() * self.flows) as u64;
        let lane = (number % lanes) as usize;
        let stamp = Stamp {
            kind,
            sender: self.id,
            // A sink may be more than one of the receivers, so each lane is a flow of its own.
            flow: lane as u16,
            sequence: (number / lanes) as u32,
            sent_unix_ns,
        };
        let receiver = self.receivers[lane % self.receivers.len()];
        stamp.packet(self.endpoint.address, receiver, len)
    }

    /// Sends a batch of what is due at this time since the start. `false` once it has finished.
    pub fn step(&mut self, now: Duration) -> Result<bool> {
        let now_ns = now.as_nanos() as u64;
        while self.due.len() < BATCH
            && let Some(planned) = self.timetable.next_if(|it| it.due_ns <= now_ns)
        {
            self.due.push(planned);
        }
        let Some(first) = self.due.first() else {
            return Ok(self.timetable.peek().is_some());
        };
        let lag_ns = now_ns - first.due_ns;
        self.offer.elapsed_ns = now_ns;
        self.offer.longest_lag_ns = self.offer.longest_lag_ns.max(lag_ns);
        self.offer.generator_limited = is_behind(lag_ns, now_ns);
        if now_ns >= self.end_ns + LAG_NS {
            return Ok(false);
        }

        let unix_ns = SystemTime::UNIX_EPOCH.elapsed()?.as_nanos() as u64;
        self.packets.clear();
        for (number, planned) in (self.offer.sent..).zip(&self.due) {
            let packet = self.packet(Kind::Data, number, planned.len, unix_ns);
            self.packets.push(packet);
        }
        let taken = self.send(&self.packets)?;
        self.offer.sent += taken as u64;
        self.offer.sent_bytes += self.due.drain(..taken).map(|it| it.len as u64).sum::<u64>();
        Ok(true)
    }

    fn send(&self, packets: &[Packet]) -> Result<usize> {
        let sent = self.endpoint.sending.send(packets);
        sent.with_context(|| format!("cannot send on {}", self.endpoint.place))
    }

    /// Tells the sinks how many packets each flow had: the number of the next that it would have.
    pub fn say_end(&self) -> Result<()> {
        for number in (self.offer.sent..).take(self.receivers.len() * self.flows) {
            self.send(&[self.packet(Kind::End, number, HEAD, 0)])?;
        }
        Ok(())
    }

    pub fn offer(&self) -> Offer {
        self.offer
    }
}

impl Offer {
    /// That of two senders at once.
    pub fn and(self, other: Self) -> Self {
        Self {
            sent: self.sent + other.sent,
            sent_bytes: self.sent_bytes + other.sent_bytes,
            elapsed_ns: self.elapsed_ns.max(other.elapsed_ns),
            longest_lag_ns: self.longest_lag_ns.max(other.longest_lag_ns),
            generator_limited: self.generator_limited || other.generator_limited,
        }
    }

    pub fn packets_a_second(&self) -> f64 {
        1e9 * self.sent as f64 / self.elapsed_ns.max(1) as f64
    }
}

impl fmt::Display for Offer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "sent        {} packets", self.sent)?;
        if self.sent > BATCH as u64 {
            let seconds = self.elapsed_ns as f64 / 1e9;
            let [seconds, kpps, mbps] = [
                seconds,
                self.packets_a_second() / 1e3,
                self.sent_bytes as f64 * 8e-6 / seconds,
            ]
            .map(figure);
            write!(f, " in {seconds} s: {kpps} kpps, {mbps} Mb/s")?;
        }
        let lag = figure(micros(self.longest_lag_ns));
        writeln!(f, "\nlag         at most {lag} µs behind the timetable")?;
        if self.generator_limited {
            writeln!(f, "limit       the generator: it could not keep the rate")?;
        }
        Ok(())
    }
}
