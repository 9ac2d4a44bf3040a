//! Seeded workloads: Poisson arrivals in a pattern.
//!
//! A seed gives the same packets in every release, so the order of the draws must never change.

mod pattern;

use clap::ValueEnum;
use optiq_config::text::quote;
use optiq_config::units::{Amount, Picos, parse_amount, parse_duration, parse_ratio};
use optiq_control::{Model, Random};
use optiq_files::trace::{MAX_PACKET_BYTES, Offer};
use serde_json::json;

use self::pattern::Picker;
pub use self::pattern::{Pattern, Shape, Weights};

pub const DEFAULT_PACKETS: u64 = 1_000_000;
pub const DEFAULT_SEED: u64 = 1;

/// Seven, four and one of 64, 594 and 1518 bytes, less the FCS.
const IMIX: [u32; 12] = [60, 60, 60, 60, 60, 60, 60, 590, 590, 590, 590, 1514];

#[derive(Clone)]
pub struct Workload {
    pub pattern: Pattern,
    pub sizes: Sizes,
    pub load: Load,
    pub length: Length,
    pub seed: u64,
}

#[derive(Clone, Copy, Debug)]
pub enum Sizes {
    Fixed(u32),
    Imix,
}

/// A share of a line's slots, in millionths.
#[derive(Clone, Copy, Debug)]
pub struct Load(pub u64);

#[derive(Clone, Copy, Debug)]
pub enum Length {
    Packets(u64),
    Time(Picos),
}

impl Sizes {
    pub fn parse(text: &str) -> Result<Self, String> {
        match parse_amount(text) {
            _ if text.eq_ignore_ascii_case("imix") => Ok(Self::Imix),
            Ok(Amount::Bytes(bytes)) if (1..=MAX_PACKET_BYTES.into()).contains(&bytes) => {
                Ok(Self::Fixed(bytes as u32))
            }
            _ => Err(format!("give imix, or 1 to {MAX_PACKET_BYTES} bytes")),
        }
    }
}

impl Load {
    pub const FULL: u64 = 1_000_000;

    /// Reads `0.5` or `50%`.
    pub fn parse(text: &str) -> Result<Self, String> {
        let percent = text.trim().strip_suffix('%');
        let full = if percent.is_some() {
            Self::FULL / 100
        } else {
            Self::FULL
        };
        let share = parse_ratio(percent.unwrap_or(text))?;
        match share.numerator.saturating_mul(full) / share.denominator {
            millionths @ 1..=Self::FULL => Ok(Self(millionths)),
            _ => Err(format!(
                "{} is out of range; give a share of the line up to 1, like 0.5 or 50%",
                quote(text)
            )),
        }
    }

    pub fn to_f64(self) -> f64 {
        self.0 as f64 / Self::FULL as f64
    }
}

pub fn parse_length_of_time(text: &str) -> Result<Picos, String> {
    let time = Some(parse_duration(text)?).filter(|time| time.0 > 0);
    time.ok_or_else(|| "give a time above 0, like 100ms".to_owned())
}

impl Workload {
    /// Gives `take` each packet in time order, for as long as it says true.
    pub fn generate(&self, model: &Model, mut take: impl FnMut(Offer) -> bool) {
        let mut random = Random(self.seed);
        let picker = Picker::new(&self.pattern, model.ports, &mut random);
        let sizes = match &self.sizes {
            Sizes::Fixed(bytes) => std::slice::from_ref(bytes),
            Sizes::Imix => &IMIX,
        };
        let cells: u64 = sizes.iter().map(|&bytes| model.timing.cells(bytes).0).sum();
        let packet_ns = cells as f64 / sizes.len() as f64 * model.timing.slot.to_f64();
        // The inputs' Poisson streams add up to one, whose packets are dealt out at random.
        let gap_ns = packet_ns / (self.load.to_f64() * picker.lines());
        let (packets, end_ns) = match self.length {
            Length::Packets(packets) => (packets, None),
            Length::Time(time) => (u64::MAX, Some(time.nanos())),
        };
        // The fraction is kept apart, so that gaps stay precise however long the run.
        let (mut received_ns, mut fraction_ns) = (0u64, 0.0);
        for id in 0..packets {
            fraction_ns += random.exponential() * gap_ns;
            let whole_ns = fraction_ns as u64;
            fraction_ns -= whole_ns as f64;
            received_ns = received_ns.saturating_add(whole_ns);
            let circuit = picker.pick(&mut random);
            let offer = Offer {
                id,
                received_ns,
                input: circuit.input,
                outputs: &[circuit.output],
                bytes: sizes[random.below(sizes.len())],
                unrouted: None,
                is_bulk: false,
            };
            if end_ns.is_some_and(|end_ns| received_ns >= end_ns) || !take(offer) {
                return;
            }
        }
    }

    /// Under the names of the flags, so that the run can be repeated.
    pub fn to_json(&self) -> serde_json::Value {
        let pattern = match &self.pattern {
            Pattern::Shape(shape) => (
                "workload",
                json!(
                    shape
                        .to_possible_value()
                        .as_ref()
                        .map(|value| value.get_name())
                ),
            ),
            Pattern::Matrix(weights) => ("matrix", json!(weights.name)),
        };
        let length = match self.length {
            Length::Packets(packets) => ("packets", json!(packets)),
            Length::Time(time) => ("duration", json!(time.to_string())),
        };
        let size = match self.sizes {
            Sizes::Fixed(bytes) => json!(bytes),
            Sizes::Imix => json!("imix"),
        };
        json!({
            pattern.0: pattern.1,
            "load": self.load.to_f64(),
            "packet_size": size,
            length.0: length.1,
            "seed": self.seed,
        })
    }
}
