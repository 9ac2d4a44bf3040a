//! A user's time-flow table.

use std::collections::HashMap;

use crate::error::{ConfigError, Result};
use crate::fixed::lines;
use crate::text::quote;
use crate::units::parse_count;

const COLUMNS: [&str; 5] = [
    "node",
    "destination",
    "arrival_slice",
    "uplink",
    "send_slice",
];

/// What a node does with the packets for one destination that come in one slice.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TimeFlow {
    pub line: usize,
    pub node: usize,
    pub destination: usize,
    /// `None` is any.
    pub arrival_slice: Option<u64>,
    pub uplink: usize,
    pub send_slice: u64,
}

/// Its slices have not been checked against the schedule.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct TimeFlowTable {
    pub entries: Vec<TimeFlow>,
    /// As the user gave it, so that the run can be repeated.
    pub text: String,
    /// Its file or key, for messages.
    pub origin: String,
}

impl TimeFlowTable {
    pub(crate) fn parse(
        text: String,
        origin: String,
        nodes: usize,
        uplinks: usize,
    ) -> Result<Self> {
        let rows = lines(&text).into_iter();
        let rows = rows.map(|(line, text)| (line, cells(text)));
        let mut rows = rows.filter(|(_, cells)| cells.iter().any(|cell| !cell.is_empty()));
        // A title may stand above the heading. With no heading the columns are in their usual order.
        let (mut places, mut width) = ([0, 1, 2, 3, 4], COLUMNS.len());
        if let Some((line, heading)) = rows.clone().find(|(_, cells)| is_heading(cells)) {
            places = find_columns(&heading).map_err(|why| ConfigError::at(Some(line), why))?;
            width = heading.len();
            let is_entry = |cells: &[&str]| cells.iter().all(|cell| is_value(cell));
            if let Some((above, _)) = rows.find(|(it, cells)| *it == line || is_entry(cells))
                && above != line
            {
                let why = format!("this entry is above the heading on line {line}; move it down");
                return Err(ConfigError::at(Some(above), why));
            }
        }

        let (mut entries, mut seen) = (Vec::new(), HashMap::new());
        for (line, cells) in rows {
            let refuse = |why| ConfigError::at(Some(line), why);
            if cells.iter().skip(width).any(|cell| !cell.is_empty()) {
                let why = format!(
                    "this row has more than {width} values; name every column in a heading"
                );
                return Err(refuse(why));
            }
            let cells = places.map(|place| cells.get(place).copied().unwrap_or_default());
            let entry = entry(line, cells, nodes, uplinks).map_err(refuse)?;
            let key = (entry.node, entry.destination, entry.arrival_slice);
            if let Some(earlier) = seen.insert(key, line) {
                return Err(refuse(format!(
                    "line {earlier} has the same node, destination and arrival_slice; remove one"
                )));
            }
            entries.push(entry);
        }
        if entries.is_empty() {
            let why = format!("the table has no entries; give {}", COLUMNS.join(","));
            return Err(ConfigError::at(None, why));
        }
        Ok(Self {
            entries,
            text,
            origin,
        })
    }
}

fn cells(line: &str) -> Vec<&str> {
    let cells: Vec<&str> = match [';', '\t', ',', '|'].iter().find(|&&it| line.contains(it)) {
        Some(&separator) => line.split(separator).collect(),
        None => line.split_whitespace().collect(),
    };
    let is_padding = |c: char| c.is_whitespace() || c == '"' || c == '\'';
    (cells.into_iter().map(|cell| cell.trim_matches(is_padding))).collect()
}

fn is_value(cell: &str) -> bool {
    cell.is_empty() || cell == "*" || parse_count(cell).is_ok()
}

fn names(cell: &str, column: &str) -> bool {
    let letters = |text: &str| text.to_lowercase().replace([' ', '_', '-'], "");
    !cell.starts_with(|c: char| c.is_ascii_digit()) && letters(cell) == letters(column)
}

fn is_heading(cells: &[&str]) -> bool {
    cells.len() > 1 && (cells.iter()).any(|cell| COLUMNS.iter().any(|column| names(cell, column)))
}

fn find_columns(heading: &[&str]) -> Result<[usize; 5], String> {
    let mut places = [0; COLUMNS.len()];
    for (place, column) in places.iter_mut().zip(COLUMNS) {
        let mut found = (0..heading.len()).filter(|&it| names(heading[it], column));
        *place = found
            .next()
            .filter(|_| found.next().is_none())
            .ok_or_else(|| {
                let all = COLUMNS.join(",");
                format!("the heading must name the column `{column}` once; write {all}")
            })?;
    }
    Ok(places)
}

fn entry(line: usize, cells: [&str; 5], nodes: usize, uplinks: usize) -> Result<TimeFlow, String> {
    let number = |column: usize| {
        parse_count(cells[column]).map_err(|_| {
            let (name, cell, all) = (COLUMNS[column], quote(cells[column]), COLUMNS.join(","));
            format!("{name} {cell} is not a whole number; give {all}, with * for any arrival_slice")
        })
    };
    let below = |column: usize, count: usize| match number(column)? {
        value if value < count as u64 => Ok(value as usize),
        value => Err(format!(
            "there is no {} {value}; choose 0 to {}",
            COLUMNS[column],
            count - 1
        )),
    };
    Ok(TimeFlow {
        line,
        node: below(0, nodes)?,
        destination: below(1, nodes)?,
        arrival_slice: (cells[2] != "*").then(|| number(2)).transpose()?,
        uplink: below(3, uplinks)?,
        send_slice: number(4)?,
    })
}
