//! A matrix laid out in rows and columns, with whatever title and labels stand around it.
//!
//! Whatever is set aside as a title or a label, the rest must be square. That is what keeps a
//! damaged row from passing for a heading.

use std::collections::HashMap;

use optiq_control::Demand;

use super::number::{Reader, is_number};
use super::rows::{Row, usual_width};
use super::{Fault, Labels, Matrix, check_width, count, square};

pub(super) fn read(rows: &[Row], numbers: Reader) -> Result<Matrix, Fault> {
    let last = &rows[rows.len() - 1];
    let Some(start) = rows.iter().position(|row| is_data(row, last)) else {
        let has_digit = |cell: &&str| cell.bytes().any(|byte| byte.is_ascii_digit());
        let mut cells = last.iter().skip(usize::from(last.len() > 1));
        if !last.iter().any(has_digit) {
            return Err(Fault::empty(last[0]));
        }
        let fault = cells.find_map(|cell| numbers.cells(cell).err());
        return Err(fault.unwrap_or_else(|| Fault::empty(last[0])));
    };
    let (mut heading, mut body) = (
        start.checked_sub(1).map(|above| &rows[above]),
        &rows[start..],
    );
    if let [first, rest @ ..] = body
        && !rest.is_empty()
    {
        if first.len() == 1 && rest.len() > 1 && first[0].parse() == Ok(rest.len()) {
            body = rest;
        } else if is_numeric_heading(first, rest) {
            (heading, body) = (Some(first), rest);
        }
    }
    if body.len() > Demand::MAX_PORTS + 1 {
        return Err(Fault::too_many_ports(body[Demand::MAX_PORTS][0]));
    }
    let width = usual_width(body);
    body.iter().try_for_each(|row| check_width(row, width))?;

    let first_column: Row = body.iter().map(|row| row[0]).collect();
    // A row of units or notes may stand between the column labels and the numbers.
    let names_the_rows = |row: &&Row| {
        last_cells(row, body.len()).is_some_and(|names| same_names(names, &first_column))
    };
    let heading = heading
        .filter(names_the_rows)
        .or_else(|| rows[..start].iter().rfind(names_the_rows))
        .or(heading);
    let named = first_column.iter().filter(|cell| !is_number(cell)).count() * 2 > body.len();
    let numbered = width == body.len() + 1
        && match heading.and_then(|heading| last_cells(heading, body.len())) {
            Some(names) if same_names(names, &first_column) => true,
            above => counts_up(&first_column) && (above.is_some() || body.len() > 2),
        };
    let skipped = usize::from(width > 1 && (named || numbered));
    let mut inputs = (skipped == 1).then_some(&first_column[..]);
    let mut outputs = heading.and_then(|heading| last_cells(heading, width - skipped));
    let (height, columns) = (
        body.len() - totals(&mut inputs),
        width - skipped - totals(&mut outputs),
    );
    let body = &body[..height];

    if height != columns || height == 0 {
        // A bad value says more than the shape that it led to.
        let damaged = rows[..start]
            .iter()
            .filter(|row| row.len() == width && height + 1 == columns);
        let suspects = damaged
            .filter(|row| row.iter().any(|cell| is_number(cell)))
            .chain(body);
        for cell in suspects.flat_map(|row| &row[skipped..]) {
            numbers.cells(cell)?;
        }
        return Err(not_square(last[0], height, columns));
    }
    arrange(
        body.iter().map(|row| &row[skipped..][..columns]),
        inputs,
        outputs,
        numbers,
    )
}

/// Reads a square of cells, with its columns in the order of its rows if both name the same ports.
pub(super) fn arrange<'a>(
    rows: impl Iterator<Item = &'a [&'a str]>,
    inputs: Option<&[&str]>,
    mut outputs: Option<&[&str]>,
    numbers: Reader,
) -> Result<Matrix, Fault> {
    let mut order = None;
    if let Some((down, across)) = inputs.zip(outputs)
        && same_names(down, across)
    {
        let columns: HashMap<&str, usize> = across.iter().copied().zip(0..).collect();
        order = Some(down.iter().map(|name| columns[name]).collect::<Vec<_>>());
    }
    let demand = match &order {
        Some(order) => square(
            rows.map(|row| order.iter().map(|&c| row[c]).collect::<Row>()),
            numbers,
        ),
        None => square(rows, numbers),
    }?;
    outputs = outputs.filter(|_| order.is_none());
    let own = |names: &[&str]| {
        names
            .iter()
            .map(|name| name.replace("\"\"", "\""))
            .collect()
    };
    let labels = inputs
        .or(outputs)
        .map(own)
        .map(|inputs: Vec<String>| Labels {
            outputs: outputs.map_or_else(|| inputs.clone(), own),
            inputs,
        });
    Ok(Matrix { demand, labels })
}

pub(super) fn not_square(place: &str, rows: usize, columns: usize) -> Fault {
    let cure = match columns {
        3 => "for a list of source, destination and size, add --format list",
        _ if columns > 1 && columns.isqrt().pow(2) == columns => {
            "if each line is a whole matrix, add --series"
        }
        _ => "give one row for each input and one column for each output",
    };
    let (rows, columns) = (count(rows, "row"), count(columns, "column"));
    Fault::at(
        place,
        format!("the matrix is not square: it ends with {rows} and {columns}; {cure}"),
    )
}

/// Whether a row is mostly numbers. One that starts with a word must also be as wide as the last,
/// since a title may have numbers too.
fn is_data(row: &Row, last: &Row) -> bool {
    let mostly_numbers =
        |cells: &[&str]| cells.iter().filter(|c| is_number(c)).count() * 2 > cells.len();
    if is_number(row[0]) {
        mostly_numbers(row)
    } else {
        row.len() == last.len() && mostly_numbers(&row[1..])
    }
}

/// Whether the first row numbers the columns, as pandas does.
fn is_numeric_heading(first: &Row, rest: &[Row]) -> bool {
    let ports = rest.len();
    let Some(names) = last_cells(first, ports) else {
        return false;
    };
    let first_column: Row = rest.iter().map(|row| row[0]).collect();
    let labelled = rest[0].len() == ports + 1;
    if first.len() > ports {
        let rows_are_named = !is_number(first_column[0]) || counts_up(&first_column);
        labelled
            && !is_number(first[0])
            && (same_names(names, &first_column) || rows_are_named && counts_up(names))
    } else {
        // Two or three numbers count up by chance too often.
        ports > 1
            && (labelled && same_names(names, &first_column)
                || counts_up(names) && (names[0] == "0" || ports > 3))
    }
}

/// A heading's names for so many columns, with or without a corner before them.
fn last_cells<'a>(heading: &'a Row, columns: usize) -> Option<&'a [&'a str]> {
    let corner = heading
        .len()
        .checked_sub(columns)
        .filter(|&corner| corner <= 1)?;
    Some(&heading[corner..])
}

/// Whether the cells are 0, 1, 2 and so on, or 1, 2, 3.
fn counts_up(cells: &[&str]) -> bool {
    let from = |first: usize| {
        cells
            .iter()
            .zip(first..)
            .all(|(cell, number)| cell.parse() == Ok(number))
    };
    from(0) || from(1)
}

/// Whether both have the same names, each once.
fn same_names(a: &[&str], b: &[&str]) -> bool {
    let (mut a, mut b) = (a.to_vec(), b.to_vec());
    a.sort_unstable();
    b.sort_unstable();
    a == b && a.windows(2).all(|pair| pair[0] != pair[1])
}

/// Drops a last label that names a row or column of sums. Returns how many it dropped.
fn totals(labels: &mut Option<&[&str]>) -> usize {
    let words = ["total", "totals", "grand total", "sum", "all"];
    match labels.and_then(<[_]>::split_last) {
        Some((last, others)) if words.iter().any(|word| word.eq_ignore_ascii_case(last)) => {
            *labels = Some(others);
            1
        }
        _ => 0,
    }
}
