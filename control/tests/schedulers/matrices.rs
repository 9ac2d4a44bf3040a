//! Seeded demand matrices, for tests and benchmarks.

use std::ops::RangeInclusive;

use optiq_control::Demand;

/// SplitMix64, so that the matrices never change with a crate's version.
pub struct Matrices(pub u64);

impl Matrices {
    fn draw(&mut self, range: RangeInclusive<u64>) -> u64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9_7f4a_7c15);
        let mut bits = self.0;
        bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
        bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
        range.start() + (bits ^ (bits >> 31)) % (range.end() - range.start() + 1)
    }

    /// All-to-all demand, with each entry off the diagonal drawn evenly from `range`.
    pub fn uniform(&mut self, ports: usize, range: RangeInclusive<u64>) -> Demand {
        matrix(ports, |input, output| {
            self.draw(range.clone()) * u64::from(input != output)
        })
    }

    /// The gravity model of backbones: each entry is near the product of its ports' sizes.
    pub fn gravity(&mut self, ports: usize) -> Demand {
        let sizes: Vec<u64> = (0..ports).map(|_| self.draw(2..=12).pow(2)).collect();
        matrix(ports, |input, output| {
            sizes[input] * sizes[output] * self.draw(20..=100) * u64::from(input != output)
        })
    }

    /// A sum of permutations: 4 that carry 70% of each line's 12,000 cells and 12 that carry 30%.
    pub fn skewed(&mut self, ports: usize) -> Demand {
        self.permutations(ports, [2_100; 4].into_iter().chain([300; 12]))
    }

    /// A sum of so many permutations, each of 1 to 1,000 cells.
    pub fn permutation_sum(&mut self, ports: usize, count: usize) -> Demand {
        let weights: Vec<u64> = (0..count).map(|_| self.draw(1..=1_000)).collect();
        self.permutations(ports, weights.into_iter())
    }

    fn permutations(&mut self, ports: usize, weights: impl Iterator<Item = u64>) -> Demand {
        let mut rows = vec![vec![0; ports]; ports];
        let mut outputs: Vec<usize> = (0..ports).collect();
        for cells in weights {
            for input in (0..ports).rev() {
                outputs.swap(input, self.draw(0..=input as u64) as usize);
                rows[input][outputs[input]] += cells;
            }
        }
        matrix(ports, |input, output| rows[input][output])
    }

    /// Four groups of ports, with about 1,000 cells within a group and 50 between groups.
    fn blocks(&mut self, ports: usize) -> Demand {
        matrix(ports, |input, output| {
            match 4 * input / ports == 4 * output / ports {
                true => self.draw(900..=1_100) * u64::from(input != output),
                false => self.draw(40..=60),
            }
        })
    }

    /// About six entries of 1 to 1,000 a line.
    fn sparse(&mut self, ports: usize) -> Demand {
        matrix(ports, |_, _| {
            self.draw(1..=1_000) * u64::from(self.draw(1..=ports as u64) <= 6)
        })
    }

    /// Pareto entries of shape 1, from 10 to 100,000.
    fn heavy_tailed(&mut self, ports: usize) -> Demand {
        matrix(ports, |input, output| {
            100_000 / self.draw(1..=10_000) * u64::from(input != output)
        })
    }
}

type Kind = (&'static str, fn(&mut Matrices, usize) -> Demand);

/// The kinds of demand on which no scheduler may have a cliff.
pub const KINDS: [Kind; 5] = [
    ("all-to-all", |m, ports| m.uniform(ports, 100..=100)),
    ("permutation sum", |m, ports| m.permutation_sum(ports, 12)),
    ("blocks", Matrices::blocks),
    ("sparse", Matrices::sparse),
    ("heavy-tailed", Matrices::heavy_tailed),
];

pub fn matrix(ports: usize, mut entry: impl FnMut(usize, usize) -> u64) -> Demand {
    let row = |input| (0..ports).map(|output| entry(input, output)).collect();
    let rows: Vec<Vec<u64>> = (0..ports).map(row).collect();
    Demand::from_rows(&rows).unwrap()
}
