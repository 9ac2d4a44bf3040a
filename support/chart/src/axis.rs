//! A chart's axis: its range, its ticks and their labels.

/// An axis that may be logarithmic is so when its largest value is this many times its least.
const WIDE: f64 = 30.0;
const MOST_TICKS: usize = 7;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unit {
    Plain,
    /// 1 is shown as 100%.
    Share,
    Nanos,
    BitsPerSecond,
}

impl Unit {
    /// To six figures, so that 0.1 + 0.2 reads 0.3.
    pub fn label(self, value: f64) -> String {
        let (value, suffixes): (f64, &[&str]) = match self {
            Self::Plain if value.abs() < 1e4 => (value, &[""]),
            Self::Plain => (value, &["", "k", "M", "G", "T"]),
            Self::Share => (value * 100.0, &["%"]),
            Self::Nanos => (value, &[" ns", " µs", " ms", " s"]),
            Self::BitsPerSecond => (value, &[" b/s", " kb/s", " Mb/s", " Gb/s", " Tb/s"]),
        };
        if value == 0.0 {
            return "0".to_owned();
        }
        let thousands = ((value.abs().log10() / 3.0 + 1e-9) as usize).min(suffixes.len() - 1);
        let value = value / 1000f64.powi(thousands as i32);
        let rounded = format!("{value:.5e}").parse().unwrap_or(value);
        format!("{rounded}{}", suffixes[thousands])
    }
}

#[derive(Clone, Debug)]
pub struct Axis {
    pub(super) label: String,
    unit: Unit,
    with_zero: bool,
    logarithmic_if_wide: bool,
    categories: Vec<String>,
}

impl Axis {
    pub fn new(label: &str, unit: Unit) -> Self {
        Self {
            label: label.to_owned(),
            unit,
            with_zero: false,
            logarithmic_if_wide: false,
            categories: Vec::new(),
        }
    }

    /// The values 0, 1, 2 and so on stand for these names. No lines join points across them.
    pub fn categories(label: &str, categories: Vec<String>) -> Self {
        Self {
            categories,
            ..Self::new(label, Unit::Plain)
        }
    }

    /// Takes 0 into the range, unless the axis turns out logarithmic.
    pub fn with_zero(self) -> Self {
        Self {
            with_zero: true,
            ..self
        }
    }

    /// Makes it logarithmic if all values are positive and they lie far apart.
    pub fn logarithmic_if_wide(self) -> Self {
        Self {
            logarithmic_if_wide: true,
            ..self
        }
    }

    pub(super) fn is_continuous(&self) -> bool {
        self.categories.is_empty()
    }

    pub(super) fn name_of(&self, value: f64) -> String {
        let category = self.categories.get(value as usize).cloned();
        category.unwrap_or_else(|| self.unit.label(value))
    }

    pub(super) fn fit(&self, values: impl Iterator<Item = f64>) -> Scale {
        if !self.is_continuous() {
            let count = self.categories.len();
            let ticks = (0..count)
                .step_by(count.div_ceil(2 * MOST_TICKS))
                .map(|place| place as f64);
            return Scale {
                from: -0.5,
                to: count as f64 - 0.5,
                logarithmic: false,
                ticks: ticks.collect(),
            };
        }
        let ends = values
            .filter(|value| value.is_finite())
            .map(|value| (value, value));
        let (least, most) = ends
            .reduce(|a, b| (a.0.min(b.0), a.1.max(b.1)))
            .unwrap_or((0.0, 0.0));
        if self.logarithmic_if_wide && least > 0.0 && most >= WIDE * least {
            let (from, to) = (least.log10().floor(), most.log10().ceil());
            let stride = ((to - from) as usize).div_ceil(MOST_TICKS - 1);
            let ticks = (from as i32..=to as i32)
                .step_by(stride)
                .map(|power| 10f64.powi(power));
            return Scale {
                from,
                to,
                logarithmic: true,
                ticks: ticks.collect(),
            };
        }
        if self.with_zero || most - least <= most.abs() * 1e-9 {
            Scale::linear(least.min(0.0), most.max(0.0))
        } else {
            Scale::linear(least, most)
        }
    }
}

/// An axis fitted to its values.
pub(super) struct Scale {
    /// On a logarithmic scale these are powers of ten.
    from: f64,
    to: f64,
    pub logarithmic: bool,
    pub ticks: Vec<f64>,
}

impl Scale {
    /// Ticks at multiples of 1, 2 or 5 times a power of ten, which enclose the values.
    fn linear(least: f64, most: f64) -> Self {
        let most = if most > least { most } else { least + 1.0 };
        let rough = (most - least) / (MOST_TICKS - 1) as f64;
        let power = 10f64.powf(rough.log10().floor());
        let step = [1.0, 2.0, 5.0]
            .into_iter()
            .find(|factor| factor * power >= rough)
            .unwrap_or(10.0)
            * power;
        let (first, last) = ((least / step + 1e-9).floor(), (most / step - 1e-9).ceil());
        Self {
            from: first * step,
            to: last * step,
            logarithmic: false,
            ticks: (first as i64..=last as i64)
                .map(|steps| steps as f64 * step)
                .collect(),
        }
    }

    /// From 0 at the axis's start to 1 at its end.
    pub fn place(&self, value: f64) -> f64 {
        let value = if self.logarithmic {
            value.log10()
        } else {
            value
        };
        (value - self.from) / (self.to - self.from)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labels(axis: Axis, values: &[f64]) -> String {
        let ticks = axis.fit(values.iter().copied()).ticks;
        ticks
            .into_iter()
            .map(|tick| axis.name_of(tick))
            .collect::<Vec<_>>()
            .join("|")
    }

    #[test]
    fn ticks_are_round_and_enclose_the_values() {
        let axis = |unit| Axis::new("", unit);
        assert_eq!(
            labels(axis(Unit::Plain), &[0.1, 0.6]),
            "0.1|0.2|0.3|0.4|0.5|0.6"
        );
        assert_eq!(
            labels(axis(Unit::Nanos).with_zero(), &[2.9e6]),
            "0|500 µs|1 ms|1.5 ms|2 ms|2.5 ms|3 ms"
        );
        assert_eq!(
            labels(axis(Unit::Nanos).logarithmic_if_wide(), &[2e5, 9e6]),
            "100 µs|1 ms|10 ms"
        );
        assert_eq!(
            labels(axis(Unit::Share), &[f64::NAN]),
            "0|20%|40%|60%|80%|100%"
        );
    }
}
