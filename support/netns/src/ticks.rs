//! How busy the machine was while a test network ran.

use std::fs;

/// The time of all the machine's cores since boot.
#[derive(Clone, Copy)]
pub struct Ticks {
    all: u64,
    idle: u64,
    stolen: u64,
    cores: usize,
}

impl Ticks {
    pub fn now() -> Self {
        Self::parse(&fs::read_to_string("/proc/stat").unwrap_or_default())
    }

    fn parse(stat: &str) -> Self {
        let mut words = stat.split_whitespace().skip(1);
        let figures = [(); 8].map(|()| words.next().and_then(|it| it.parse().ok()).unwrap_or(0));
        let [_, _, _, idle, waiting, _, _, stolen] = figures;
        let lines = stat.lines().filter(|line| line.starts_with("cpu"));
        Self {
            all: figures.iter().sum(),
            idle: idle + waiting,
            stolen,
            cores: lines.skip(1).count(),
        }
    }

    fn share_since(self, earlier: Self, part: fn(Self) -> u64) -> f64 {
        let all = self.all.saturating_sub(earlier.all).max(1);
        part(self).saturating_sub(part(earlier)) as f64 / all as f64
    }

    pub fn cores_busy_since(self, earlier: Self) -> f64 {
        self.cores as f64 * self.share_since(earlier, |it| it.all - it.idle - it.stolen)
    }

    /// The share of the time that a hypervisor gave to others.
    pub fn stolen_since(self, earlier: Self) -> f64 {
        self.share_since(earlier, |it| it.stolen)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stolen_and_idle_time_are_not_busy() {
        let before = Ticks::parse("cpu  10 0 10 70 0 0 0 10 5 0\ncpu0 1\ncpu1 1\nintr 9");
        let after = Ticks::parse("cpu  35 0 30 90 5 0 5 35 30 0\ncpu0 2\ncpu1 2\nintr 9");
        assert_eq!(after.cores_busy_since(before), 1.0);
        assert_eq!(after.stolen_since(before), 0.25);
    }
}
