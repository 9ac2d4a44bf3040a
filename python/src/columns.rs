//! A CSV file of results, column by column.

use std::io;
use std::path::Path;

pub struct Column {
    pub name: String,
    pub values: Values,
    /// For each row, 1 if its cell is empty.
    pub gaps: Vec<u8>,
}

/// Numbers are in this machine's byte order, and 0 where the cell is empty.
pub enum Values {
    Whole(Vec<u8>),
    Real(Vec<u8>),
    Text(Vec<Box<str>>),
}

impl Values {
    /// `None` if the cell is not of this kind.
    fn push(&mut self, cell: &str) -> Option<()> {
        let number = if cell.is_empty() { "0" } else { cell };
        match self {
            Self::Whole(bytes) => bytes.extend(number.parse::<i64>().ok()?.to_ne_bytes()),
            Self::Real(bytes) => bytes.extend(number.parse::<f64>().ok()?.to_ne_bytes()),
            Self::Text(cells) => cells.push(cell.into()),
        }
        Some(())
    }

    fn widen(&mut self) {
        *self = match self {
            Self::Whole(_) => Self::Real(Vec::new()),
            _ => Self::Text(Vec::new()),
        }
    }

    fn clear(&mut self) {
        match self {
            Self::Whole(bytes) | Self::Real(bytes) => bytes.clear(),
            Self::Text(cells) => cells.clear(),
        }
    }
}

/// A column is of the narrowest kind that holds all its cells, unless `texts` names it.
pub fn read(path: &Path, texts: &[String]) -> io::Result<Vec<Column>> {
    let empty = |name: &str| Column {
        name: name.to_owned(),
        values: match texts.iter().any(|text| text == name) {
            true => Values::Text(Vec::new()),
            false => Values::Whole(Vec::new()),
        },
        gaps: Vec::new(),
    };
    let mut columns = Vec::from_iter(csv::Reader::from_path(path)?.headers()?.iter().map(empty));
    while let Some(misfit) = fill(path, &mut columns)? {
        columns[misfit].values.widen();
    }
    Ok(columns)
}

/// Reads all rows, or stops at a cell that is not of its column's kind and gives that column.
fn fill(path: &Path, columns: &mut [Column]) -> io::Result<Option<usize>> {
    for column in &mut *columns {
        column.values.clear();
        column.gaps.clear();
    }
    let (mut reader, mut row) = (csv::Reader::from_path(path)?, csv::StringRecord::new());
    while reader.read_record(&mut row)? {
        for (index, (column, cell)) in columns.iter_mut().zip(&row).enumerate() {
            column.gaps.push(cell.is_empty().into());
            if column.values.push(cell).is_none() {
                return Ok(Some(index));
            }
        }
    }
    Ok(None)
}
