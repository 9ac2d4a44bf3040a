//! Many matrices in one file.

use optiq_control::Demand;

use super::entries::{Matrix, Options, Sizes};
use super::{grid, json, list, names};
use crate::fault::{Fault, count};
use crate::table::{cells, is_number, is_word, whole};

const MAX_MATRICES: usize = 1 << 20;
const MAX_VALUES: usize = Demand::MAX_PORTS * Demand::MAX_PORTS;

pub fn read(text: &str, options: Options) -> Result<Vec<Matrix>, Fault> {
    let mut series = Vec::new();
    match json::starts_at(text) {
        Some(document) => read_json(document, options, &mut series)?,
        None => read_lines(text, options, &mut series)?,
    }
    if series.is_empty() {
        return Err(Fault::empty(text));
    }
    Ok(series)
}

fn read_lines(text: &str, options: Options, series: &mut Vec<Matrix>) -> Result<(), Fault> {
    let separator = whole::separator(text);
    let cells = whole::lines(text).flat_map(|line| cells::split(line, separator));
    let sizes = Sizes::new(options, separator, cells);
    let mut labelled = None;
    for row in whole::rows(text, separator, MAX_VALUES + 1) {
        let row = row?;
        let is_words = || row.iter().filter(|cell| is_word(cell)).count() * 2 >= row.len();
        if series.is_empty() && !is_number(row[0]) && is_words() {
            if list::heading(&row).is_some() && !names::is_prose(&row) {
                return Err(Fault::at(
                    row[0],
                    "this is the heading of a list; leave out --series",
                ));
            }
            continue;
        }
        // A line may start with a name or a date.
        let labelled =
            *labelled.get_or_insert_with(|| !is_number(row[0]) && side(row.len()).is_none());
        add(
            series,
            row[0],
            flattened(row[0], &row[usize::from(labelled)..], sizes)?,
        )?;
    }
    Ok(())
}

/// One value a line, or one array of them all. Each is flattened or in rows.
fn read_json(document: &str, options: Options, series: &mut Vec<Matrix>) -> Result<(), Fault> {
    let depth = |text: &str| {
        text.chars()
            .filter(|c| !c.is_whitespace())
            .take_while(|&c| c == '[')
            .count()
    };
    let is_value = |line| serde_json::from_str::<serde::de::IgnoredAny>(line).is_ok();
    let mut lines = whole::lines(document).map(str::trim);
    let by_line =
        lines.next().is_some_and(is_value) && (lines.next().is_some() || depth(document) == 1);
    let items: Vec<&str> = if by_line {
        whole::lines(document)
            .map(str::trim)
            .take(MAX_MATRICES + 1)
            .collect()
    } else {
        json::array(json::unwrap(document)?.0)?
    };
    for item in items {
        let matrix = match depth(item) {
            1 if !item[1..].trim_start().starts_with('{') => {
                flattened(item, &json::cells(item)?, json::sizes(options))?
            }
            _ => json::read(item, options)?,
        };
        add(series, item, matrix)?;
    }
    Ok(())
}

fn side(values: usize) -> Option<usize> {
    Some(values.isqrt()).filter(|side| side * side == values && values > 0)
}

fn flattened(line: &str, cells: &[&str], sizes: Sizes) -> Result<Matrix, Fault> {
    let Some(ports) = side(cells.len()) else {
        let values = count(cells.len(), "value");
        let cause = format!(
            "a line of {values} is not a square matrix; with --series each line has N × N values, row after row"
        );
        return Err(Fault::at(line, cause));
    };
    grid::arrange(
        ports,
        |input, output| cells[input * ports + output],
        None,
        None,
        sizes,
    )
}

fn add(series: &mut Vec<Matrix>, line: &str, matrix: Matrix) -> Result<(), Fault> {
    let ports = matrix.demand.ports();
    let first = series.first().map_or(ports, |first| first.demand.ports());
    if ports != first {
        let cause = format!(
            "this matrix has {} where the first has {first}; give all the same size",
            count(ports, "port")
        );
        return Err(Fault::at(line, cause));
    }
    if series.len() == MAX_MATRICES {
        let cause =
            format!("there are more matrices than the limit of {MAX_MATRICES}; split the file");
        return Err(Fault::at(line, cause));
    }
    series.push(matrix);
    Ok(())
}
