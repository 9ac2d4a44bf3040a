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

/// With commas between the thousands.
pub fn count(number: u64) -> String {
    match number {
        ..1000 => number.to_string(),
        _ => format!("{},{:03}", count(number / 1000), number % 1000),
    }
}

/// Never rounded to none or all, unless it is.
pub fn percent(part: u64, whole: u64) -> String {
    match 100.0 * part as f64 / whole.max(1) as f64 {
        0.0 => "0%".to_owned(),
        ..0.01 => "under 0.01%".to_owned(),
        99.99.. if part < whole => "over 99.99%".to_owned(),
        share => format!("{share:.2}%"),
    }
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
    fn thousands_are_set_off() {
        assert_eq!([0, 999, 1_002_030].map(count), ["0", "999", "1,002,030"]);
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
