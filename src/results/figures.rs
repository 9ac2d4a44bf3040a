//! Numbers rounded for people.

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
