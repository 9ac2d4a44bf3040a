//! Reads demand matrices as people save them.
//!
//! Where a heading or a label is there, it decides. What cannot be understood is refused.

mod entries;
mod grid;
mod json;
mod list;
mod market;
mod names;
mod ports;
mod series;

use optiq_config::text::quote;

use self::entries::Sizes;
pub use self::entries::{Format, Labels, Matrix, Options};
pub use self::ports::Placement;
use crate::fault::Fault;
use crate::format;
use crate::table::cells::{self, SPACES};
pub use crate::table::{DecimalMark, Scale};
use crate::table::{Table, whole};

/// The largest file, in bytes. A dense matrix of 1,024 ports at full precision is a fifth of it.
pub const MAX_FILE_SIZE: u64 = 128 << 20;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {cause}")]
pub struct MatrixError {
    pub line: usize,
    pub cause: String,
}

/// Reads a file that has one matrix.
pub fn read(text: &str, options: Options) -> Result<Matrix, MatrixError> {
    checked(text, || {
        match (json::starts_at(text), market::starts_at(text)) {
            (Some(document), _) => json::read(document, options),
            (_, Some(document)) => market::read(document, options),
            _ => read_text(text, options),
        }
    })
}

/// Reads a file that has one flattened matrix a line, or a JSON array of matrices.
pub fn read_series(text: &str, options: Options) -> Result<Vec<Matrix>, MatrixError> {
    checked(text, || series::read(text, options))
}

fn checked<T>(text: &str, read: impl FnOnce() -> Result<T, Fault>) -> Result<T, MatrixError> {
    format::check_is_table(text.as_bytes())
        .map_err(|why| Fault::at(text, why))
        .and_then(|()| check_has_no_factor(text))
        .and_then(|()| read())
        .map_err(|fault| MatrixError {
            line: fault.line_in(text),
            cause: fault.cause,
        })
}

/// MATLAB prints `1.0e+03 *` above a matrix, which must not pass for a title.
fn check_has_no_factor(text: &str) -> Result<(), Fault> {
    let is_factor = |line: &&str| {
        let line = cells::trim(line).trim_matches(['(', ')', ',', ';']);
        let factor = line.trim_matches(['*', '×', 'x']).trim();
        factor.len() < line.len()
            && ["10", "1e", "1E", "1.0"]
                .iter()
                .any(|start| factor.starts_with(start))
            && factor
                .chars()
                .all(|c| c.is_numeric() || ".eE+-^".contains(c))
    };
    let mut titles = whole::lines(text).take(names::MOST_TITLES);
    titles.find(is_factor).map_or(Ok(()), |line| {
        let cause = format!(
            "{} is a factor for numbers that were rounded for display; save them in full, or \
             remove this line and give the factor to --scale",
            quote(line.trim())
        );
        Err(Fault::at(line, cause))
    })
}

fn read_text(text: &str, options: Options) -> Result<Matrix, Fault> {
    let table = Table::new(text, whole::separator(text))?;
    let sizes = |table: &Table| {
        Sizes::new(
            options,
            table.separator,
            table.rows.iter().flatten().copied(),
        )
    };
    if let Some(list) = list::find(&table, options.format)? {
        return list.read(sizes(&table));
    }
    grid::read(&table.rows, sizes(&table)).or_else(|fault| {
        // Columns that were lined up by hand have runs of tabs and spaces between them.
        let spaced = (table.separator == b'\t').then(|| Table::new(text, SPACES).ok());
        let is_grid = |table: &Table| matches!(list::find(table, options.format), Ok(None));
        let spaced = spaced.flatten().filter(is_grid);
        spaced
            .and_then(|table| grid::read(&table.rows, sizes(&table)).ok())
            .ok_or(fault)
    })
}
