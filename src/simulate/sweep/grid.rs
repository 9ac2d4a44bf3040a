//! What a sweep varies, the points that follow from it, and a shard's part of them.

use std::fmt;
use std::ops::Range;

use optiq_config::Release;
use optiq_config::text::{nearest, quote};
use optiq_config::units::{Picos, Ratio, parse_count, parse_duration, parse_ratio};
use optiq_control::network::{routing_names, topology_names};
use optiq_control::scheduler_names;

use crate::simulate::workload::Load;

pub const MAX_POINTS: usize = 100_000;
const MILLION: u64 = 1_000_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Key {
    Load,
    Delay,
    Speedup,
    Frame,
    Scheduler,
    Release,
    Seed,
    Topology,
    Routing,
    Slice,
    Uplinks,
}

impl Key {
    pub const ALL: [Self; 11] = [
        Self::Load,
        Self::Delay,
        Self::Speedup,
        Self::Frame,
        Self::Scheduler,
        Self::Release,
        Self::Seed,
        Self::Topology,
        Self::Routing,
        Self::Slice,
        Self::Uplinks,
    ];

    pub fn name(self) -> &'static str {
        [
            "load",
            "delay",
            "speedup",
            "frame",
            "scheduler",
            "release",
            "seed",
            "topology",
            "routing",
            "slice",
            "uplinks",
        ][self as usize]
    }

    /// Its table and key in a configuration. The others belong to the workload.
    pub fn setting(self) -> Option<(&'static str, &'static str)> {
        match self {
            Self::Load | Self::Seed => None,
            Self::Delay => Some(("fabric", "reconfiguration_delay")),
            Self::Topology | Self::Routing | Self::Uplinks => Some(("network", self.name())),
            _ => Some(("fabric", self.name())),
        }
    }

    /// The words that it may have, unless it is a number.
    fn words(self) -> Vec<&'static str> {
        match self {
            Self::Release => [Release::Phased, Release::Eager].map(Release::name).into(),
            Self::Scheduler => scheduler_names().collect(),
            Self::Topology => topology_names().collect(),
            Self::Routing => routing_names().collect(),
            _ => Vec::new(),
        }
    }

    pub fn parse(self, text: &str) -> Result<Value, String> {
        match self {
            Self::Load => {
                Load::parse(text).map(|load| Value::Ratio(Ratio::new(load.0, Load::FULL)))
            }
            Self::Speedup => parse_ratio(text).map(Value::Ratio),
            Self::Delay | Self::Frame | Self::Slice => parse_duration(text).map(Value::Time),
            Self::Seed | Self::Uplinks => parse_count(text).map(Value::Count),
            Self::Release | Self::Scheduler | Self::Topology | Self::Routing => {
                let names = self.words();
                let known = (names.iter()).find(|name| name.eq_ignore_ascii_case(text.trim()));
                let refuse = || format!("{} is not one of {}", quote(text), names.join(", "));
                known.map(|name| Value::Name(name)).ok_or_else(refuse)
            }
        }
    }

    /// Reads one value, or `FROM:TO:STEP`. Steps are counted in integers, so the end is met exactly.
    fn parse_range(self, text: &str) -> Result<Vec<Value>, String> {
        let refuse = |why| {
            format!(
                "{} {why}; write a range as FROM:TO:STEP, like 0.1:0.9:0.1",
                quote(text)
            )
        };
        let terms = text.split(':').map(|term| self.parse(term));
        let terms = terms.collect::<Result<Vec<_>, _>>()?;
        let (kind, units) = (terms[0], terms.iter().map(|term| term.units()));
        match units.collect::<Vec<_>>()[..] {
            [_] => Ok(terms),
            [Some(from), Some(to), Some(step)] if from <= to && step > 0 => {
                if (to - from) / step >= MAX_POINTS as u64 {
                    return Err(too_many());
                }
                Ok((0..=(to - from) / step)
                    .map(|steps| kind.with_units(from + steps * step))
                    .collect())
            }
            [Some(_), Some(_), Some(_)] => Err(refuse("does not rise")),
            _ => Err(refuse("is not three decimal numbers")),
        }
    }
}

fn too_many() -> String {
    format!("there are more points than the limit of {MAX_POINTS}; take larger steps")
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Value {
    Ratio(Ratio),
    Time(Picos),
    Count(u64),
    Name(&'static str),
}

impl Value {
    /// A number in millionths, picoseconds or ones, if that is exact.
    pub fn units(self) -> Option<u64> {
        match self {
            Self::Ratio(ratio) if MILLION.is_multiple_of(ratio.denominator) => {
                ratio.numerator.checked_mul(MILLION / ratio.denominator)
            }
            Self::Time(Picos(units)) | Self::Count(units) => Some(units),
            _ => None,
        }
    }

    fn with_units(self, units: u64) -> Self {
        match self {
            Self::Ratio(_) => Self::Ratio(Ratio::new(units, MILLION)),
            Self::Time(_) => Self::Time(Picos(units)),
            _ => Self::Count(units),
        }
    }

    /// A time is in nanoseconds.
    pub fn to_f64(self) -> Option<f64> {
        match self {
            Self::Ratio(ratio) => Some(ratio.to_f64()),
            Self::Time(time) => Some(time.0 as f64 / 1000.0),
            Self::Count(_) | Self::Name(_) => None,
        }
    }
}

/// As a configuration would have it.
impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Ratio(ratio) => ratio.fmt(f),
            Self::Time(time) => time.fmt(f),
            Self::Count(count) => count.fmt(f),
            Self::Name(name) => name.fmt(f),
        }
    }
}

/// One `--sweep`.
#[derive(Clone, Debug)]
pub struct Dimension {
    pub key: Key,
    pub values: Vec<Value>,
}

impl Dimension {
    pub fn parse(text: &str) -> Result<Self, String> {
        let (name, list) = text
            .split_once('=')
            .ok_or("write KEY=VALUES, like load=0.1:0.9:0.1 or scheduler=greedy,refined")?;
        let name = name.trim().to_lowercase();
        let is_named =
            |key: &Key| key.name() == name || key.setting().is_some_and(|it| it.1 == name);
        let key = Key::ALL.into_iter().find(is_named).ok_or_else(|| {
            let names = Key::ALL.map(Key::name);
            let closest = nearest(&name, names).unwrap_or_default();
            format!(
                "{} cannot be swept; did you mean `{closest}`? Choose one of {}",
                quote(&name),
                names.join(", ")
            )
        })?;
        let mut values = Vec::new();
        for item in list.split(',') {
            values.extend(key.parse_range(item)?);
            if values.len() > MAX_POINTS {
                return Err(too_many());
            }
        }
        Ok(Self { key, values })
    }
}

/// Every combination of the dimensions' values. The last dimension changes fastest.
pub struct Grid {
    pub dimensions: Vec<Dimension>,
    pub points: usize,
}

impl Grid {
    pub fn new(dimensions: Vec<Dimension>) -> Result<Self, String> {
        let mut points = 1;
        for (index, Dimension { key, values }) in dimensions.iter().enumerate() {
            if dimensions[..index]
                .iter()
                .any(|earlier| earlier.key == *key)
            {
                return Err(format!(
                    "{} is swept twice; put its values in one list",
                    key.name()
                ));
            }
            points *= values.len();
            if points > MAX_POINTS {
                return Err(too_many());
            }
        }
        Ok(Self { dimensions, points })
    }

    /// For each dimension, the place of this point's value in its list.
    pub fn places(&self, point: usize) -> impl Iterator<Item = usize> {
        let mut stride = self.points;
        self.dimensions.iter().map(move |dimension| {
            stride /= dimension.values.len();
            point / stride % dimension.values.len()
        })
    }

    pub fn values(&self, point: usize) -> impl Iterator<Item = (Key, Value)> {
        let places = self.dimensions.iter().zip(self.places(point));
        places.map(|(dimension, place)| (dimension.key, dimension.values[place]))
    }
}

/// Such as `load 0.5, frame 1ms`.
pub fn describe(values: impl Iterator<Item = (Key, Value)>) -> String {
    let words = values.map(|(key, value)| match value {
        Value::Name(name) => name.to_owned(),
        _ => format!("{} {value}", key.name()),
    });
    words.collect::<Vec<_>>().join(", ")
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shard {
    /// From 1.
    number: usize,
    count: usize,
}

impl Shard {
    pub const WHOLE: Self = Self {
        number: 1,
        count: 1,
    };

    pub fn parse(text: &str) -> Result<Self, String> {
        let parse = || {
            let (number, count) = text.split_once('/')?;
            let (number, count) = (number.trim().parse().ok()?, count.trim().parse().ok()?);
            ((1..=count).contains(&number) && count <= MAX_POINTS).then_some(Self { number, count })
        };
        parse().ok_or(format!(
            "write I/N, with I from 1 to N and N up to {MAX_POINTS}, like 2/8"
        ))
    }

    pub fn is_first(self) -> bool {
        self.number == 1
    }

    /// Neighbouring points, so that the shards' outputs in order make the whole.
    pub fn of(self, points: usize) -> Range<usize> {
        (self.number - 1) * points / self.count..self.number * points / self.count
    }
}
