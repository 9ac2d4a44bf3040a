//! A table in memory, which needs no heading. Each cell is a slice of the text, so errors can place it.

use std::collections::HashMap;

use optiq_control::Demand;

use super::cells::{self, SPACES};
use super::number::is_number;
use crate::fault::Fault;

/// Never empty, and with no empty cell at its end.
pub type Row<'a> = Vec<&'a str>;

/// Enough for a list with every entry of the largest matrix, twice over.
const MAX_ROWS: usize = 2 * Demand::MAX_PORTS * Demand::MAX_PORTS;
const MAX_CELLS: usize = 4 * MAX_ROWS;
/// Room for labels, totals and a spreadsheet's empty columns.
const MAX_WIDTH: usize = Demand::MAX_PORTS + 64;

pub struct Table<'a> {
    pub text: &'a str,
    pub separator: u8,
    /// At least one, without the empty rows and columns that spreadsheets leave around a table.
    pub rows: Vec<Row<'a>>,
}

impl<'a> Table<'a> {
    pub fn new(text: &'a str, separator: u8) -> Result<Self, Fault> {
        let (mut all, mut cells) = (Vec::new(), 0);
        for row in rows(text, separator, MAX_WIDTH) {
            let row = row?;
            cells += row.len();
            if all.len() == MAX_ROWS || cells > MAX_CELLS {
                let cause = format!(
                    "the file passes the limit of {MAX_ROWS} rows or {MAX_CELLS} values; add up its rows first"
                );
                return Err(Fault::at(row[0], cause));
            }
            all.push(row);
        }
        let margin = |row: &Row| row.iter().take_while(|cell| cell.is_empty()).count();
        let has_number = |row: &&Row| row.iter().any(|cell| is_number(cell));
        let shared = all.iter().filter(has_number).map(margin).min();
        let shared = shared.ok_or_else(|| Fault::empty(text))?;
        for row in &mut all {
            row.drain(..shared.min(margin(row)));
        }
        Ok(Self {
            text,
            separator,
            rows: all,
        })
    }

    /// The comments above a cell, the nearest first.
    pub fn comments_above(&self, cell: &str) -> impl Iterator<Item = &'a str> + use<'a> {
        let above = &self.text[..cell.as_ptr().addr() - self.text.as_ptr().addr()];
        above.rsplit(['\n', '\r']).filter_map(cells::comment)
    }
}

/// Judges by the last line with a digit, since titles and headings come first.
pub fn separator(text: &str) -> u8 {
    let has_digit = |line: &&str| line.bytes().any(|byte| byte.is_ascii_digit());
    let line = lines(text).rev().find(has_digit).unwrap_or("");
    // Only the text outside quotes counts, with a letter standing in for what is inside.
    let outside: Vec<&str> = line.split('"').step_by(2).take(MAX_WIDTH).collect();
    let line = outside.join("q");
    let line = line.trim();
    let between_digits = |(at, _): (usize, &str)| {
        let digit = |c: char| c.is_ascii_digit();
        line[..at].ends_with(digit) && line[at + 1..].starts_with(digit)
    };
    let spaced_numbers = line.match_indices(',').all(between_digits)
        && line.split(' ').filter(|word| is_number(word)).count() > 1;
    match [';', '|', '\t'].into_iter().find(|&c| line.contains(c)) {
        Some('\t') if line.contains(",\t") => b',',
        Some(separator) => separator as u8,
        None if line.contains(',') && !spaced_numbers => b',',
        None => SPACES,
    }
}

/// What a line says beside its comment, if anything.
fn content(line: &str) -> Option<&str> {
    // Markdown's rules and fences come along when a table is pasted.
    let is_rule = line.starts_with("```")
        || line.contains("---") && line.chars().all(|c| "-+|: ".contains(c));
    let is_empty = cells::trim(line).is_empty() || cells::comment(line).is_some() || is_rule;
    (!is_empty).then(|| cells::before_comment(line))
}

/// The lines that say something, without their comments.
pub fn lines(text: &str) -> impl DoubleEndedIterator<Item = &str> {
    text.split(['\n', '\r']).filter_map(content)
}

/// The rows that say something. One of more than `max_width` cells is refused.
pub fn rows(
    mut text: &str,
    separator: u8,
    max_width: usize,
) -> impl Iterator<Item = Result<Row<'_>, Fault>> {
    std::iter::from_fn(move || {
        while !text.is_empty() {
            let Some(length) = cells::row_length(text.as_bytes(), separator) else {
                return Some(Err(Fault::at(
                    std::mem::take(&mut text),
                    cells::UNCLOSED_QUOTE,
                )));
            };
            let line = content(&text[..length]).unwrap_or("");
            text = text[length..].trim_start_matches(['\n', '\r']);
            let mut cells = cells::split(line, separator);
            let mut row: Row = cells.by_ref().take(max_width).collect();
            if !cells.all(str::is_empty) {
                let cure = "if each line is a whole matrix, add --series";
                return Some(Err(Fault::too_many_ports(line, cure)));
            }
            while row.pop_if(|cell| cell.is_empty()).is_some() {}
            if !row.is_empty() {
                row.shrink_to_fit();
                return Some(Ok(row));
            }
        }
        None
    })
}

/// The length that most rows have, and of two such the earlier.
pub fn usual_width(rows: &[Row]) -> usize {
    let mut counts = HashMap::new();
    for row in rows {
        *counts.entry(row.len()).or_insert(0usize) += 1;
    }
    let widths = rows.iter().rev().map(Vec::len);
    widths.max_by_key(|width| counts[width]).unwrap_or(0)
}
