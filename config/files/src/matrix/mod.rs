//! Reads demand matrices as people save them.

mod grid;
mod json;
mod list;
mod number;
mod rows;
mod series;
#[cfg(test)]
mod tests;

use optiq_control::Demand;

pub use self::number::{DecimalMark, Scale};
use self::rows::{Row, Separator};

/// The largest file, in bytes. A dense matrix of 1,024 ports at full precision is a fifth of it.
pub const MAX_FILE_SIZE: u64 = 128 << 20;

/// What the user says about a file.
#[derive(Clone, Copy, Debug, Default)]
pub struct Options {
    pub scale: Scale,
    pub format: Option<Format>,
    pub decimal_mark: Option<DecimalMark>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    /// A row for each input and a column for each output
    Matrix,
    /// A source, a destination and a size on each line
    List,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Matrix {
    pub demand: Demand,
    pub labels: Option<Labels>,
}

/// The file's own name for each port.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Labels {
    pub inputs: Vec<String>,
    pub outputs: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line}: {cause}")]
pub struct MatrixError {
    pub line: usize,
    pub cause: String,
}

/// Reads a file that has one matrix.
pub fn read(text: &str, options: Options) -> Result<Matrix, MatrixError> {
    let read = || match json::starts_at(text) {
        Some(document) => json::read(document, options),
        None => read_text(text, options),
    };
    read().map_err(|fault| fault.locate(text))
}

/// Reads a file that has one flattened matrix a line, or a JSON array of matrices.
pub fn read_series(text: &str, options: Options) -> Result<Vec<Matrix>, MatrixError> {
    series::read(text, options).map_err(|fault| fault.locate(text))
}

fn read_text(text: &str, options: Options) -> Result<Matrix, Fault> {
    if text.starts_with("%%MatrixMarket") {
        let cause =
            "Matrix Market files are not read; remove the two header lines and add --format list";
        return Err(Fault::at(text, cause));
    }
    let separator = Separator::of(text);
    let read = read_rows(text, separator, options);
    if read.is_err() && separator == Separator::Char('\t') && options.format != Some(Format::List) {
        // Columns that were lined up by hand have runs of tabs and spaces between them.
        let format = Some(Format::Matrix);
        return read_rows(text, Separator::Spaces, Options { format, ..options }).or(read);
    }
    read
}

fn read_rows(text: &str, separator: Separator, options: Options) -> Result<Matrix, Fault> {
    let rows = rows::split(text, separator)?;
    let cells = rows.iter().flatten().copied();
    let numbers = number::Reader::new(options, separator == Separator::Char(';'), cells);
    let list = match options.format {
        Some(Format::Matrix) => None,
        format => list::find(text, &rows, format.is_some())?,
    };
    match list {
        Some(list) => list.read(numbers),
        None => grid::read(&rows, numbers),
    }
}

/// An error, placed by the address of a piece of the file. Lines are counted only if it is shown.
#[derive(Debug)]
struct Fault {
    address: usize,
    cause: String,
}

impl Fault {
    fn at(piece: &str, cause: impl Into<String>) -> Self {
        Self {
            address: piece.as_ptr().addr(),
            cause: cause.into(),
        }
    }

    fn empty(text: &str) -> Self {
        Self::at(
            text,
            "there are no numbers; give a row of numbers for each input",
        )
    }

    fn too_many_ports(piece: &str) -> Self {
        let limit = Demand::MAX_PORTS;
        Self::at(
            piece,
            format!("there are more ports than the limit of {limit}"),
        )
    }

    fn locate(self, text: &str) -> MatrixError {
        let offset = self.address.saturating_sub(text.as_ptr().addr());
        let before = text.get(..offset).unwrap_or(text);
        MatrixError {
            line: 1 + before.matches(['\n', '\r']).count() - before.matches("\r\n").count(),
            cause: self.cause,
        }
    }
}

/// Reads rows of cells that are known to form a square.
fn square<'a>(
    rows: impl Iterator<Item = impl AsRef<[&'a str]>>,
    numbers: number::Reader,
) -> Result<Demand, Fault> {
    let mut entries = Vec::new();
    let mut start = "";
    for row in rows {
        let row = row.as_ref();
        if row.len() > Demand::MAX_PORTS {
            return Err(Fault::too_many_ports(row[0]));
        }
        start = row.first().unwrap_or(&start);
        let cells = row.iter().map(|cell| numbers.cells(cell));
        entries.push(cells.collect::<Result<Vec<u64>, _>>()?);
    }
    Demand::from_rows(&entries).map_err(|error| Fault::at(start, error.to_string()))
}

/// Refuses a row that is not as long as the others.
fn check_width(row: &Row, width: usize) -> Result<(), Fault> {
    if row.len() == width {
        return Ok(());
    }
    let cause = format!(
        "this row has {} where others have {width}; make all rows equally long, with 0 for no demand",
        count(row.len(), "value"),
    );
    Err(Fault::at(row[0], cause))
}

fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}
