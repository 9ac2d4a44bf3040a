//! A log-linear histogram that can be read while it is written, which `hdrhistogram` cannot.

use std::collections::BTreeMap;

use super::counter::Counter;

/// Values from 2 to this power share the last bucket. In nanoseconds it is 18 minutes.
const RANGE_BITS: u32 = 40;

/// Keeps the first `BITS + 1` bits of each value.
#[derive(Debug)]
pub(crate) struct Histogram<const BITS: u32> {
    buckets: Box<[Counter]>,
    max: Counter,
    sum: Counter,
}

impl<const BITS: u32> Histogram<BITS> {
    pub fn new() -> Self {
        Self {
            buckets: (0..=Self::bucket(u64::MAX))
                .map(|_| Counter::default())
                .collect(),
            max: Counter::default(),
            sum: Counter::default(),
        }
    }

    #[inline]
    fn bucket(value: u64) -> usize {
        let value = value.min((1 << RANGE_BITS) - 1);
        let shift = (value | 1 << BITS).ilog2() - BITS;
        ((u64::from(shift) << BITS) + (value >> shift)) as usize
    }

    fn largest_in(bucket: usize) -> u64 {
        let shift = (bucket as u64 >> BITS).saturating_sub(1);
        ((bucket as u64 - (shift << BITS) + 1) << shift) - 1
    }

    /// Records one value so many times.
    #[inline]
    pub fn record(&self, value: u64, times: u64) {
        if times > 0 {
            self.max.raise(value);
            self.sum.add(value.wrapping_mul(times));
            self.buckets[Self::bucket(value)].add(times);
        }
    }

    /// A burst's values often share one bucket. If not, no branch depends on any of them.
    #[inline(always)]
    pub fn record_all(&self, values: &[u64]) {
        let (mut least, mut most, mut sum) = (u64::MAX, 0, 0u64);
        for &value in values {
            (least, most, sum) = (least.min(value), most.max(value), sum.wrapping_add(value));
        }
        self.max.raise(most);
        self.sum.add(sum);
        if Self::bucket(least) == Self::bucket(most) {
            return self.buckets[Self::bucket(most)].add(values.len() as u64);
        }
        (values.iter()).for_each(|&value| self.buckets[Self::bucket(value)].add(1));
    }

    #[inline]
    pub fn max(&self) -> u64 {
        self.max.get()
    }

    /// How many values [`Self::add_to`] would give as more than `limit`.
    pub fn count_over(&self, limit: u64) -> u64 {
        let buckets = match self.max() {
            max if max > limit => &self.buckets[Self::bucket(limit + 1)..=Self::bucket(max)],
            _ => &[],
        };
        buckets.iter().map(Counter::get).sum()
    }

    /// Adds the values to a distribution, each as `convert` gives it.
    pub fn add_to(&self, distribution: &mut Distribution, convert: impl Fn(u64) -> u64) {
        let (max, mut total) = (self.max(), 0);
        let last = Self::bucket(max);
        for (bucket, counter) in self.buckets[..=last].iter().enumerate() {
            let count = counter.get();
            if count > 0 {
                let value = if bucket == last {
                    max
                } else {
                    Self::largest_in(bucket)
                };
                *distribution.counts.entry(convert(value)).or_default() += count;
                total += count;
            }
        }
        if total > 0 {
            // `convert` is linear but for rounding, which a large argument makes negligible.
            let slope = (convert(1 << 30) - convert(0)) as f64 / f64::from(1 << 30);
            distribution.sum += self.sum.get() as f64 * slope + total as f64 * convert(0) as f64;
        }
    }
}

/// A histogram as it was read. Values are rounded up to their buckets, so it never flatters.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Distribution {
    counts: BTreeMap<u64, u64>,
    sum: f64,
}

impl Distribution {
    pub fn count(&self) -> u64 {
        self.counts.values().sum()
    }

    pub fn sum(&self) -> f64 {
        self.sum
    }

    pub fn mean(&self) -> u64 {
        (self.sum / self.count().max(1) as f64).round() as u64
    }

    pub fn max(&self) -> u64 {
        self.counts.last_key_value().map_or(0, |(value, _)| *value)
    }

    /// The least value that so many percent of all do not exceed. 0 if there are none.
    pub fn percentile(&self, percent: f64) -> u64 {
        let rank = (self.count() as f64 * percent / 100.0).ceil() as u64;
        let mut seen = 0;
        let reached = self.counts.iter().find(|(_, count)| {
            seen += *count;
            seen >= rank
        });
        reached.map_or(0, |(value, _)| *value)
    }

    /// How many values are at most `limit`.
    pub fn count_up_to(&self, limit: u64) -> u64 {
        self.counts.range(..=limit).map(|(_, count)| count).sum()
    }

    /// Makes the largest value exactly `max`, which conversion may have missed by its rounding.
    pub(super) fn set_max(&mut self, max: u64) {
        let above = self.counts.split_off(&max);
        let count = match above.values().sum() {
            0 => self.counts.pop_last().map(|(_, count)| count),
            count => Some(count),
        };
        self.counts.extend(count.map(|count| (max, count)));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn percentiles_are_never_low_and_under_one_percent_high() {
        let mut random = fastrand::Rng::with_seed(2);
        let mut values: Vec<u64> = (0..5000)
            .map(|_| random.u64(..) >> random.u32(24..64))
            .collect();
        let histogram = Histogram::<7>::new();
        values[..1000]
            .iter()
            .for_each(|&it| histogram.record(it, 1));
        histogram.record_all(&values[1000..2000]);
        // Neighbours in order often share their bucket.
        values[2000..].sort_unstable();
        values[2000..]
            .chunks(2)
            .for_each(|pair| histogram.record_all(pair));
        values.sort_unstable();
        let mut distribution = Distribution::default();
        histogram.add_to(&mut distribution, |value| value);
        for percent in 1..=100 {
            let (exact, read) = (
                values[percent * 50 - 1],
                distribution.percentile(percent as f64),
            );
            assert!(
                (exact..=exact + exact / 128).contains(&read),
                "{percent}: {exact} read as {read}"
            );
        }
        for limit in [0, 1000, values[2500], values[4999]] {
            let over = 5000 - distribution.count_up_to(limit);
            assert_eq!(histogram.count_over(limit), over, "{limit}");
        }
        assert_eq!(distribution.max(), values[4999]);
        assert_eq!(distribution.sum(), values.iter().sum::<u64>() as f64);
    }
}
