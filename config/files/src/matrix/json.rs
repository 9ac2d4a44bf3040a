//! Matrices in JSON. Values stay slices of the file, so numbers are exact and errors have a line.

use std::collections::BTreeMap;

use serde::Deserialize;
use serde_json::value::RawValue;

use super::entries::{Format, Matrix, Options, Sizes, check_widths};
use super::list::{self, List};
use super::{grid, names};
use crate::fault::Fault;
use crate::table::cells::unquote;
use crate::table::whole::{self, usual_width};
use crate::table::{DecimalMark, Row};

type Object<'a> = BTreeMap<String, &'a RawValue>;

/// Keys under which an object may have its matrix, if it has several arrays.
const MATRIX_KEYS: [&str; 6] = ["matrix", "matrices", "demand", "data", "traffic", "flows"];

/// The JSON in `text`, between any comments, if it is JSON.
pub fn starts_at(text: &str) -> Option<&str> {
    let offset = |line: &str| line.as_ptr().addr() - text.as_ptr().addr();
    let (first, last) = (whole::lines(text).next()?, whole::lines(text).next_back()?);
    let document = &text[offset(first)..offset(last) + last.len()];
    let document = document.trim_start_matches('\u{feff}').trim();
    // A title may be in brackets too.
    let title = document
        .strip_prefix('[')
        .is_some_and(|rest| rest.starts_with(char::is_alphabetic));
    (document.starts_with(['[', '{']) && !title).then_some(document)
}

pub fn read(document: &str, options: Options) -> Result<Matrix, Fault> {
    let (table, object) = unwrap(document)?;
    let items = array(table)?;
    let Some(first) = items.first() else {
        return Err(Fault::empty(table));
    };
    if first.starts_with('{') {
        return records(&items)?.read(sizes(options));
    }
    if !first.starts_with('[') {
        let cause = "this array has no rows; write [[0, 1], [2, 0]], or add --series for a flattened matrix";
        return Err(Fault::at(first, cause));
    }
    let rows: Vec<Row> = items
        .iter()
        .map(|item| cells(item))
        .collect::<Result<_, _>>()?;
    if rows[0][0].starts_with('[') {
        return Err(Fault::at(first, "there are several matrices; add --series"));
    }
    let owned = [&["index", "labels", "ports", "nodes"][..], &["columns"]].map(|keys| {
        let found = keys
            .iter()
            .find_map(|&key| cells(object.get(key)?.get()).ok())?;
        let unescaped = |name| {
            serde_json::from_str(&format!("\"{name}\"")).unwrap_or_else(|_| String::from(name))
        };
        Some(found.into_iter().map(unescaped).collect::<Vec<String>>())
    });
    let [inputs, outputs] = owned
        .each_ref()
        .map(|names| Some(names.as_ref()?.iter().map(String::as_str).collect::<Row>()));
    let is_grid = options.format == Some(Format::Matrix) || inputs == outputs;
    let heading = outputs.as_ref().filter(|_| !is_grid);
    if let Some(heading) = heading.and_then(|names| list::heading(names)) {
        return List::under(&heading, document, &rows)?.read(sizes(options));
    }
    if options.format == Some(Format::List) {
        check_widths(&rows, 3)?;
        return List(rows.iter().map(|row| [row[0], row[1], row[2]]).collect())
            .read(sizes(options));
    }
    let ports = usual_width(&rows);
    check_widths(&rows, ports)?;
    if rows.len() != ports {
        return Err(grid::not_square(items[items.len() - 1], rows.len(), ports));
    }
    if inputs
        .iter()
        .chain(&outputs)
        .any(|names| names.len() != ports)
    {
        let cause =
            format!("the labels do not fit the matrix; give one for each of its {ports} ports");
        return Err(Fault::at(document, cause));
    }
    let cell = |input: usize, output: usize| rows[input][output];
    grid::arrange(
        ports,
        cell,
        inputs.as_deref(),
        outputs.as_deref(),
        sizes(options),
    )
}

pub fn sizes(mut options: Options) -> Sizes {
    // A number in quotes may still have a comma, which then needs the user's word.
    options
        .decimal_mark
        .take_if(|mark| *mark == DecimalMark::Comma);
    Sizes::new(options, b',', std::iter::empty())
}

/// The array that is the document or is in it, and the object around it.
pub fn unwrap(document: &str) -> Result<(&str, Object<'_>), Fault> {
    if !document.starts_with('{') {
        return Ok((document, Object::new()));
    }
    let object: Object = parse(document)?;
    let nested = |value: &&RawValue| {
        value
            .get()
            .strip_prefix('[')
            .is_some_and(|rest| rest.trim_start().starts_with(['[', '{']))
    };
    let mut tables: Vec<_> = object
        .iter()
        .filter(|(_, value)| nested(value) || object.len() == 1)
        .collect();
    if tables.len() > 1 {
        tables.retain(|(key, _)| MATRIX_KEYS.contains(&key.as_str()));
    }
    match tables[..] {
        [(_, &table)] => Ok((table.get(), object)),
        _ => Err(Fault::at(
            document,
            "it is not clear where this object has its matrix; give it one key \"matrix\" with an array of rows",
        )),
    }
}

pub fn array(text: &str) -> Result<Vec<&str>, Fault> {
    let items: Vec<&RawValue> = parse(text)?;
    Ok(items.into_iter().map(RawValue::get).collect())
}

/// An array of at least one value, each without its quotes.
pub fn cells(text: &str) -> Result<Row<'_>, Fault> {
    let cells: Row = array(text)?.into_iter().map(unquote).collect();
    if cells.is_empty() {
        return Err(Fault::at(
            text,
            "a row is empty; give it a number for each output",
        ));
    }
    Ok(cells)
}

/// Objects whose keys are a list's heading.
fn records<'a>(items: &[&'a str]) -> Result<List<'a>, Fault> {
    let (mut keys, mut places, mut lines) = (None, [0; 3], Vec::new());
    for &item in items {
        let object: Object = parse(item)?;
        let (own_keys, values): (Vec<String>, Vec<_>) = object.into_iter().unzip();
        if keys.as_ref() != Some(&own_keys) {
            let found = names::heading(own_keys.iter().map(String::as_str)).resolve();
            places = found
                .map_err(|why| Fault::at(item, why))?
                .map(Option::unwrap_or_default);
            keys = Some(own_keys);
        }
        lines.push(places.map(|place| unquote(values[place].get())));
    }
    Ok(List(lines))
}

fn parse<'a, T: Deserialize<'a>>(text: &'a str) -> Result<T, Fault> {
    serde_json::from_str(text).map_err(|error| {
        let line = text.split('\n').nth(error.line().saturating_sub(1));
        let message = error.to_string();
        let cause = match message.rsplit_once(" at line ") {
            Some((cause, _)) if !error.is_data() => cause,
            _ => "a value is not of the same kind as the others",
        };
        let cure = match cause {
            "trailing characters" => "if each line is a whole matrix, add --series",
            _ => "write a matrix as [[0, 1], [2, 0]]",
        };
        Fault::at(
            line.unwrap_or(text),
            format!("this JSON cannot be read: {cause}; {cure}"),
        )
    })
}
