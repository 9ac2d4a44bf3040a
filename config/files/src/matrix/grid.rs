//! A matrix laid out in rows and columns, with whatever title and labels stand around it.
//!
//! Whatever is set aside as a title or a label, the rest must be square. That is what keeps a
//! damaged row from passing for a heading.

use optiq_config::text::quote;

use super::entries::{Labels, Matrix, Sizes, check_widths};
use super::list::NAME_COLUMNS;
use super::names::{self, DESTINATION, SOURCE, are_same, without_total};
use crate::fault::{Fault, count};
use crate::table::whole::usual_width;
use crate::table::{Row, is_number, is_word};

pub fn read(rows: &[Row], sizes: Sizes) -> Result<Matrix, Fault> {
    let last = &rows[rows.len() - 1];
    let first = rows.iter().position(|row| is_data(row, last));
    let (mut above, mut body) = rows.split_at(first.unwrap_or(rows.len() - 1));
    if let [first, rest @ ..] = body
        && !rest.is_empty()
    {
        if first.len() == 1 && rest.len() > 1 && first[0].parse() == Ok(rest.len()) {
            (above, body) = (&[], rest);
        } else if is_numeric_heading(first, rest) {
            (above, body) = rows.split_at(above.len() + 1);
        }
    }
    body.iter().try_for_each(check_has_no_text)?;
    let width = usual_width(body);
    check_widths(body, width)?;

    let down: Row = body.iter().map(|row| row[0]).collect();
    // A row of units or notes may stand between the column labels and the numbers.
    let names_rows =
        |row: &Row| last_cells(row, down.len()).is_some_and(|across| are_same(across, &down));
    let above = &above[above
        .iter()
        .rposition(names_rows)
        .unwrap_or(above.len().saturating_sub(1))..];
    let heading = above.first();
    let is_named = down.iter().filter(|cell| !is_number(cell)).count() * 2 > down.len();
    let has_corner = heading.is_some_and(|row| row.len() == width && names_an_end(row[0]))
        && (width == down.len() + 1 || heading.is_some_and(|row| is_number(row[width - 1])));
    let is_headed = heading.is_some_and(|row| last_cells(row, down.len()).is_some());
    let is_numbered = has_corner
        || width == down.len() + 1
            && (heading.is_some_and(names_rows)
                || counts_up(&down) && (is_headed || down.len() > 2));
    let skipped = usize::from(width > 1 && (is_named || is_numbered));
    let inputs = (skipped == 1).then(|| without_total(&down));
    let outputs = heading
        .and_then(|row| last_cells(row, width - skipped))
        .map(without_total);
    let height = inputs.map_or(down.len(), <[_]>::len);
    let columns = outputs.map_or(width - skipped, <[_]>::len);

    if height != columns || height == 0 {
        // A bad value says more than the shape that it led to.
        let damaged = heading.filter(|row| {
            row.len() == width && height + 1 == columns && row.iter().any(|cell| is_number(cell))
        });
        for cell in damaged
            .into_iter()
            .chain(body)
            .flat_map(|row| &row[skipped..])
        {
            sizes.read(cell)?;
        }
        return Err(not_square(last[0], height, columns));
    }
    let cell = |row: usize, column: usize| body[row][skipped + column];
    if let Some((down, across)) = inputs.zip(outputs)
        && rows_are_outputs(above, down, across)?
    {
        return arrange(
            height,
            |row, column| cell(column, row),
            outputs,
            inputs,
            sizes,
        );
    }
    arrange(height, cell, inputs, outputs, sizes)
}

/// Reads a square of cells, with its outputs in the order of its inputs if both name the same ports.
pub fn arrange<'a, 'l>(
    ports: usize,
    cell: impl Fn(usize, usize) -> &'a str,
    inputs: Option<&'l [&'l str]>,
    mut outputs: Option<&'l [&'l str]>,
    sizes: Sizes,
) -> Result<Matrix, Fault> {
    let mut order: Vec<usize> = (0..ports).collect();
    if let Some((down, across)) = inputs
        .zip(outputs)
        .filter(|(down, across)| are_same(down, across))
    {
        order.sort_by_cached_key(|&column| down.iter().position(|&name| name == across[column]));
        outputs = inputs;
    }
    let pairs = (0..ports).flat_map(|input| (0..ports).map(move |output| (input, output)));
    let entries = pairs.map(|(input, output)| (input, output, cell(input, order[output])));
    let mut matrix = sizes.add_up(cell(0, 0), ports, entries)?;
    matrix.labels = inputs
        .or(outputs)
        .map(|inputs| Labels::new(inputs, outputs.unwrap_or(inputs)));
    Ok(matrix)
}

pub fn not_square(place: &str, rows: usize, columns: usize) -> Fault {
    let mut cure = match columns {
        3 => "for a list of source, destination and size, add --format list".to_owned(),
        4.. if rows > columns => format!("for a list of flows, add {NAME_COLUMNS}"),
        _ => "give one row for each input and one column for each output".to_owned(),
    };
    if columns > 1 && columns.isqrt().pow(2) == columns {
        cure += "; if each line is a whole matrix, add --series";
    }
    let (rows, columns) = (count(rows, "row"), count(columns, "column"));
    let cause = format!("the matrix is not square: it ends with {rows} and {columns}; {cure}");
    Fault::at(place, cause)
}

fn check_has_no_text(row: &Row) -> Result<(), Fault> {
    let mut values = row.iter().zip(1..).skip(1);
    let text = values.find(|(cell, _)| !cell.is_empty() && is_word(cell));
    text.map_or(Ok(()), |(cell, column)| {
        let cause = format!(
            "in column {column}, {} is not a number; write digits alone, move labels to the first \
             column, and remove remarks",
            quote(cell)
        );
        Err(Fault::at(cell, cause))
    })
}

/// Whether a corner, as `src` or `src\dst`, says what the rows are.
fn names_an_end(corner: &str) -> bool {
    let rows = corner.split(['\\', '/']).next().unwrap_or(corner);
    SOURCE.is_named(rows) || DESTINATION.is_named(rows)
}

/// `above` is the heading and the rows between it and the numbers.
fn rows_are_outputs(above: &[Row], down: &[&str], across: &[&str]) -> Result<bool, Fault> {
    // pandas prints the name of the rows on a line of its own.
    if let [_, .., name] = above
        && name.len() == 1
        && names_an_end(name[0])
    {
        return Ok(DESTINATION.is_named(name[0]));
    }
    let corner = if above[0][0] == across[0] {
        ""
    } else {
        above[0][0]
    };
    match corner.split_once('\\') {
        Some((rows, _)) if names_an_end(rows) => Ok(DESTINATION.is_named(rows)),
        _ if names::all_name(&DESTINATION, down) && names::all_name(&SOURCE, across) => Ok(true),
        _ if corner
            .split('/')
            .take(1)
            .any(|rows| DESTINATION.is_named(rows)) =>
        {
            let cause = format!(
                "{} may name the rows or the columns; write src\\dst there if each row is an \
                 input, or dst\\src if it is an output",
                quote(corner)
            );
            Err(Fault::at(corner, cause))
        }
        _ => Ok(false),
    }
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
    if names_an_end(first[0]) && is_number(rest[0][0]) {
        return true;
    }
    let Some(across) = last_cells(first, rest.len()) else {
        return false;
    };
    let down: Row = rest.iter().map(|row| row[0]).collect();
    let is_labelled = rest[0].len() == down.len() + 1;
    if first.len() > down.len() {
        let are_ports = counts_up(across) && (!is_number(down[0]) || counts_up(&down));
        is_labelled && !is_number(first[0]) && (are_same(across, &down) || are_ports)
    } else {
        // Two or three numbers count up by chance too often.
        down.len() > 1
            && (is_labelled && are_same(across, &down)
                || counts_up(across) && (across[0] == "0" || down.len() > 3))
    }
}

/// A heading's names for so many columns, with or without a corner before them.
fn last_cells<'a>(heading: &'a Row, columns: usize) -> Option<&'a [&'a str]> {
    let corner = heading.len().checked_sub(columns)?;
    (corner <= 1).then(|| &heading[corner..])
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
