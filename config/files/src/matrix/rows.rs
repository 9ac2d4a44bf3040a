//! Cuts text into rows of cells. Every cell is a slice of the file, so that errors can place it.

use optiq_control::Demand;

use super::Fault;
use super::number::is_number;

/// Never empty.
pub(super) type Row<'a> = Vec<&'a str>;

/// Enough for a list with every entry of the largest matrix, twice over.
const MAX_ROWS: usize = 2 * Demand::MAX_PORTS * Demand::MAX_PORTS;
const MAX_CELLS: usize = 4 * MAX_ROWS;
/// Room for labels, totals and a spreadsheet's empty columns.
const MAX_WIDTH: usize = Demand::MAX_PORTS + 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Separator {
    Char(char),
    /// Any run of spaces and tabs.
    Spaces,
}

impl Separator {
    /// Judges by the last line with a digit, since titles and headings come first.
    pub fn of(text: &str) -> Self {
        let has_digit = |line: &&str| line.bytes().any(|byte| byte.is_ascii_digit());
        let line = lines(text).rev().find(has_digit).unwrap_or("");
        // Only the text outside quotes counts, with a letter standing in for what is inside.
        let outside: Vec<&str> = line.split('"').step_by(2).take(MAX_WIDTH).collect();
        let line = outside.join("q");
        let line = line.trim();
        let between_digits = |(at, found): (usize, &str)| {
            let digit = |c: char| c.is_ascii_digit();
            line[..at].ends_with(digit) && line[at + found.len()..].starts_with(digit)
        };
        let spaced_numbers = line.match_indices(',').all(between_digits)
            && line
                .split(' ')
                .filter(|word| is_number(word))
                .nth(1)
                .is_some();
        match [';', '|', '\t'].into_iter().find(|&c| line.contains(c)) {
            Some('\t') if line.contains(",\t") => Self::Char(','),
            Some(separator) => Self::Char(separator),
            None if line.contains(',') && !spaced_numbers => Self::Char(','),
            None => Self::Spaces,
        }
    }

    /// The line's cells, trimmed and without their quotes.
    pub fn cells(self, line: &str) -> impl Iterator<Item = &str> {
        let splits = move |c: char| match self {
            Self::Char(separator) => c == separator,
            Self::Spaces => c == ' ' || c == '\t',
        };
        let mut quoted = false;
        let pieces = line.split(move |c| {
            quoted ^= c == '"';
            !quoted && splits(c)
        });
        let cells = pieces.map(trim);
        cells
            .filter(move |cell| self != Self::Spaces || !cell.is_empty())
            .map(unquote)
    }
}

fn trim(text: &str) -> &str {
    text.trim_matches(|c: char| {
        c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\u{1a}')
    })
}

pub(super) fn unquote(cell: &str) -> &str {
    let inside = |quote| cell.strip_prefix(quote)?.strip_suffix(quote);
    inside('"').or_else(|| inside('\'')).map_or(cell, trim)
}

/// The text of a line that is all comment.
pub(super) fn comment(line: &str) -> Option<&str> {
    let line = trim(line);
    let rest = ["#", "%", "//"]
        .iter()
        .find_map(|mark| line.strip_prefix(mark));
    rest.filter(|_| !line.starts_with('#') || optiq_config::text::is_comment(line.as_bytes()))
}

/// The lines that say something, without their comments.
pub(super) fn lines(text: &str) -> impl DoubleEndedIterator<Item = &str> {
    // Markdown's rules and fences come along when a table is pasted.
    let rule = |line: &str| {
        line.starts_with("```") || line.contains("---") && line.chars().all(|c| "-+|: ".contains(c))
    };
    text.split(['\n', '\r'])
        .filter(move |line| !trim(line).is_empty() && comment(line).is_none() && !rule(line))
        .map(|line| {
            // After a number, that is, so that a label can be "rack #1".
            let starts_comment = |&(at, _): &(usize, char)| {
                line[at..].starts_with('#')
                    && line[..at].ends_with([' ', '\t'])
                    && line[..at]
                        .trim_end()
                        .ends_with(|c: char| c.is_ascii_digit())
                    && comment(&line[at..]).is_some()
            };
            match line
                .contains('#')
                .then(|| line.char_indices().find(starts_comment))
            {
                Some(Some((at, _))) => line[..at].trim_end(),
                _ => line,
            }
        })
}

/// A line's cells without the empty ones at its end, unless there are more than `limit`.
pub(super) fn row(line: &str, separator: Separator, limit: usize) -> Option<Row<'_>> {
    let mut cells = separator.cells(line);
    let mut row: Row = cells.by_ref().take(limit).collect();
    row.truncate(
        row.iter()
            .rposition(|cell| !cell.is_empty())
            .map_or(0, |last| last + 1),
    );
    row.shrink_to_fit();
    cells.all(str::is_empty).then_some(row)
}

/// At least one row, without the empty rows and columns that spreadsheets leave around a table.
pub(super) fn split(text: &str, separator: Separator) -> Result<Vec<Row<'_>>, Fault> {
    let mut rows = Vec::new();
    let mut cells = 0;
    for line in lines(text) {
        let Some(row) = row(line, separator, MAX_WIDTH) else {
            let mut fault = Fault::too_many_ports(line);
            fault.cause += "; if each line is a whole matrix, add --series";
            return Err(fault);
        };
        if row.last().is_some_and(|cell| cell.starts_with('"'))
            && line.matches('"').count() % 2 == 1
        {
            return Err(Fault::at(
                line,
                "a quote is not closed on this line; keep each row on one line",
            ));
        }
        cells += row.len();
        if rows.len() == MAX_ROWS || cells > MAX_CELLS {
            let cause = format!(
                "the file passes the limit of {MAX_ROWS} rows or {MAX_CELLS} values; add up its rows first"
            );
            return Err(Fault::at(line, cause));
        }
        if !row.is_empty() {
            rows.push(row);
        }
    }
    let margin = |row: &Row| row.iter().take_while(|cell| cell.is_empty()).count();
    let with_numbers = rows
        .iter()
        .filter(|row| row.iter().any(|cell| is_number(cell)));
    let shared = with_numbers.map(margin).min().unwrap_or(0);
    for row in &mut rows {
        row.drain(..shared.min(margin(row)));
    }
    if rows.is_empty() {
        return Err(Fault::empty(text));
    }
    Ok(rows)
}

/// The length that most rows have, and of two such the earlier.
pub(super) fn usual_width(rows: &[Row]) -> usize {
    let mut counts = std::collections::HashMap::new();
    for row in rows {
        *counts.entry(row.len()).or_insert(0usize) += 1;
    }
    let widths = rows.iter().rev().map(Vec::len);
    widths.max_by_key(|width| counts[width]).unwrap_or(0)
}
