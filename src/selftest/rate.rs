//! Evenly spaced packets: the highest rate without loss, and how late they are.

use std::convert::Infallible;
use std::time::Duration;

use optiq_ports::clocks::monotonic_ns;
use optiq_traffic::{LAG_NS, Limit, Measured, Search, is_behind};
use serde::Serialize;

use super::cable::Cable;
use super::cases::Case;
use super::packets::Shape;
use super::round::Round;

/// What a wire carries beside a packet: the preamble, the FCS and the gap.
const WIRE_OVERHEAD: usize = 24;
/// Keeps a trial's numbers within 32 bits.
const HIGHEST_RATE: f64 = 200e6;
const RESOLUTION: f64 = 0.05;
/// The final trial is so many times as long as those of the search.
const FINAL_FACTOR: u32 = 5;
const PATIENCE: Duration = Duration::from_millis(250);
/// Lateness is measured at this rate, or at half the zero-loss rate if that is less.
const LIGHT_RATE: f64 = 10_000.0;

#[derive(Serialize)]
pub struct ZeroLoss {
    pub packet_bytes: usize,
    pub packets_per_second: f64,
    pub share_of_line_rate: f64,
    pub limit: Limit,
}

#[derive(Serialize)]
pub struct Timing {
    pub packets_per_second: f64,
    /// From when a packet was due until it was handed to its port.
    pub lateness_ns: Percentiles,
    /// From then until the other port had it.
    pub crossing_ns: Percentiles,
}

#[derive(Serialize)]
pub struct Percentiles {
    pub p50: u64,
    pub p99: u64,
    pub max: u64,
}

impl Percentiles {
    fn of(mut values: Vec<u64>) -> Option<Self> {
        values.sort_unstable();
        let max = *values.last()?;
        let [p50, p99] = [50, 99].map(|percent| values[(values.len() * percent).div_ceil(100) - 1]);
        Some(Self { p50, p99, max })
    }
}

struct Trial {
    is_lossy: bool,
    rate_reached: Option<f64>,
}

impl Measured for Trial {
    fn loss(&self) -> Option<Limit> {
        self.is_lossy.then_some(Limit::Loss)
    }

    fn rate_if_behind(&self) -> Option<f64> {
        self.rate_reached
    }
}

/// Sends at a rate for a time. `on_send` gets each packet's due time and when it was handed over.
fn pace(
    cable: &mut Cable,
    round: &mut Round,
    rate: f64,
    time: Duration,
    mut on_send: impl FnMut(u64, u64),
) -> Trial {
    cable.begin_round();
    let (time_ns, gap_ns) = (time.as_nanos() as u64, 1e9 / rate);
    let total = (time_ns as f64 / gap_ns).ceil() as u32;
    let due_ns = |number: u32| (f64::from(number) * gap_ns) as u64;
    let (start_ns, mut elapsed_ns) = (monotonic_ns(), 0);
    while round.sent < total && elapsed_ns < time_ns + LAG_NS {
        elapsed_ns = monotonic_ns() - start_ns;
        let first = round.sent;
        let sent_ns = cable.offer(round, total.min((elapsed_ns as f64 / gap_ns) as u32 + 1));
        for number in first..round.sent {
            on_send(start_ns + due_ns(number), sent_ns);
        }
        cable.receive(round);
    }
    let lag_ns = elapsed_ns.saturating_sub(due_ns(round.sent));
    cable.settle(round, PATIENCE);
    Trial {
        is_lossy: round.lost() > 0,
        rate_reached: is_behind(lag_ns, elapsed_ns)
            .then(|| 1e9 * f64::from(round.sent) / elapsed_ns as f64),
    }
}

/// Searches up to the line rate. It adds to `faults` the first that it meets, other than loss.
pub fn zero_loss(
    cable: &mut Cable,
    packet_bytes: usize,
    line_rate: f64,
    time: Duration,
    faults: &mut Vec<String>,
) -> ZeroLoss {
    let full_rate = line_rate / (8 * (packet_bytes + WIRE_OVERHEAD)) as f64;
    let search = Search {
        ceiling: full_rate.min(HIGHEST_RATE),
        resolution: RESOLUTION,
        trial: time / FINAL_FACTOR,
        final_trial: time,
    };
    let Ok(found) = search.run(|rate, time| {
        let mut round = Round::new(vec![Shape::plain(packet_bytes)]);
        let trial = pace(cable, &mut round, rate, time, |_, _| {});
        if faults.is_empty() {
            *faults = Case::Rate.faults(&round, packet_bytes);
        }
        Ok::<_, Infallible>(trial)
    });
    if found.packets_per_second == 0.0 && found.limit == Limit::Loss {
        faults.push(format!(
            "packets of {packet_bytes} bytes are lost at every rate; check the cable and its modules"
        ));
    }
    ZeroLoss {
        packet_bytes,
        packets_per_second: found.packets_per_second,
        share_of_line_rate: found.packets_per_second / full_rate,
        limit: found.limit,
    }
}

pub fn timing(cable: &mut Cable, carried: &ZeroLoss, time: Duration) -> Option<Timing> {
    let rate = Some(LIGHT_RATE.min(carried.packets_per_second / 2.0)).filter(|&it| it > 0.0)?;
    let mut round = Round::new(vec![Shape::plain(carried.packet_bytes)]);
    // With their room now, so that no packet waits for it.
    let room = (rate * time.as_secs_f64()) as usize + 1;
    round.receipts = Some(Vec::with_capacity(room));
    let mut times = Vec::with_capacity(room);
    pace(cable, &mut round, rate, time, |due_ns, sent_ns| {
        times.push((due_ns, sent_ns))
    });
    let lateness = (times.iter()).map(|(due_ns, sent_ns)| sent_ns.saturating_sub(*due_ns));
    let crossing =
        |(number, received_ns): (u32, u64)| received_ns.saturating_sub(times[number as usize].1);
    Some(Timing {
        packets_per_second: rate,
        lateness_ns: Percentiles::of(lateness.collect())?,
        crossing_ns: Percentiles::of(round.receipts?.into_iter().map(crossing).collect())?,
    })
}
