//! Reads a summary, and refuses one that could not be drawn truthfully.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read};
use std::path::Path;

use optiq_config::{Config, MAX_PORTS, text};
use optiq_control::Demand;
use serde::Deserialize;
use serde::de::IgnoredAny;

use crate::failure::bad_input;
use crate::results::{NetworkSummary, Summary};

/// Twice what 1,024 ports with every VOQ in use come to.
const MAX_BYTES: u64 = 192 << 20;
const FOREIGN: &str = "this is not an optiq summary; give the JSON file that `optiq run` or \
                       `optiq simulate` writes with --summary";

pub fn read(path: &Path) -> anyhow::Result<Summary> {
    let (name, text) = if path == Path::new("-") {
        ("standard input".into(), read_object(io::stdin()))
    } else {
        (
            path.to_string_lossy(),
            File::open(path).and_then(read_object),
        )
    };
    let text = text.map_err(|error| bad_input(format!("cannot read {name}: {error}")))?;
    parse(&text).map_err(|why| bad_input(format!("{name}: {why}")))
}

/// Stops early at what is no JSON object, such as a packet log of gigabytes.
fn read_object(source: impl Read) -> io::Result<String> {
    let mut source = BufReader::new(text::decode(source)?);
    let start = source.fill_buf()?;
    if !matches!(start.trim_ascii_start(), [] | [b'{', ..]) {
        return Ok(String::from_utf8_lossy(start).into_owned());
    }
    let mut bytes = Vec::new();
    if source.take(MAX_BYTES + 1).read_to_end(&mut bytes)? as u64 > MAX_BYTES {
        let why = format!("it is larger than the limit of {} MiB", MAX_BYTES >> 20);
        return Err(io::Error::other(why));
    }
    // A guess at a code page could change the names in the settings.
    String::from_utf8(bytes).map_err(|error| io::Error::other(format!("{error}; save it as UTF-8")))
}

/// What every format has.
#[derive(Deserialize)]
struct Heading {
    format: u32,
    version: String,
}

/// [`Summary`] takes a missing field for zero, which here would be shown as a result.
#[derive(Deserialize)]
#[expect(dead_code)]
struct Required {
    mode: IgnoredAny,
    elapsed_ns: IgnoredAny,
    frames: IgnoredAny,
    delay_ns: IgnoredAny,
    lateness_ns: IgnoredAny,
    warnings: IgnoredAny,
    model: IgnoredAny,
    voqs: IgnoredAny,
    history: IgnoredAny,
}

fn parse(text: &str) -> Result<Summary, String> {
    let damaged = |why: &dyn std::fmt::Display| {
        let why: String = why.to_string().chars().take(300).collect();
        format!("the summary is damaged: {why}; use the file as optiq wrote it")
    };
    if text.trim().is_empty() {
        return Err("it is empty; a switch writes its summary when it stops".to_owned());
    }
    let heading: Heading = serde_json::from_str(text).map_err(|error| {
        if error.is_data() || !text.trim_start().starts_with('{') {
            FOREIGN.to_owned()
        } else {
            damaged(&error)
        }
    })?;
    if heading.format != Summary::FORMAT {
        return Err(format!(
            "this summary has format {}, from optiq {}, and this program reads format {}; use that \
             version of optiq or a newer one",
            heading.format,
            text::quote(&heading.version),
            Summary::FORMAT
        ));
    }
    serde_json::from_str::<Required>(text).map_err(|error| damaged(&error))?;
    let summary = serde_json::from_str(text).map_err(|error| damaged(&error))?;
    check(&summary).map_err(|why| damaged(&why))?;
    Ok(summary)
}

fn is_whole(network: &NetworkSummary, ports: usize) -> bool {
    let &NetworkSummary { nodes, uplinks, .. } = network;
    let is_row =
        |row: &Vec<i32>| row.len() == nodes * uplinks && row.iter().all(|&it| it < nodes as i32);
    (1..=ports).contains(&nodes)
        && uplinks > 0
        && network.uplink_use.len() == nodes
        && network.uplink_use.iter().all(|it| it.len() == uplinks)
        && network.schedule.iter().all(is_row)
}

fn check(summary: &Summary) -> Result<(), &'static str> {
    let require = |holds: bool, fault| holds.then_some(()).ok_or(fault);
    let ports = summary.ports.len();
    require(
        (1..=MAX_PORTS).contains(&ports),
        "`ports` must list 1 to 1,024 ports",
    )?;
    let exist = |input: u16, output: u16| usize::from(input.max(output)) < ports;
    require(
        summary.voqs.iter().all(|voq| exist(voq.input, voq.output)),
        "`voqs` names a port that `ports` lacks",
    )?;
    require(
        (summary.network.as_ref()).is_none_or(|network| is_whole(network, ports)),
        "`network` has lists that do not agree with its size",
    )?;
    let exist =
        |input: u16, output: u16| usize::from(input.max(output)) < summary.scheduled_ports();
    for frame in &summary.sample_frames {
        let demand = frame.demand.iter();
        let mut circuits = frame.configurations.iter().flat_map(|each| &each.circuits);
        require(
            demand.clone().all(|entry| exist(entry.0, entry.1))
                && circuits.all(|c| exist(c.0, c.1)),
            "`sample_frames` names a port that `ports` lacks",
        )?;
        require(
            demand.clone().all(|entry| entry.2 <= Demand::MAX_ENTRY.0),
            "`sample_frames` has more cells than a VOQ can hold",
        )?;
    }
    let mut parts = summary
        .dropped
        .values()
        .chain([&summary.sent, &summary.queued]);
    require(
        parts.try_fold(0, |sum: u64, part| sum.checked_add(*part)) == Some(summary.received),
        "`sent`, `dropped` and `queued` do not add up to `received`",
    )?;
    let history = &summary.history;
    require(
        history.sent_bytes.len() == history.dropped.len() && history.bin_ns > 0,
        "`history` has bins of no width, or lists of different lengths",
    )?;
    require(
        [&summary.delay_ns.spread, &summary.lateness_ns]
            .iter()
            .all(|spread| spread.percentiles.len() == 101),
        "`percentiles` must run from the 0th to the 100th",
    )?;
    require(
        summary.cell_size() > 0 && Config::json_to_toml(&summary.settings).is_ok(),
        "`settings` is not a configuration",
    )
}
