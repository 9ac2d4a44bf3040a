//! Lists with a source, a destination and a size on each line.

use std::collections::{BTreeSet, HashMap, HashSet};

use optiq_config::text::quote;
use optiq_control::Demand;

use super::entries::{Format, Labels, Matrix, Sizes};
use super::names::{self, DESTINATION, MOST_TITLES, SOURCE};
use crate::fault::{Fault, count};
use crate::table::cells::{self, SPACES};
use crate::table::whole::usual_width;
use crate::table::{Heading, Row, Table, is_number, is_word, whole_number};

/// The source, destination and size of each line.
pub struct List<'a>(pub Vec<[&'a str; 3]>);

/// The list in a table, if it is one.
pub fn find<'a>(table: &Table<'a>, format: Option<Format>) -> Result<Option<List<'a>>, Fault> {
    if format == Some(Format::Matrix) {
        return Ok(None);
    }
    let rows = &table.rows[..];
    let last = &rows[rows.len() - 1];
    let is_like_last = |row: &Row| {
        let fits = |(cell, model): (&&str, &&str)| is_number(cell) || !is_number(model);
        row.len() == last.len()
            && row.iter().zip(last).all(fits)
            && row.iter().any(|cell| is_number(cell))
    };
    let first = rows.iter().take(MOST_TITLES).position(is_like_last);
    let first = first.unwrap_or(rows.len().min(MOST_TITLES) - 1);
    let width = usual_width(&rows[first..]);
    let under = |heading: &Heading<3>, place: &str, body: &[Row<'a>]| {
        List::under(heading, place, body)
            .map(Some)
            .map_err(|mut fault| {
                if body.len() == width && format.is_none() {
                    fault.cause += "; if this is no list, add --format matrix";
                }
                fault
            })
    };
    for (index, row) in rows[..first].iter().enumerate() {
        let body = &rows[index + 1..];
        let heading = match row[..] {
            [line] => heading_in_words(&words(line), body.len(), width),
            _ if table.separator == SPACES => heading_in_words(row, body.len(), width),
            _ => heading(row).filter(|heading| heading.found() == 3 || row.len() >= width),
        };
        if let Some(heading) = heading.filter(|_| !labels_a_grid(row, body)) {
            return under(&heading, row[0], body);
        }
    }
    let (titles, body) = split_titles(rows);
    for comment in table.comments_above(rows[first][0]).take(MOST_TITLES) {
        let heading = heading_in_words(&words(comment), body.len(), width);
        if let Some(heading) = heading.filter(|_| width >= 3) {
            return under(&heading, comment, body);
        }
    }
    let unknown = titles
        .last()
        .filter(|row| row.len() == width && (is_number(row[width - 1]) || !names::is_prose(row)));
    without_heading(unknown, body, format.is_some())
}

/// A list's heading names a source and a destination, whatever else it has or lacks.
pub fn heading(row: &[&str]) -> Option<Heading<3>> {
    let heading = names::heading(row.iter().copied());
    let names_ends = heading.places[..2].iter().all(|places| !places.is_empty());
    (names_ends && !labels_a_grid(row, &[])).then_some(heading)
}

/// Words that no separator sets apart may be a title, so they must also fit the rows below.
fn heading_in_words(words: &[&str], height: usize, width: usize) -> Option<Heading<3>> {
    let heading = heading(words)?;
    let is_complete = heading.resolve().is_ok();
    let may_be_grid = height.abs_diff(width) <= 1;
    let is_plain = is_complete && words.len() == 3 || !names::is_prose(words);
    let fits = match words.len() == width {
        true => is_plain || is_complete && !may_be_grid,
        false => is_plain && is_complete && (!may_be_grid || words.len() == width + 1),
    };
    fits.then_some(heading)
}

/// The words of a line, whatever stands between them.
fn words(line: &str) -> Row<'_> {
    const MOST_WORDS: usize = 64;
    let words = line
        .split([',', ';', '|'])
        .flat_map(|part| cells::split(part, SPACES));
    words
        .filter(|word| !word.is_empty())
        .take(MOST_WORDS)
        .collect()
}

/// Ports may be called `ingress` and `egress`, `to a` and `to b`, or `u`, `v` and `w`.
fn labels_a_grid(row: &[&str], body: &[Row]) -> bool {
    let across = names::without_total(&row[1..]);
    let names_rows = |across: &[&str]| {
        across.len() == body.len()
            && names::are_same(across, &body.iter().map(|row| row[0]).collect::<Row>())
    };
    let name_one_end = [SOURCE, DESTINATION]
        .iter()
        .any(|end| names::all_name(end, across));
    let is_alphabet = row.len() == body.len()
        && row.windows(2).all(
            |pair| matches!((pair[0].as_bytes(), pair[1].as_bytes()), ([a], [b]) if a + 1 == *b),
        );
    across.len() > 1 && name_one_end || is_alphabet || names_rows(row) || names_rows(&row[1..])
}

/// The titles and the rest. A line that names a port is no title, but a row that has lost its size.
fn split_titles<'r, 'a>(rows: &'r [Row<'a>]) -> (&'r [Row<'a>], &'r [Row<'a>]) {
    let is_title = |row: &&Row| {
        // "Rack demand 2026" has the shape of a flow.
        let is_subject = |cell: &&str| {
            ["demand", "traffic", "matrix"]
                .iter()
                .any(|word| word.eq_ignore_ascii_case(cell))
        };
        is_word(row[0]) && (row.len() != 3 || is_word(row[2]) || row.iter().any(is_subject))
    };
    let above_last = rows[..rows.len() - 1].iter().take(MOST_TITLES);
    let (titles, body) = rows.split_at(above_last.take_while(is_title).count());
    let words = titles.iter().flat_map(|row| row.iter().take(2));
    let words: HashSet<_> = words.filter(|cell| is_word(cell)).collect();
    let mut ends = body.iter().flat_map(|row| row.iter().take(2));
    if ends.any(|end| words.contains(end)) {
        return (&[], rows);
    }
    (titles, body)
}

/// `unknown` is a row of names that were not understood. `told` is whether the user says that
/// this is a list.
fn without_heading<'a>(
    unknown: Option<&Row>,
    body: &[Row<'a>],
    told: bool,
) -> Result<Option<List<'a>>, Fault> {
    let heading = unknown.map(|row| (row[0], names::heading(row.iter().copied())));
    if !told
        && !names_ports(body)
        && !is_numbered_list(body, heading.as_ref().map(|(_, heading)| heading))?
    {
        return Ok(None);
    }
    if let Some((place, heading)) = heading {
        let is_in_order =
            (0..3).all(|column| heading.places[column].iter().all(|&at| at == column));
        if !told || !is_in_order {
            let cause = format!(
                "the heading {} is not understood; call the columns src, dst and size, or start a title with #",
                quote(&heading.names.join(","))
            );
            return Err(Fault::at(place, cause));
        }
    }
    if let Some(row) = body.iter().find(|row| row.len() != 3) {
        let cause = format!(
            "this row has {}; give a source, a destination and a size, or add {NAME_COLUMNS}",
            count(row.len(), "value")
        );
        return Err(Fault::at(row[0], cause));
    }
    Ok(Some(List(
        body.iter().map(|row| [row[0], row[1], row[2]]).collect(),
    )))
}

/// Whether rows of numbers are a list. Refuses those that read as well as a matrix.
fn is_numbered_list(rows: &[Row], unknown: Option<&Heading<3>>) -> Result<bool, Fault> {
    let (height, width) = (rows.len(), rows[0].len());
    if rows.iter().any(|row| row.len() != width) || !numbers_ports(rows) {
        return Ok(false);
    }
    // A matrix may have its rows or its columns numbered.
    let may_be_grid = height == width || height + 1 == width && (height > 2 || unknown.is_some());
    if may_be_grid && are_like_flows(rows) || height == 4 && rows[0] == ["0", "1", "2"] {
        let cure = if width == 3 {
            "--format list"
        } else {
            NAME_COLUMNS
        };
        let cause = format!(
            "this is ambiguous: it may be a matrix or a list of flows; add --format matrix, or {cure}"
        );
        return Err(Fault::at(rows[0][0], cause));
    }
    let names_size = unknown.is_some_and(|heading| heading.places[2].len() == 1);
    Ok(names_size || width == 3 && (height > 3 || height < 3 && unknown.is_none()))
}

pub const NAME_COLUMNS: &str = "a first line that names the columns, such as src,dst,size,time";

/// Whether the first two columns use every port number from 0 or 1 to their highest. The entries
/// of a matrix hardly ever do.
fn numbers_ports(rows: &[Row]) -> bool {
    let ends = rows.iter().flat_map(|row| [row.first(), row.get(1)]);
    let ports: Option<BTreeSet<usize>> = ends.map(|cell| cell?.parse().ok()).collect();
    ports.is_some_and(|ports| {
        let ends = ports.first().zip(ports.last());
        ends.is_some_and(|(&first, &last)| {
            first <= 1 && first < last && last - first == ports.len() - 1
        })
    })
}

/// Whether the rows are distinct pairs of different ports, with sizes of two or more digits.
fn are_like_flows(rows: &[Row]) -> bool {
    let mut pairs = HashSet::new();
    rows.iter().all(|row| {
        row.get(2).is_some_and(|size| size.len() > 1) && row[0] != row[1] && pairs.insert(&row[..2])
    })
}

/// Whether the rows start with two names. Some names may look like numbers, as hexadecimal ones do,
/// but then others must be in both columns: a damaged matrix has no such.
fn names_ports(rows: &[Row]) -> bool {
    let flows = || rows.iter().filter(|row| row.len() == 3);
    let names = |column: usize| {
        flows()
            .map(move |row| row[column])
            .filter(|cell| is_word(cell))
    };
    let (sources, count) = (
        names(0).collect::<HashSet<_>>(),
        names(0).count() + names(1).count(),
    );
    flows().count() * 2 > rows.len()
        && flows().next().is_some_and(|row| !is_word(row[2]))
        && (count == 2 * flows().count()
            || count >= rows.len() && names(1).any(|name| sources.contains(name)))
}

impl<'a> List<'a> {
    /// The rows under a heading, which is at `place`.
    pub fn under(heading: &Heading<3>, place: &str, body: &[Row<'a>]) -> Result<Self, Fault> {
        let places = heading.resolve().map_err(|why| Fault::at(place, why))?;
        let places = places.map(Option::unwrap_or_default);
        let is_heading = |row: &Row| {
            row.get(places[2]).is_some_and(|size| !is_number(size)) && heading.is_repeated_by(row)
        };
        let lines = body.iter().filter(|row| !is_heading(row)).map(|row| {
            if row.len() > heading.names.len() || places.iter().any(|&place| place >= row.len()) {
                return Err(Fault::at(row[0], heading.wrong_width(row)));
            }
            Ok(places.map(|place| row[place]))
        });
        lines.collect::<Result<_, _>>().map(Self)
    }

    /// Adds up the sizes of each pair. Named ports are numbered as they first appear.
    pub fn read(&self, sizes: Sizes) -> Result<Matrix, Fault> {
        let ends = || self.0.iter().flat_map(|line| &line[..2]);
        let is_named = ends().any(|end| is_word(end))
            && ends().filter(|end| number(end).is_err()).count() >= self.0.len();
        let (mut names, mut ports) = (Vec::new(), HashMap::new());
        for &end in ends() {
            if !ports.contains_key(end) {
                let port = if is_named {
                    name(end, names.len())
                } else {
                    number(end)
                };
                ports.insert(end, port?);
                names.push(end);
            }
        }
        let highest = ports.values().max().ok_or_else(|| Fault::empty(""))?;
        let entries = self
            .0
            .iter()
            .map(|&[from, to, size]| (ports[from], ports[to], size));
        let mut matrix = sizes.add_up(names[0], highest + 1, entries)?;
        matrix.labels = is_named.then(|| Labels::new(&names, &names));
        Ok(matrix)
    }
}

/// Gives a name the `next` port.
fn name(end: &str, next: usize) -> Result<usize, Fault> {
    if next == Demand::MAX_PORTS {
        Err(Fault::too_many_ports(end, "use fewer"))
    } else if end.is_empty() {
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
        Ok(next)
    }
}

fn number(end: &str) -> Result<usize, Fault> {
    let cure = "number the ports from 0, or name them all";
    match whole_number(end, b',') {
        Ok(port) if port < Demand::MAX_PORTS as u64 => Ok(port as usize),
        Ok(_) => Err(Fault::too_many_ports(end, cure)),
        Err(_) => Err(Fault::at(
            end,
            format!("{} is not a port number; {cure}", quote(end)),
        )),
    }
}
