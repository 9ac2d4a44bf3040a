//! The summary for people.

use std::fmt;

use super::summary::Spread;
use super::{Mode, Summary};

/// A value to three figures, in the largest of `units` that it fills.
fn rounded(value: u64, units: &[&str]) -> String {
    let (mut value, mut unit) = (value as f64, 0);
    while value >= 999.5 && unit + 1 < units.len() {
        (value, unit) = (value / 1000.0, unit + 1);
    }
    let decimals = match value {
        _ if unit == 0 => 0,
        100.0.. => 0,
        10.0.. => 1,
        _ => 2,
    };
    format!("{value:.decimals$} {}", units[unit])
}

pub fn nanos(ns: u64) -> String {
    rounded(ns, &["ns", "µs", "ms", "s"])
}

pub fn bytes(count: u64) -> String {
    rounded(count, &["B", "kB", "MB", "GB", "TB"])
}

pub fn bit_rate(per_second: u64) -> String {
    rounded(per_second, &["b/s", "kb/s", "Mb/s", "Gb/s", "Tb/s"])
}

/// A number in at most four characters.
pub fn short(number: u64) -> String {
    let (mut value, mut prefixes) = (number as f64, "kMGTPE".chars());
    let mut prefix = None;
    while value >= 999.5 {
        (value, prefix) = (value / 1000.0, prefixes.next());
    }
    match prefix {
        None => number.to_string(),
        Some(prefix) if value < 9.95 => format!("{value:.1}{prefix}"),
        Some(prefix) => format!("{value:.0}{prefix}"),
    }
}

impl fmt::Display for Spread {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "p50 {}, p99 {}, max {}",
            nanos(self.p50),
            nanos(self.p99),
            nanos(self.max)
        )
    }
}

/// A table of more ports than this is left to the JSON.
const MOST_LISTED_PORTS: usize = 64;

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (frames, delay) = (&self.frames, &self.delay_ns);
        if let Some(name) = &self.own_scheduler {
            writeln!(f, "scheduler {name}")?;
        }
        writeln!(
            f,
            "time      {}: {} frames, {} busy, {} overloaded",
            nanos(self.elapsed_ns),
            frames.total,
            frames.busy,
            frames.overloaded
        )?;
        writeln!(
            f,
            "packets   {} received ({} flood copies), {} sent, {} dropped, {} queued",
            self.received,
            self.flood_copies,
            self.sent,
            self.total_dropped(),
            self.queued
        )?;
        for (reason, count) in self.dropped.iter().filter(|(_, count)| **count > 0) {
            writeln!(f, "dropped   {count} {reason}")?;
        }
        if self.ecn_marked > 0 {
            writeln!(f, "marked    {} with ECN", self.ecn_marked)?;
        }
        if self.paths.packet_switch.cells > 0 {
            writeln!(
                f,
                "paths     {} cells by circuit, {} by the packet switch",
                self.paths.circuit.cells, self.paths.packet_switch.cells
            )?;
        }
        if self.sent > 0 {
            writeln!(
                f,
                "delay     {}; {} packets at or over the bound of {}",
                delay.spread,
                delay.over_bound,
                nanos(delay.bound)
            )?;
            if self.mode == Mode::Live {
                writeln!(f, "lateness  {}", self.lateness_ns)?;
            }
        }
        if self.ports.len() <= MOST_LISTED_PORTS {
            let width = self
                .ports
                .iter()
                .map(|port| port.name.chars().count())
                .fold(4, usize::max);
            writeln!(
                f,
                "\n{:width$} {:>12} {:>12} {:>10}",
                "port", "received", "sent", "dropped"
            )?;
            for port in &self.ports {
                let dropped: u64 = port.dropped.values().sum();
                write!(
                    f,
                    "{:width$} {:>12} {:>12} {dropped:>10}",
                    port.name, port.received, port.sent
                )?;
                if let Some(driver) = &port.driver {
                    write!(
                        f,
                        "  {driver}{}",
                        if port.link_up == Some(false) {
                            ", link down"
                        } else {
                            ""
                        }
                    )?;
                }
                writeln!(f)?;
            }
        }
        self.warnings
            .iter()
            .try_for_each(|warning| writeln!(f, "\nwarning: {warning}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_frame_just_under_a_millisecond_reads_as_one() {
        assert_eq!([999_499, 999_936].map(nanos), ["999 µs", "1.00 ms"]);
    }

    #[test]
    fn short_numbers_round_into_the_next_prefix() {
        let shown = [0, 999, 1000, 9_949, 9_950, 999_499, 999_500, u64::MAX].map(short);
        assert_eq!(
            shown,
            ["0", "999", "1.0k", "9.9k", "10k", "999k", "1.0M", "18E"]
        );
    }
}
