//! Random numbers that a seed fixes for good.
//!
//! A library may change its streams, and the system's logarithm differs between machines. So this
//! uses only integers and the four operations that IEEE 754 makes exact.

use std::f64::consts::{LN_2, SQRT_2};

const FRACTION_BITS: u32 = 52;

/// SplitMix64.
pub struct Random(pub u64);

impl Random {
    #[inline]
    fn next(&mut self) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mixed = (self.0 ^ self.0 >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        let mixed = (mixed ^ mixed >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
        mixed ^ mixed >> 31
    }

    #[inline]
    pub fn below(&mut self, limit: usize) -> usize {
        ((u128::from(self.next()) * limit as u128) >> 64) as usize
    }

    /// Above 0, and at most 1.
    #[inline]
    pub fn fraction(&mut self) -> f64 {
        ((self.next() >> 11) + 1) as f64 / (1u64 << 53) as f64
    }

    /// With a mean of 1.
    #[inline]
    pub fn exponential(&mut self) -> f64 {
        -logarithm(self.fraction())
    }

    pub fn shuffle<T>(&mut self, items: &mut [T]) {
        for last in (1..items.len()).rev() {
            items.swap(last, self.below(last + 1));
        }
    }

    /// An output for each of two or more inputs, and for none of them its own.
    pub fn derangement(&mut self, ports: usize) -> Vec<usize> {
        let mut outputs: Vec<usize> = (0..ports).collect();
        while outputs
            .iter()
            .enumerate()
            .any(|(input, &output)| input == output)
        {
            self.shuffle(&mut outputs);
        }
        outputs
    }
}

/// The natural logarithm, to nine decimals, by the series of artanh.
#[inline]
fn logarithm(value: f64) -> f64 {
    // The value is 2^power × near_one, with near_one between √½ and √2.
    let power = ((value * SQRT_2).to_bits() >> FRACTION_BITS) as i64 - 1023;
    let near_one = f64::from_bits(value.to_bits().wrapping_add_signed(-power << FRACTION_BITS));
    let z = (near_one - 1.0) / (near_one + 1.0);
    let square = z * z;
    let series =
        1.0 + square * (1.0 / 3.0 + square * (0.2 + square * (1.0 / 7.0 + square * (1.0 / 9.0))));
    power as f64 * LN_2 + 2.0 * z * series
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_logarithm_is_close_to_the_systems() {
        let mut random = Random(1);
        let values = (0..10_000).map(|_| random.fraction());
        for value in values.chain([1.0, 0.5, SQRT_2 / 2.0, f64::EPSILON / 2.0]) {
            assert!((logarithm(value) - value.ln()).abs() < 1e-9, "{value}");
        }
    }
}
