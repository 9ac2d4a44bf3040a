//! Rates, times, sizes and ratios, read exactly and as people type them.
//!
//! Each error says what is wrong and shows a form that works. The caller adds the place.

use std::fmt;

use serde_json::Value;

use crate::text::quote;

/// A time in picoseconds, fine enough for a 1.28 ns slot.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Picos(pub u64);

impl Picos {
    pub const fn from_micros(micros: u64) -> Self {
        Self(micros * 1_000_000)
    }

    /// Whole nanoseconds, rounded up.
    pub fn nanos(self) -> u64 {
        self.0.div_ceil(1000)
    }
}

/// Bits a second.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Rate(pub u64);

/// An amount of queued data. How many cells it is depends on the cell size.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Amount {
    Bytes(u64),
    Cells(u64),
    /// So many full-size packets.
    Packets(u64),
}

/// A full-size Ethernet packet with one VLAN tag, header in and FCS out.
pub const FULL_SIZE_PACKET: u64 = 1518;

impl Amount {
    /// No queue gets this long. The 2⁶⁰ left over are more than any setting's time in cell times.
    pub const MAX_CELLS: u64 = u64::MAX - (1 << 60);

    /// Saturates at [`Self::MAX_CELLS`], so that a frame or a dark time can be added to the result.
    pub fn cells(self, cell_size: u32) -> u64 {
        let cells = match self {
            Self::Bytes(bytes) => bytes.div_ceil(cell_size.into()),
            Self::Cells(cells) => cells,
            Self::Packets(count) => {
                count.saturating_mul(FULL_SIZE_PACKET.div_ceil(cell_size.into()))
            }
        };
        cells.min(Self::MAX_CELLS)
    }
}

/// A positive fraction in lowest terms.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ratio {
    pub numerator: u64,
    pub denominator: u64,
}

impl Ratio {
    pub fn new(numerator: u64, denominator: u64) -> Self {
        let common = num_integer::gcd(numerator, denominator).max(1);
        Self {
            numerator: numerator / common,
            denominator: denominator / common,
        }
    }

    pub fn to_f64(self) -> f64 {
        self.numerator as f64 / self.denominator as f64
    }
}

/// A decimal number: `digits` times ten to the `exponent`.
struct Decimal {
    digits: u128,
    exponent: i32,
}

impl Decimal {
    /// Splits a text into its number and its unit.
    fn split<'a>(text: &'a str, example: &str) -> Result<(Self, &'a str), String> {
        let refuse = |why: &str| format!("{} {why}; write it like {example}", quote(text));
        let trimmed = text.trim();
        let trimmed = trimmed.strip_prefix('+').unwrap_or(trimmed);
        if trimmed.starts_with(['-', '−']) {
            return Err(refuse("is negative"));
        }
        let end = trimmed
            .find(|c: char| !matches!(c, '0'..='9' | '.' | '_'))
            .unwrap_or(trimmed.len());
        let (number, mut unit) = trimmed.split_at(end);
        if unit.starts_with(',') {
            return Err(refuse(
                "has a comma, which could mean decimals or thousands",
            ));
        }
        let number = number.replace('_', "");
        let (whole, fraction) = number.split_once('.').unwrap_or((&number, ""));
        let fraction = fraction.trim_end_matches('0');
        if !number.contains(|c: char| c.is_ascii_digit()) || fraction.contains('.') {
            return Err(refuse("does not start with a number"));
        }
        let digits = format!("0{whole}{fraction}")
            .parse()
            .map_err(|_| refuse("has too many digits"))?;
        let mut exponent = -(fraction.len().min(1000) as i32);
        if let Some(rest) = unit.strip_prefix(['e', 'E']) {
            let end = rest
                .find(|c: char| !matches!(c, '0'..='9' | '+' | '-'))
                .unwrap_or(rest.len());
            if let Ok(power) = rest[..end].parse::<i16>() {
                exponent += i32::from(power);
                unit = &rest[end..];
            }
        }
        Ok((Self { digits, exponent }, unit.trim()))
    }

    /// This many times `unit`, which must come to a whole number within 64 bits.
    fn times(&self, unit: u64, text: &str, least: &str) -> Result<u64, String> {
        if self.digits == 0 {
            return Ok(0);
        }
        let too_large = || format!("{} is too large", quote(text));
        let too_fine = || format!("{} is not a whole number of {least}", quote(text));
        let value = self.digits.checked_mul(unit.into()).ok_or_else(too_large)?;
        let power = 10u128.checked_pow(self.exponent.unsigned_abs());
        let value = if self.exponent >= 0 {
            power
                .and_then(|p| value.checked_mul(p))
                .ok_or_else(too_large)?
        } else {
            value / power.filter(|p| value % p == 0).ok_or_else(too_fine)?
        };
        u64::try_from(value).map_err(|_| too_large())
    }
}

fn unknown_unit(text: &str, example: &str) -> String {
    format!(
        "{} has no unit that I know; write it like {example}",
        quote(text)
    )
}

/// Takes a decimal prefix off a lower-case unit.
fn decimal_prefix(unit: &str) -> (u64, &str) {
    let prefixes = [("kilo", 1), ("mega", 2), ("giga", 3), ("tera", 4)];
    for (word, thousands) in prefixes {
        if let Some(rest) = unit.strip_prefix(word).or(unit.strip_prefix(&word[..1])) {
            return (1000u64.pow(thousands), rest);
        }
    }
    (1, unit)
}

pub fn parse_rate(text: &str) -> Result<Rate, String> {
    const EXAMPLE: &str = r#""10Gbps" or "100 Mbit/s""#;
    let (number, unit) = Decimal::split(text, EXAMPLE)?;
    let lower = unit.to_lowercase().replace(' ', "");
    if lower.contains("byte") || (unit.contains('B') && !lower.contains("bit")) {
        return Err(format!(
            "{} reads as bytes a second; give bits a second, like {EXAMPLE}",
            quote(text)
        ));
    }
    let (scale, rest) = decimal_prefix(&lower);
    match rest {
        "" | "b" | "be" | "bps" | "b/s" | "b/sec" | "bit" | "bits" | "bitps" | "bit/s"
        | "bits/s" | "bit/sec" | "bits/sec" => number.times(scale, text, "bits a second").map(Rate),
        _ => Err(unknown_unit(text, EXAMPLE)),
    }
}

pub fn parse_duration(text: &str) -> Result<Picos, String> {
    const EXAMPLE: &str = r#""20us" or "0.5 ms" (ps, ns, us, ms, s, min)"#;
    let (number, unit) = Decimal::split(text, EXAMPLE)?;
    // The micro sign and the Greek letter look alike, and both are typed.
    let unit = unit.to_lowercase().replace(['µ', 'μ'], "u");
    let prefix = ["seconds", "second", "secs", "sec", "s"]
        .iter()
        .find_map(|word| unit.strip_suffix(word));
    let scale = match (prefix, unit.as_str()) {
        (_, "min" | "mins" | "minute" | "minutes") => 60_000_000_000_000,
        (Some("p" | "pico"), _) => 1,
        (Some("n" | "nano"), _) => 1000,
        (Some("u" | "micro"), _) => 1_000_000,
        (Some("m" | "milli"), _) => 1_000_000_000,
        (Some(""), _) => 1_000_000_000_000,
        (None, "") if number.digits == 0 => 1,
        (None, "") => return Err(format!("{} needs a unit, like {EXAMPLE}", quote(text))),
        _ => return Err(unknown_unit(text, EXAMPLE)),
    };
    number.times(scale, text, "picoseconds").map(Picos)
}

pub fn parse_amount(text: &str) -> Result<Amount, String> {
    const EXAMPLE: &str = r#""512KiB", "1 MB", "2000 cells" or "100 packets""#;
    let (number, unit) = Decimal::split(text, EXAMPLE)?;
    let unit = unit.to_lowercase();
    let scale = match (unit.as_str(), decimal_prefix(&unit)) {
        ("cell" | "cells", _) => return number.times(1, text, "cells").map(Amount::Cells),
        ("packet" | "packets", _) => return number.times(1, text, "packets").map(Amount::Packets),
        (_, (scale, "" | "b" | "byte" | "bytes")) => scale,
        (_, (scale, "i" | "ib")) if scale > 1 => 1024u64.pow(scale.ilog(1000)),
        _ => return Err(unknown_unit(text, EXAMPLE)),
    };
    number.times(scale, text, "bytes").map(Amount::Bytes)
}

/// Reads a whole number, also as `1e6` or `64.0`.
pub fn parse_count(text: &str) -> Result<u64, String> {
    match Decimal::split(text, "64")? {
        (number, "") => number
            .times(1, text, "ones")
            .map_err(|_| format!("{} is not a whole number within 64 bits", quote(text))),
        _ => Err(format!(
            "{} is not a plain number; write it like 64",
            quote(text)
        )),
    }
}

/// Reads `2`, `1.5`, `2x` or `4/3`, with at most six decimals.
pub fn parse_ratio(text: &str) -> Result<Ratio, String> {
    const EXAMPLE: &str = r#"2, 1.5 or "4/3""#;
    const FINEST: u64 = 1_000_000;
    let millionths = |part: &str| match Decimal::split(part, EXAMPLE)? {
        (number, "" | "x" | "×") => number.times(FINEST, text, "millionths"),
        _ => Err(format!(
            "{} is not a number; write it like {EXAMPLE}",
            quote(text)
        )),
    };
    let (above, below) = text.split_once('/').unwrap_or((text, "1"));
    let ratio = Ratio::new(millionths(above)?, millionths(below)?);
    if ratio.numerator == 0 || !(1..=FINEST).contains(&ratio.denominator) {
        return Err(format!(
            "{} must be above 0, with a denominator of 1 to a million",
            quote(text)
        ));
    }
    Ok(ratio)
}

/// Writes `value` exactly, in the largest of `units` (each a thousand of the last) that it fills.
fn write_scaled(f: &mut fmt::Formatter<'_>, value: u64, units: &[&str]) -> fmt::Result {
    let thousands = (value.max(1).ilog(1000) as usize).min(units.len() - 1);
    let scale = 1000u64.pow(thousands as u32);
    let number = format!("{}.{:02$}", value / scale, value % scale, 3 * thousands);
    let number = number.trim_end_matches('0').trim_end_matches('.');
    f.pad(&format!("{number}{}", units[thousands]))
}

impl fmt::Display for Picos {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            0 => f.pad("0ns"),
            picos => write_scaled(f, picos, &["ps", "ns", "us", "ms", "s"]),
        }
    }
}

impl fmt::Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write_scaled(f, self.0, &["bps", "kbps", "Mbps", "Gbps", "Tbps"])
    }
}

impl fmt::Display for Amount {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match *self {
            Self::Bytes(bytes) => write_scaled(f, bytes, &["B", "kB", "MB", "GB"]),
            Self::Cells(cells) => write!(f, "{cells} cells"),
            Self::Packets(packets) => write!(f, "{packets} packets"),
        }
    }
}

impl fmt::Display for Ratio {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if 1_000_000 % self.denominator == 0 {
            write!(f, "{}", self.to_f64())
        } else {
            write!(f, "{}/{}", self.numerator, self.denominator)
        }
    }
}

/// What may wait for an input line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LineQueue {
    Packets(usize),
    /// The longest wait for a packet's first slot.
    Time(Picos),
}

impl From<LineQueue> for Value {
    fn from(limit: LineQueue) -> Self {
        match limit {
            LineQueue::Packets(packets) => packets.into(),
            LineQueue::Time(time) => time.into(),
        }
    }
}

macro_rules! exported_as_text {
    ($($unit:ty),*) => {$(
        impl From<$unit> for Value {
            fn from(value: $unit) -> Self {
                value.to_string().into()
            }
        }
    )*};
}
exported_as_text!(Picos, Rate, Amount);

/// A number, or text such as `"4/3"`.
impl From<Ratio> for Value {
    fn from(ratio: Ratio) -> Self {
        let text = ratio.to_string();
        serde_json::from_str(&text).unwrap_or(Self::String(text))
    }
}
