//! Matrices in JSON. Values stay slices of the file, so numbers are exact and errors have a line.

use std::collections::BTreeMap;

use optiq_control::Demand;
use serde::Deserialize;
use serde_json::value::RawValue;

use super::list::{self, List};
use super::number::Reader;
use super::rows::{self, Row, unquote, usual_width};
use super::{DecimalMark, Fault, Format, Matrix, Options, check_width, grid};

type Object<'a> = BTreeMap<String, &'a RawValue>;

/// Keys under which an object may have its matrix, if it has several arrays.
const MATRIX_KEYS: [&str; 6] = ["matrix", "matrices", "demand", "data", "traffic", "flows"];

/// The JSON in `text`, between any comments, if it is JSON.
pub(super) fn starts_at(text: &str) -> Option<&str> {
    let offset = |line: &str| line.as_ptr().addr() - text.as_ptr().addr();
    let (first, last) = (rows::lines(text).next()?, rows::lines(text).next_back()?);
    let document = &text[offset(first)..offset(last) + last.len()];
    let document = document.trim_start_matches('\u{feff}').trim();
    // A title may be in brackets too.
    let title = document
        .strip_prefix('[')
        .is_some_and(|rest| rest.starts_with(char::is_alphabetic));
    (document.starts_with(['[', '{']) && !title).then_some(document)
}

pub(super) fn read(document: &str, options: Options) -> Result<Matrix, Fault> {
    let (table, object) = unwrap(document)?;
    let items = array(table)?;
    let Some(first) = items.first() else {
        return Err(Fault::empty(table));
    };
    if first.starts_with('{') {
        let lines = items.iter().map(|item| record(item));
        return List(lines.collect::<Result<_, _>>()?).read(numbers(options));
    }
    if !first.starts_with('[') {
        let cause = "this array has no rows; write [[0, 1], [2, 0]], or add --series for a flattened matrix";
        return Err(Fault::at(first, cause));
    }
    let is_list = options.format == Some(Format::List);
    if !is_list && items.len() > Demand::MAX_PORTS {
        return Err(Fault::too_many_ports(items[Demand::MAX_PORTS]));
    }
    let rows: Vec<Row> = items
        .iter()
        .map(|item| cells(item))
        .collect::<Result<_, _>>()?;
    let width = if is_list { 3 } else { usual_width(&rows) };
    rows.iter().try_for_each(|row| check_width(row, width))?;
    if is_list {
        return List(rows.iter().map(|row| [row[0], row[1], row[2]]).collect())
            .read(numbers(options));
    }
    if rows[0][0].starts_with('[') {
        return Err(Fault::at(first, "there are several matrices; add --series"));
    }
    if rows.len() != width {
        return Err(grid::not_square(items[items.len() - 1], rows.len(), width));
    }
    let names = |keys: &[&str]| {
        let found = keys
            .iter()
            .find_map(|&key| array(object.get(key)?.get()).ok());
        let text = |name: &str| parse(name).unwrap_or_else(|_| name.to_owned());
        found
            .filter(|names| names.len() == width)
            .map(|names| names.into_iter().map(text).collect())
    };
    let owned: [Option<Vec<String>>; 2] = [
        names(&["index", "labels", "ports", "nodes"]),
        names(&["columns"]),
    ];
    let [inputs, outputs] = owned
        .each_ref()
        .map(|names| Some(names.as_ref()?.iter().map(String::as_str).collect::<Row>()));
    grid::arrange(
        rows.iter().map(Vec::as_slice),
        inputs.as_deref(),
        outputs.as_deref(),
        numbers(options),
    )
}

pub(super) fn numbers(options: Options) -> Reader {
    // A number in quotes may still have a comma, which then needs the user's word.
    let decimal_mark = options
        .decimal_mark
        .filter(|&mark| mark == DecimalMark::Point);
    Reader::new(
        Options {
            decimal_mark,
            ..options
        },
        false,
        std::iter::empty(),
    )
}

/// The array that is the document or is in it, and the object around it.
pub(super) fn unwrap(document: &str) -> Result<(&str, Object<'_>), Fault> {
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

pub(super) fn array(text: &str) -> Result<Vec<&str>, Fault> {
    let items: Vec<&RawValue> = parse(text)?;
    Ok(items.into_iter().map(RawValue::get).collect())
}

/// An array of at least one value, each without its quotes.
pub(super) fn cells(text: &str) -> Result<Row<'_>, Fault> {
    let cells: Row = array(text)?.into_iter().map(unquote).collect();
    if cells.is_empty() {
        return Err(Fault::at(
            text,
            "a row is empty; give it a number for each output",
        ));
    }
    Ok(cells)
}

fn record(text: &str) -> Result<[&str; 3], Fault> {
    let object: Object = parse(text)?;
    let keys: Row = object.keys().map(String::as_str).collect();
    let columns = list::columns(&keys).map_err(|fault| Fault::at(text, fault.cause))?;
    let columns = columns.ok_or_else(|| {
        Fault::at(
            text,
            "give each object the keys \"src\", \"dst\" and \"size\"",
        )
    })?;
    Ok(columns.map(|column| unquote(object[keys[column]].get())))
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
