//! Exact scaling by a fraction.

/// `value × multiplier / divisor`, rounded down, and whether that was inexact. Saturates.
#[inline]
pub(crate) fn scale(value: u64, multiplier: u64, divisor: u64) -> (u64, bool) {
    match value.checked_mul(multiplier) {
        Some(product) => (product / divisor, product % divisor != 0),
        None => {
            let (product, divisor) = (
                u128::from(value) * u128::from(multiplier),
                u128::from(divisor),
            );
            u64::try_from(product / divisor)
                .map_or((u64::MAX, false), |q| (q, product % divisor != 0))
        }
    }
}

#[inline(never)]
pub(crate) fn scale_up(value: u64, multiplier: u64, divisor: u64) -> u64 {
    let (quotient, inexact) = scale(value, multiplier, divisor);
    quotient.saturating_add(inexact.into())
}

/// Divides by a number that stays the same, without the processor's slow instruction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Divisor {
    value: u64,
    reciprocal: u64,
}

impl Divisor {
    pub fn new(value: u64) -> Self {
        Self {
            value,
            reciprocal: u64::MAX / value,
        }
    }

    /// `value × multiplier` over this, rounded up. Saturates.
    #[inline(always)]
    pub fn scale_up(self, value: u64, multiplier: u64) -> u64 {
        let Some(product) = value.checked_mul(multiplier) else {
            return scale_up(value, multiplier, self.value);
        };
        // The reciprocal is rounded down, so this is the quotient or one less.
        let estimate = ((u128::from(product) * u128::from(self.reciprocal)) >> 64) as u64;
        let rest = product - estimate * self.value;
        estimate + u64::from(rest > 0) + u64::from(rest > self.value)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_division_at_every_edge() {
        let edges = || {
            (0..64).flat_map(|bit| {
                [
                    (1u64 << bit) - 1,
                    1 << bit,
                    (1 << bit) + 1,
                    u64::MAX >> bit,
                    125 << (bit % 57),
                ]
            })
        };
        for divisor in edges().filter(|&divisor| divisor > 0) {
            for value in edges().flat_map(|value| [value, value / divisor * divisor]) {
                for multiplier in [1, 32] {
                    let exact =
                        (u128::from(value) * u128::from(multiplier)).div_ceil(divisor.into());
                    assert_eq!(
                        Divisor::new(divisor).scale_up(value, multiplier),
                        u64::try_from(exact).unwrap_or(u64::MAX)
                    );
                }
            }
        }
    }
}
