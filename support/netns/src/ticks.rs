//! How busy the machine was while a test network ran.

use std::fs;

/// The time of one core since boot, or of all the machine's.
#[derive(Clone, Copy, Default)]
pub struct Ticks {
    all: u64,
    idle: u64,
    kernel: u64,
    stolen: u64,
    cores: usize,
}

impl Ticks {
    pub fn now() -> Self {
        Self::of_machine(&read_stat())
    }

    /// The machine's, and from the same reading those of each of these cores that is online.
    pub fn now_with_cores(cores: &[usize]) -> (Self, Vec<Self>) {
        let stat = read_stat();
        let of_core = |core| Self::parse(&stat, &format!("cpu{core} "));
        (
            Self::of_machine(&stat),
            cores.iter().filter_map(of_core).collect(),
        )
    }

    fn of_machine(stat: &str) -> Self {
        let lines = stat.lines().filter(|line| line.starts_with("cpu"));
        Self {
            cores: lines.skip(1).count(),
            ..Self::parse(stat, "cpu ").unwrap_or_default()
        }
    }

    fn parse(stat: &str, label: &str) -> Option<Self> {
        let line = stat.lines().find_map(|line| line.strip_prefix(label))?;
        let mut words = line.split_whitespace();
        let figures = [(); 8].map(|()| words.next().and_then(|it| it.parse().ok()).unwrap_or(0));
        let [_, _, system, idle, waiting, interrupts, softirqs, stolen] = figures;
        Some(Self {
            all: figures.iter().sum(),
            idle: idle + waiting,
            kernel: system + interrupts + softirqs,
            stolen,
            cores: 1,
        })
    }

    fn share_since(self, earlier: Self, part: fn(Self) -> u64) -> f64 {
        let all = self.all.saturating_sub(earlier.all).max(1);
        part(self).saturating_sub(part(earlier)) as f64 / all as f64
    }

    pub fn cores_busy_since(self, earlier: Self) -> f64 {
        self.cores as f64 * self.share_since(earlier, |it| it.all - it.idle - it.stolen)
    }

    pub fn idle_since(self, earlier: Self) -> f64 {
        self.share_since(earlier, |it| it.idle)
    }

    pub fn kernel_since(self, earlier: Self) -> f64 {
        self.share_since(earlier, |it| it.kernel)
    }

    /// The share of the time that a hypervisor gave to others.
    pub fn stolen_since(self, earlier: Self) -> f64 {
        self.share_since(earlier, |it| it.stolen)
    }
}

fn read_stat() -> String {
    fs::read_to_string("/proc/stat").unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stolen_and_idle_time_are_not_busy() {
        let before = Ticks::of_machine("cpu  10 0 10 70 0 0 0 10 5 0\ncpu0 1\ncpu1 1\nintr 9");
        let after = Ticks::of_machine("cpu  35 0 30 90 5 0 5 35 30 0\ncpu0 2\ncpu1 2\nintr 9");
        assert_eq!(after.cores_busy_since(before), 1.0);
        assert_eq!(after.stolen_since(before), 0.25);
    }

    #[test]
    fn a_core_is_not_taken_for_one_whose_number_starts_alike() {
        let stat = "cpu  1\ncpu10 0 0 0 100\ncpu1 10 0 30 20 0 0 40 0";
        let core = Ticks::parse(stat, "cpu1 ").unwrap();
        let since_boot =
            [Ticks::idle_since, Ticks::kernel_since].map(|of| of(core, Ticks::default()));
        assert_eq!(since_boot, [0.2, 0.7]);
    }
}
