//! The parsers of settings' values, with their limits. Each error has its cure, and no place yet.

use std::fmt::Display;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::path::PathBuf;

use ipnet::IpNet;

use crate::text::{nearest, quote};
use crate::units::{
    Amount, LineQueue, Picos, Rate, Ratio, parse_amount, parse_count, parse_duration, parse_rate,
    parse_ratio,
};

const MIN_RATE: Rate = Rate(1000);
const DEFAULT_METRICS: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 9464);

pub(crate) trait Parser<T>: Fn(&str) -> Result<T, String> {}

impl<T, F: Fn(&str) -> Result<T, String>> Parser<T> for F {}

/// Refuses a value outside its range, or too large for its type.
fn within<T>(text: &str, value: impl TryInto<T>, least: T, most: T) -> Result<T, String>
where
    T: PartialOrd + Display,
{
    match value.try_into() {
        Ok(value) if least <= value && value <= most => Ok(value),
        _ => Err(format!(
            "{} is out of range; choose {least} to {most}",
            quote(text)
        )),
    }
}

pub(crate) fn count<T>(least: T, most: T) -> impl Parser<T>
where
    T: TryFrom<u64> + PartialOrd + Display + Copy,
{
    move |text: &str| within(text, parse_count(text)?, least, most)
}

pub(crate) fn duration(least: u64, most: u64) -> impl Parser<Picos> {
    move |text: &str| within(text, parse_duration(text)?, Picos(least), Picos(most))
}

pub(crate) fn line_queue(most_packets: usize, longest: u64) -> impl Parser<LineQueue> {
    move |text: &str| match (parse_count(text), parse_duration(text)) {
        (Ok(_), _) => count(1, most_packets)(text).map(LineQueue::Packets),
        (_, Ok(_)) => duration(0, longest)(text).map(LineQueue::Time),
        _ => Err(format!(
            r#"{} is neither a number of packets, like 100, nor a time, like "2ms""#,
            quote(text)
        )),
    }
}

pub(crate) fn rate(most: Rate) -> impl Parser<Rate> {
    move |text: &str| within(text, parse_rate(text)?, MIN_RATE, most)
}

pub(crate) fn factor(most: u32) -> impl Parser<Ratio> {
    move |text: &str| {
        let ratio = parse_ratio(text)?;
        within(text, ratio.to_f64(), 1.0, f64::from(most)).map(|_| ratio)
    }
}

pub(crate) fn bytes(least: u32, most: u32) -> impl Parser<u32> {
    move |text: &str| match parse_amount(text)? {
        Amount::Bytes(bytes) => within(text, bytes, least, most),
        _ => Err("give it in bytes, like 64".to_owned()),
    }
}

pub(crate) fn positive_amount(text: &str) -> Result<Amount, String> {
    match parse_amount(text)? {
        amount if amount.cells(1) == 0 => Err("0 would drop every packet; raise it".to_owned()),
        amount => Ok(amount),
    }
}

pub(crate) fn any_text(text: &str) -> Result<String, String> {
    Ok(text.to_owned())
}

pub(crate) fn lower_case(text: &str) -> Result<String, String> {
    Ok(text.trim().to_lowercase())
}

pub(crate) fn one_of<T: Copy>(choices: &[(&str, T)]) -> impl Parser<T> {
    move |text: &str| {
        let word = text.trim().to_lowercase().replace('-', "_");
        let found = choices.iter().find(|(name, _)| *name == word);
        found.map(|choice| choice.1).ok_or_else(|| {
            let names: Vec<_> = choices.iter().map(|choice| choice.0).collect();
            let names = names.join(", ");
            format!("{} is not known; choose one of {names}", quote(text))
        })
    }
}

/// Names end up on terminals and in system calls, so they hold no control characters.
pub(crate) fn printable(longest: usize) -> impl Parser<String> {
    move |text: &str| {
        if text.is_empty() || text.len() > longest || text.contains(char::is_control) {
            return Err(format!(
                "{} must be 1 to {longest} bytes long, with no control characters",
                quote(text)
            ));
        }
        Ok(text.to_owned())
    }
}

/// `true` and `false` name no path.
pub(crate) fn socket_path(longest: usize) -> impl Parser<Option<PathBuf>> {
    move |text: &str| match text {
        "true" | "false" => Ok(None),
        path => printable(longest)(path).map(|path| Some(path.into())),
    }
}

pub(crate) fn port_named(names: &[&str]) -> impl Parser<usize> {
    |text: &str| {
        names.iter().position(|name| *name == text).ok_or_else(|| {
            let closest = quote(nearest(text, names.iter().copied()).unwrap_or_default());
            format!("no port is named {}; did you mean {closest}?", quote(text))
        })
    }
}

pub(crate) fn metrics_address(text: &str) -> Result<Option<SocketAddr>, String> {
    let text = text.trim();
    let port = text.strip_prefix("localhost:").or(text.strip_prefix(':'));
    match (text, port.unwrap_or(text).parse()) {
        ("false", _) => Ok(None),
        ("true", _) => Ok(Some(DEFAULT_METRICS)),
        (_, Ok(port)) => Ok(Some(SocketAddr::new(DEFAULT_METRICS.ip(), port))),
        _ => text.parse().map(Some).map_err(|_| {
            let text = quote(text);
            format!("{text} is not true, a port, or like \"{DEFAULT_METRICS}\"")
        }),
    }
}

pub(crate) fn prefix(text: &str) -> Result<IpNet, String> {
    let (text, shown) = (text.trim(), quote(text.trim()));
    let prefix = text
        .parse::<IpNet>()
        .or_else(|_| text.parse::<IpAddr>().map(IpNet::from))
        .map_err(|_| format!(r#"{shown} is not a prefix like "198.18.1.0/24" or "2001:2::/48""#))?;
    let (network, host) = (prefix.trunc(), IpNet::from(prefix.addr()));
    if prefix != network {
        return Err(format!(
            r#"{shown} has bits set past its length; write "{network}" or "{host}""#
        ));
    }
    Ok(prefix)
}

pub(crate) fn mac_address(text: &str) -> Result<[u8; 6], String> {
    let (digits, shown) = (text.trim().replace([':', '-', '.'], ""), quote(text));
    u64::from_str_radix(&digits, 16)
        .ok()
        .filter(|_| digits.len() == 12 && !digits.starts_with('+'))
        .and_then(|number| number.to_be_bytes()[2..].try_into().ok())
        .ok_or_else(|| format!(r#"{shown} is not an address like "02:00:00:00:00:01""#))
}
