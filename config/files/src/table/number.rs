//! Numbers as people write them, scaled and rounded up exactly.

use std::borrow::Cow;
use std::str::FromStr;

use optiq_config::text::quote;

/// What may stand between groups of three digits, beside the point or comma.
const GROUPERS: [char; 7] = [' ', '\u{a0}', '\u{2009}', '\u{202f}', '\'', '’', '_'];

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum DecimalMark {
    /// 1,234.5
    Point,
    /// 1.234,5
    Comma,
}

/// A positive factor: `numerator` × 10^`exponent` / `denominator`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Scale {
    numerator: u64,
    denominator: u64,
    exponent: i64,
}

impl Scale {
    pub(crate) fn times(numerator: u64) -> Self {
        Self {
            numerator,
            denominator: 1,
            exponent: 0,
        }
    }
}

impl Default for Scale {
    fn default() -> Self {
        Self::times(1)
    }
}

impl FromStr for Scale {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let term = |text: &str| {
            let number = Decimal::parse(text.trim(), DecimalMark::Point)
                .filter(|number| !number.negative && !text.contains(','))?;
            let digits = number.digits().try_fold(0u64, |value, digit| {
                value.checked_mul(10)?.checked_add(digit.into())
            })?;
            (digits > 0).then_some((digits, number.exponent - number.fraction.len() as i64))
        };
        let (above, below) = text.split_once('/').unwrap_or((text, "1"));
        let ((numerator, up), (denominator, down)) = term(above)
            .zip(term(below))
            .ok_or("give a positive number or fraction, such as 1000, 1e-3 or 1/64")?;
        Ok(Self {
            numerator,
            denominator,
            exponent: up - down,
        })
    }
}

/// A number's digits. Floating point would turn 0.07 × 100 into 8 cells.
struct Decimal<'a> {
    negative: bool,
    whole: Cow<'a, str>,
    fraction: &'a str,
    exponent: i64,
}

impl<'a> Decimal<'a> {
    fn parse(text: &'a str, mark: DecimalMark) -> Option<Self> {
        let (mark, grouper) = match mark {
            DecimalMark::Point => ('.', ','),
            DecimalMark::Comma => (',', '.'),
        };
        let digits = |text: &str| text.bytes().all(|byte| byte.is_ascii_digit());
        let unsigned = text.strip_prefix(['+', '-', '−']).unwrap_or(text);
        let (number, exponent) = match unsigned.split_once(['e', 'E']) {
            Some((number, exponent)) => (number, exponent.parse::<i32>().ok()?.into()),
            None => (unsigned, 0),
        };
        let (whole, fraction) = number.split_once(mark).unwrap_or((number, ""));
        if !digits(fraction) || whole.len() + fraction.len() == 0 {
            return None;
        }
        let whole = if digits(whole) {
            Cow::Borrowed(whole)
        } else {
            let groups = whole.split(|c| c == grouper || GROUPERS.contains(&c));
            let regular = groups
                .clone()
                .enumerate()
                .all(|(index, group)| match index {
                    0 => digits(group) && (1..=3).contains(&group.len()) && !group.starts_with('0'),
                    _ => digits(group) && group.len() == 3,
                });
            // Nobody groups the digits before an exponent.
            let regular = regular && number.len() == unsigned.len();
            Cow::Owned(regular.then(|| groups.collect())?)
        };
        Some(Self {
            negative: text.starts_with(['-', '−']),
            whole,
            fraction,
            exponent,
        })
    }

    fn digits(&self) -> impl DoubleEndedIterator<Item = u8> {
        let digits = self.whole.bytes().chain(self.fraction.bytes());
        digits.map(|digit| digit - b'0')
    }

    fn is_whole(&self) -> bool {
        let above_point = (self.whole.len() as i64 + self.exponent).max(0) as usize;
        self.digits().skip(above_point).all(|digit| digit == 0)
    }

    /// The magnitude times `scale`, rounded up, unless that is far too large.
    fn scaled(&self, scale: Scale) -> Option<u128> {
        let numerator = u128::from(scale.numerator);
        let length = (self.whole.len() + self.fraction.len()) as i64;
        let point = self.whole.len() as i64 + self.exponent + scale.exponent;
        let above_point = point.clamp(0, length) as usize;
        // Forty zeros overflow any whole part and use up any carry.
        let zeros = |count: i64| std::iter::repeat_n(0, count.clamp(0, 40) as usize);

        let mut whole = self.digits().take(above_point).chain(zeros(point - length));
        let whole = whole.try_fold(0u128, |value, digit| {
            value.checked_mul(10)?.checked_add(digit.into())
        })?;
        let fraction = self.digits().rev().take(length as usize - above_point);
        let carry = fraction.chain(zeros(-point)).fold(0, |carry, digit| {
            (u128::from(digit) * numerator + carry).div_ceil(10)
        });
        let product = whole.checked_mul(numerator)?.checked_add(carry)?;
        Some(product.div_ceil(scale.denominator.into()))
    }
}

/// Whether a cell is a number with either decimal mark.
pub fn is_number(cell: &str) -> bool {
    let marks = [DecimalMark::Point, DecimalMark::Comma];
    !cell.starts_with(char::is_alphabetic)
        && marks
            .iter()
            .any(|&mark| Decimal::parse(cell, mark).is_some())
}

/// Whether a cell is text, as in a title, and neither a number nor what a tool writes for none.
pub fn is_word(cell: &str) -> bool {
    let missing = [
        "nan", "-nan", "inf", "-inf", "infinity", "na", "n/a", "#n/a", "null", "none",
    ];
    !is_number(cell) && !missing.iter().any(|word| word.eq_ignore_ascii_case(cell))
}

/// Reads `1000`, `1e3`, `1000.0` or `1 000` by itself. An error says why not, and the cure.
pub fn whole_number(cell: &str, separator: u8) -> Result<u64, String> {
    if let Ok(value) = cell.parse() {
        return Ok(value);
    }
    // Where commas separate the cells, a point can only be a decimal point.
    let numbers = Numbers::new(None, separator != b',', std::iter::once(cell));
    let number = numbers.parse(cell, "write digits alone, like 1500")?;
    let why = match number.scaled(Scale::default()).map(u64::try_from) {
        _ if !number.is_whole() => "is not a whole number; round it",
        Some(Ok(value)) => return Ok(value),
        _ => "is too large for 64 bits; lower it",
    };
    Err(format!("{} {why}", quote(cell)))
}

/// How one file writes its numbers.
#[derive(Clone, Copy, Debug)]
pub struct Numbers {
    /// None if neither the user nor any of the file's numbers tells.
    mark: Option<DecimalMark>,
    /// Whether 1.234 may well be over a thousand.
    points_may_group: bool,
}

impl Numbers {
    pub fn new<'a>(
        mark: Option<DecimalMark>,
        points_may_group: bool,
        cells: impl Iterator<Item = &'a str>,
    ) -> Self {
        let telling = |cell: &str| {
            let fits = |mark| Decimal::parse(cell, mark).is_some();
            match (fits(DecimalMark::Point), fits(DecimalMark::Comma)) {
                (true, false) => Some(DecimalMark::Point),
                (false, true) => Some(DecimalMark::Comma),
                _ => None,
            }
        };
        let mut marked = cells.filter(|cell| cell.contains(['.', ',']));
        Self {
            mark: mark.or_else(|| marked.find_map(telling)),
            points_may_group,
        }
    }

    /// A cell times `scale`, rounded up. Past 64 bits it saturates.
    pub fn scaled(self, cell: &str, scale: Scale) -> Result<u64, String> {
        self.scaled_or(cell, scale, "add --decimal point or --decimal comma")
    }

    /// The same, with another cure for a number that could be read in two ways.
    pub fn scaled_or(self, cell: &str, scale: Scale, if_ambiguous: &str) -> Result<u64, String> {
        let number = self.parse(cell, if_ambiguous)?;
        let scaled = number.scaled(scale).and_then(|value| value.try_into().ok());
        Ok(scaled.unwrap_or(u64::MAX))
    }

    fn parse<'a>(self, cell: &'a str, if_ambiguous: &str) -> Result<Decimal<'a>, String> {
        let is_ambiguous = self.mark.is_none()
            && (cell.contains(',') || self.points_may_group && cell.contains('.'));
        let why = match Decimal::parse(cell, self.mark.unwrap_or(DecimalMark::Point)) {
            None if cell.is_empty() => return Err("is empty; fill it in".to_owned()),
            None if is_number(cell) => "has another decimal mark than the rest; use one throughout",
            None => "is not a number; write digits alone, like 1500",
            Some(_) if is_ambiguous => &format!("could have decimals or thousands; {if_ambiguous}"),
            Some(number) if number.negative && number.digits().any(|digit| digit > 0) => {
                "is negative; write 0 or more"
            }
            Some(number) => return Ok(number),
        };
        Err(format!("{} {why}", quote(cell)))
    }
}
