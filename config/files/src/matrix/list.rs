//! Lists with a source, a destination and a size on each line.

use std::collections::{BTreeSet, HashMap};

use optiq_config::text::quote;
use optiq_control::Demand;

use super::number::{Reader, is_number, is_word};
use super::rows::{self, Row, Separator};
use super::{Fault, Labels, Matrix, check_width, count};

/// What a heading may call the source, the destination and the size.
const NAMES: [&[&str]; 3] = [
    &[
        "src", "source", "from", "input", "in", "origin", "sender", "ingress",
    ],
    &[
        "dst",
        "dest",
        "destination",
        "to",
        "output",
        "out",
        "target",
        "receiver",
        "egress",
    ],
    &[
        "size", "cells", "demand", "bytes", "weight", "value", "volume", "traffic", "amount",
        "count",
    ],
];

/// The source, destination and size of each line.
pub(super) struct List<'a>(pub Vec<[&'a str; 3]>);

/// Where a heading has the source, the destination and the size.
pub(super) fn columns(heading: &[&str]) -> Result<Option<[usize; 3]>, Fault> {
    let found = NAMES.map(|names| {
        // By the first word, so that "src_port" and "Size (cells)" count.
        let named = |&column: &usize| {
            let word = heading[column]
                .split([' ', '_', '-', '(', '['])
                .next()
                .unwrap_or("");
            names.iter().any(|name| name.eq_ignore_ascii_case(word))
        };
        (0..heading.len()).filter(named).collect::<Vec<_>>()
    });
    match found.each_ref().map(Vec::as_slice) {
        [&[source], &[destination], &[size]] => Ok(Some([source, destination, size])),
        [&[source], &[destination], &[]] if heading.len() == 3 && source + destination == 1 => {
            Ok(Some([source, destination, 2]))
        }
        [[], ..] | [_, [], _] | [.., []] => Ok(None),
        _ => {
            let twice = found
                .iter()
                .find(|columns| columns.len() > 1)
                .unwrap_or(&found[0]);
            let names: Vec<String> = twice.iter().take(2).map(|&c| quote(heading[c])).collect();
            let cause = format!(
                "the columns {} could mean the same; rename or remove one",
                names.join(" and ")
            );
            Err(Fault::at(heading[0], cause))
        }
    }
}

/// The list in `rows`, if they are one. `told` is whether the user says so.
pub(super) fn find<'a>(
    text: &str,
    rows: &[Row<'a>],
    told: bool,
) -> Result<Option<List<'a>>, Fault> {
    let pick = |rows: &[Row<'a>], columns: [usize; 3]| {
        Some(List(
            rows.iter()
                .map(|row| columns.map(|column| row[column]))
                .collect(),
        ))
    };
    let ends_in_number = |row: &Row| is_number(row[row.len() - 1]);
    let is_words = |row: &&Row| is_word(row[0]) && !ends_in_number(row);
    let preamble = rows.iter().take_while(is_words).count();
    for (index, heading) in rows.iter().enumerate().take(preamble.min(100)) {
        let body = &rows[index + 1..];
        // A title such as "traffic from a to b" has the words of a heading, but not its width.
        if body
            .first()
            .is_some_and(|row| row.iter().any(|cell| is_number(cell)))
            && (heading.len() == 3 || heading.len() == rows::usual_width(body))
            && let Some(columns) = columns(heading)?
        {
            let needed = columns.into_iter().max().unwrap_or(0);
            for row in body
                .iter()
                .filter(|row| !(needed + 1..=heading.len()).contains(&row.len()))
            {
                check_width(row, heading.len())?;
            }
            return Ok(pick(body, columns));
        }
    }

    // Above named ports, a line of words could be a row that has lost its size.
    let numbered = rows.get(preamble).is_some_and(|row| is_number(row[0]));
    let body = &rows[if numbered { preamble } else { 0 }..];
    let commented = commented_columns(text);
    let columns = commented.unwrap_or([0, 1, 2]);
    if told || commented.is_some() && rows::usual_width(body) == 3 {
        if let Some(row) = body.iter().find(|row| row.len() != 3) {
            let cause = format!(
                "this row has {}; give a source, a destination and a size",
                count(row.len(), "value")
            );
            return Err(Fault::at(row[0], cause));
        }
        return Ok(pick(body, columns));
    }
    if body.iter().any(|row| row.len() != 3) {
        return Ok(None);
    }
    if body
        .iter()
        .all(|row| !is_number(row[0]) && !is_number(row[1]))
        && ends_in_number(&body[0])
    {
        return Ok(pick(body, columns));
    }
    let headed = preamble > 0 && rows[preamble - 1].len() == 3;
    if !numbers_ports(body) || headed && body.len() <= 3 {
        return Ok(None);
    }
    let like_flows = || {
        let pairs: BTreeSet<_> = body.iter().map(|row| (row[0], row[1])).collect();
        pairs.len() == 3 && body.iter().all(|row| row[0] != row[1] && row[2].len() > 1)
    };
    match body.len() {
        3 if !like_flows() => Ok(None),
        3 | 4 if body.len() == 3 || body[0] == ["0", "1", "2"] => Err(Fault::at(
            body[0][0],
            "this is ambiguous: it may be a matrix of 3 ports or a list of source, destination and \
             size; add --format matrix or --format list",
        )),
        _ => Ok(pick(body, columns)),
    }
}

/// The columns of a heading such as "# src dst size".
fn commented_columns(text: &str) -> Option<[usize; 3]> {
    let lines = text
        .split(['\n', '\r'])
        .filter(|line| !line.trim().is_empty());
    lines.map_while(rows::comment).find_map(|line| {
        let words = line
            .split([',', ';'])
            .flat_map(|part| Separator::Spaces.cells(part));
        let heading: Row = words.take(4).collect();
        (heading.len() == 3).then(|| columns(&heading).ok()?)?
    })
}

/// Whether the first two columns use every port number from 0 or 1 to their highest. The entries
/// of a matrix that is not square hardly ever do.
fn numbers_ports(rows: &[Row]) -> bool {
    let numbers = rows
        .iter()
        .flat_map(|row| &row[..2])
        .map(|cell| cell.parse().ok());
    numbers
        .collect::<Option<BTreeSet<usize>>>()
        .is_some_and(|ports| {
            let ends = ports.first().zip(ports.last());
            ends.is_some_and(|(&first, &last)| {
                first <= 1 && first < last && last - first == ports.len() - 1
            })
        })
}

impl List<'_> {
    /// Adds up the sizes of each pair. Named ports are numbered as they first appear.
    pub fn read(&self, numbers: Reader) -> Result<Matrix, Fault> {
        let ends = || self.0.iter().flat_map(|line| &line[..2]);
        let named = ends().filter(|end| !is_number(end)).count() >= self.0.len();
        let mut names = Vec::new();
        let mut ports = HashMap::new();
        for &end in ends() {
            if ports.contains_key(end) {
                continue;
            }
            let port = if named {
                name(end).map(|()| names.len())
            } else {
                number(end)
            }?;
            if port >= Demand::MAX_PORTS {
                return Err(Fault::too_many_ports(end));
            }
            ports.insert(end, port);
            names.push(end.replace("\"\"", "\""));
        }
        let size = ports.values().max().map_or(0, |highest| highest + 1);
        let mut rows = vec![vec![0; size]; size];
        for &[source, destination, cells] in &self.0 {
            let sum = &mut rows[ports[source]][ports[destination]];
            *sum += numbers.cells(cells)?;
            if *sum > Demand::MAX_ENTRY.0 {
                let limit = Demand::MAX_ENTRY.0;
                let cause = format!(
                    "this pair's sizes add up to more than the limit of {limit:e} cells; make them smaller with --scale"
                );
                return Err(Fault::at(cells, cause));
            }
        }
        Ok(Matrix {
            demand: Demand::from_rows(&rows).map_err(|error| Fault::at("", error.to_string()))?,
            labels: named.then(|| Labels {
                inputs: names.clone(),
                outputs: names,
            }),
        })
    }
}

fn name(end: &str) -> Result<(), Fault> {
    if end.is_empty() {
        Err(Fault::at(
            end,
            "a source or destination is empty; name the port",
        ))
    } else if end.contains(char::REPLACEMENT_CHARACTER) {
        // Two names could differ only in the letters that were lost.
        Err(Fault::at(
            end,
            format!("{} is not Unicode text; save the file as UTF-8", quote(end)),
        ))
    } else {
        Ok(())
    }
}

/// A port's number. Tools that keep all columns as floats write 3 as 3.0 or 3.000e+00.
fn number(end: &str) -> Result<usize, Fault> {
    match end.parse::<f64>() {
        Ok(number) if number >= 0.0 && number.fract() == 0.0 => Ok(number as usize),
        _ => Err(Fault::at(
            end,
            format!(
                "{} is not a port number; number the ports from 0, or name them all",
                quote(end)
            ),
        )),
    }
}
