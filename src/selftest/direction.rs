//! All checks of one direction, in order.

use std::time::{Duration, Instant};
use std::{io, thread};

use optiq_model::{BURST, DropReason};
use optiq_ports::offload::ETHERNET_HEADER;
use serde::Serialize;

use super::cable::{Cable, Counters};
use super::cases::{Case, SHORTEST, Sizes, share, size_limit};
use super::packets::Shape;
use super::rate::{self, Timing, ZeroLoss};
use super::round::Round;
use crate::results::count;

/// Until a packet has come, so many are sent this far apart, and nothing else.
const GREETINGS: u32 = 30;
const GREETING_GAP: Duration = Duration::from_millis(100);
/// A light load is so many packets at a time, which get this long to come before the next.
const WINDOW: usize = 32;
const WINDOW_WAIT: Duration = Duration::from_millis(10);
/// How long nothing must come before a packet is lost.
const PATIENCE: Duration = Duration::from_secs(1);
/// Some drivers read their NIC's counters only every two seconds.
const COUNTER_PATIENCE: Duration = Duration::from_secs(3);
const BURSTS: u32 = 3;
const BURST_PACKETS: u32 = 2 * BURST as u32;
const IDLE: Duration = Duration::from_millis(150);
/// A port also counts its drops of others' packets, such as the kernel's IPv6 announcements.
const FOREIGN_DROPS: u64 = 16;

/// What is asked of the ports.
#[derive(Clone, Copy)]
pub struct Goal {
    pub mtu: usize,
    /// In bits a second of the wall clock.
    pub line_rate: f64,
    /// How long a rate must be kept.
    pub trial: Duration,
}

#[derive(Default, Serialize)]
pub struct Direction {
    pub checks: Vec<Check>,
    /// Measured only if the checks before have passed.
    pub zero_loss: Vec<ZeroLoss>,
    pub timing: Option<Timing>,
    pub counters: Counters,
}

#[derive(Serialize)]
pub struct Check {
    pub name: &'static str,
    pub packets: u64,
    /// Each has its cause and cure. There are none if it passed.
    pub faults: Vec<String>,
}

impl Direction {
    pub fn test(cable: &mut Cable, goal: Goal) -> io::Result<Self> {
        let mut direction = Self::default();
        if let Err(check) = greet(cable) {
            direction.checks.push(check);
        } else {
            direction.try_cases(cable, goal.mtu)?;
            if direction.has_passed() {
                direction.measure(cable, goal);
            }
            direction.add_up(cable);
        }
        direction.counters = cable.counters.clone();
        Ok(direction)
    }

    pub fn has_passed(&self) -> bool {
        self.checks.iter().all(|check| check.faults.is_empty())
    }

    fn note(&mut self, name: &'static str, packets: impl Into<u64>, faults: Vec<String>) {
        let packets = packets.into();
        self.checks.push(Check {
            name,
            packets,
            faults,
        });
    }

    fn try_cases(&mut self, cable: &mut Cable, mtu: usize) -> io::Result<()> {
        let mut sizes = Sizes {
            mtu,
            longest: mtu + ETHERNET_HEADER,
        };
        for case in [Case::Sizes, Case::Multicast, Case::Tags, Case::Flows] {
            let round = send_lightly(cable, case.shapes(sizes));
            if case == Case::Sizes {
                sizes.longest = size_limit(&round).unwrap_or(sizes.longest);
            }
            self.note(case.name(), round.sent, case.faults(&round, mtu));
        }

        // A burst of jumbo packets would be more than a NIC's ring is meant to hold.
        sizes.longest = sizes.longest.min(libc::ETH_FRAME_LEN as usize);
        let (mut round, mut has_overslept) = (Round::new(Case::Bursts.shapes(sizes)), false);
        cable.begin_round();
        for burst in 1..=BURSTS {
            thread::sleep(IDLE);
            let before = round.received;
            let has_woken = cable.send_to_sleeper(&mut round, burst * BURST_PACKETS, PATIENCE)?;
            cable.settle(&mut round, PATIENCE);
            has_overslept |= !has_woken && round.received > before;
        }
        let mut faults = Case::Bursts.faults(&round, mtu);
        faults.extend(has_overslept.then(|| {
            "packets do not wake a thread that sleeps; set `idle = \"spin\"` under [runtime]".into()
        }));
        self.note(Case::Bursts.name(), round.sent, faults);
        Ok(())
    }

    fn measure(
        &mut self,
        cable: &mut Cable,
        Goal {
            mtu,
            line_rate,
            trial,
        }: Goal,
    ) {
        let (before, mut faults) = (cable.counters.offered, Vec::new());
        for bytes in [SHORTEST, mtu + ETHERNET_HEADER] {
            (self.zero_loss).push(rate::zero_loss(cable, bytes, line_rate, trial, &mut faults));
        }
        self.timing = rate::timing(cable, &self.zero_loss[0], trial);
        self.note(Case::Rate.name(), cable.counters.offered - before, faults);
    }

    fn add_up(&mut self, cable: &mut Cable) {
        // What another check has lost needs no second cause.
        if !self.has_passed() {
            return cable.count_drops();
        }
        cable.begin_round();
        cable.settle(&mut Round::new(Vec::new()), COUNTER_PATIENCE);
        let fault = imbalance(&cable.counters);
        self.note("counters", cable.counters.offered, Vec::from_iter(fault));
    }
}

/// Makes sure that the cable leads to the other port, before any load is sent into it.
fn greet(cable: &mut Cable) -> Result<(), Check> {
    let mut round = Round::new(vec![Shape::plain(SHORTEST)]);
    cable.reset_counters();
    cable.begin_round();
    for number in 1..=GREETINGS {
        let next = Instant::now() + GREETING_GAP;
        // Some ports have room for packets only once they have been read.
        cable.receive(&mut round);
        cable.send(&mut round, number);
        cable.settle(&mut round, GREETING_GAP);
        if round.received > 0 {
            cable.reset_counters();
            return Ok(());
        }
        thread::sleep(next.saturating_duration_since(Instant::now()));
        cable.count_drops();
    }
    let has = |reason: DropReason| cable.counters.dropped.contains_key(reason.name());
    let cause = if has(DropReason::LinkDown) {
        "the link is down; set both devices up, and check the cable"
    } else if has(DropReason::TxBlocked) {
        "the port takes no packets; look for pause frames, and try another driver"
    } else {
        "no packet comes through; join the two ports by a cable, with nothing between"
    };
    Err(Check {
        name: "link",
        packets: GREETINGS.into(),
        faults: vec![cause.into()],
    })
}

fn send_lightly(cable: &mut Cable, shapes: Vec<Shape>) -> Round {
    let (total, mut round) = (shapes.len() as u32, Round::new(shapes));
    cable.begin_round();
    for first in (0..total).step_by(WINDOW) {
        cable.send(&mut round, total.min(first + WINDOW as u32));
        cable.settle(&mut round, WINDOW_WAIT);
    }
    cable.settle(&mut round, PATIENCE);
    round
}

fn imbalance(counters: &Counters) -> Option<String> {
    let excess = (counters.received + counters.all_dropped()).saturating_sub(counters.offered);
    let fault = match counters.missing() {
        0 if excess <= FOREIGN_DROPS => return None,
        0 => format!(
            "{} more drops were counted than packets were lost",
            count(excess)
        ),
        missing => format!(
            "no port counted the loss of {}",
            share(missing, counters.offered)
        ),
    };
    Some(format!(
        "{fault}; make sure that only a cable is between the ports, and report this with what \
         `ethtool -S` says of both"
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn counters_must_add_up_either_way() {
        let fault = |overruns| {
            imbalance(&Counters {
                offered: 1000,
                received: 900,
                dropped: [("rx_overrun", overruns), ("tx_failed", 10)].into(),
            })
        };
        assert_eq!(fault(90), None);
        assert!(fault(89).unwrap().contains("loss of 1 of 1,000 packets"));
        assert!(
            fault(180)
                .unwrap()
                .starts_with("90 more drops were counted")
        );
    }
}
