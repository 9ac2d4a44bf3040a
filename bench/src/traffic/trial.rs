//! One load between devices, sent and received by one thread.

use std::fmt;
use std::time::{Duration, Instant};

use anyhow::Result;
use optiq_traffic::{Limit, Measured};
use serde::Serialize;

use super::{Endpoint, Load, Offer, Pattern, Place, Receipt, Sink, Source};
use crate::interrupt;

/// The kernel stamps the packets, so the sink can be lazy and leave the sockets' locks alone.
const POLL_EVERY: Duration = Duration::from_micros(200);
const LEARNING_TIME: Duration = Duration::from_secs(2);

pub struct Tester {
    endpoints: Vec<Endpoint>,
    pattern: Pattern,
    /// How long to wait for missing packets after the last was sent.
    pub patience: Duration,
    pub keeps_arrivals: bool,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct Outcome {
    pub senders: usize,
    #[serde(flatten)]
    pub offer: Offer,
    #[serde(flatten)]
    pub receipt: Receipt,
    /// The kernel's time of receipt of each packet, if asked for.
    #[serde(skip)]
    pub arrivals: Vec<u64>,
}

impl Measured for Outcome {
    fn loss(&self) -> Option<Limit> {
        let Receipt {
            lost, sink_dropped, ..
        } = self.receipt;
        (lost > 0).then_some(if lost > sink_dropped {
            Limit::Loss
        } else {
            Limit::Sink
        })
    }

    fn rate_if_behind(&self) -> Option<f64> {
        let rate = self.offer.packets_a_second() / self.senders as f64;
        self.offer.generator_limited.then_some(rate)
    }
}

impl Tester {
    /// Opens the devices, and lets a switch between them learn where each is.
    pub fn open(places: &[Place], pattern: Pattern) -> Result<Self> {
        let tester = Self {
            endpoints: places.iter().map(Endpoint::open).collect::<Result<_>>()?,
            pattern,
            patience: Duration::from_secs(2),
            keeps_arrivals: false,
        };
        tester.introduce()?;
        Ok(tester)
    }

    /// A path may be one-way, so it is no error if some hello is never heard.
    fn introduce(&self) -> Result<()> {
        let ids: Vec<u32> = self.endpoints.iter().map(|_| fastrand::u32(..)).collect();
        let (mut sink, start) = (Sink::of_senders(ids.clone()), Instant::now());
        while sink.greeted_by.len() < ids.len() && start.elapsed() < LEARNING_TIME {
            for (endpoint, &id) in self.endpoints.iter().zip(&ids) {
                if !sink.greeted_by.contains(&id) {
                    endpoint.say_hello(id)?;
                }
            }
            interrupt::pause(Duration::from_millis(20))?;
            self.poll(&mut sink)?;
        }
        Ok(())
    }

    fn poll(&self, sink: &mut Sink) -> Result<bool> {
        (self.endpoints.iter()).try_fold(false, |more, endpoint| Ok(sink.poll(endpoint)? || more))
    }

    /// An interruption ends the load early, and the outcome is that of the part sent.
    pub fn run(&self, load: &Load) -> Result<Outcome> {
        let mut sources = Vec::new();
        for (number, endpoint) in self.endpoints.iter().enumerate() {
            let receivers = self.pattern.receivers(number, self.endpoints.len());
            let addresses = receivers.iter().map(|&it| self.endpoints[it].address);
            if !receivers.is_empty() {
                sources.push(Source::new(endpoint, number, addresses.collect(), load)?);
            }
            endpoint.receiving.take_drops()?;
        }
        let mut sink = Sink::of_senders(sources.iter().map(|source| source.id));
        sink.arrivals = self.keeps_arrivals.then(Vec::new);

        let senders = sources.len();
        let (start, mut next_poll) = (Instant::now(), Duration::ZERO);
        let mut offer = Offer::default();
        while !sources.is_empty() && !interrupt::is_interrupted() {
            for place in (0..sources.len()).rev() {
                if !sources[place].step(start.elapsed())? {
                    offer = offer.and(sources.remove(place).offer());
                }
            }
            if start.elapsed() >= next_poll && !self.poll(&mut sink)? {
                next_poll = start.elapsed() + POLL_EVERY;
            }
        }
        let offer = sources.iter().map(Source::offer).fold(offer, Offer::and);

        let end = Instant::now() + self.patience;
        while sink.received() < offer.sent && Instant::now() < end {
            if !self.poll(&mut sink)? {
                std::thread::sleep(POLL_EVERY);
            }
        }
        let mut receipt = sink.receipt(&self.endpoints)?;
        receipt.lost = offer.sent.saturating_sub(receipt.received);
        Ok(Outcome {
            senders,
            offer,
            receipt,
            arrivals: sink.arrivals.unwrap_or_default(),
        })
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}{}", self.offer, self.receipt)
    }
}
