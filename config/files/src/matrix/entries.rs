//! A matrix, and how the cells of a file add up to one.

use optiq_config::text::quote;
use optiq_control::Demand;

use crate::fault::{Fault, count};
use crate::table::{DecimalMark, Numbers, Row, Scale};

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

impl Labels {
    pub(super) fn new(inputs: &[&str], outputs: &[&str]) -> Self {
        let own = |names: &[&str]| {
            names
                .iter()
                .map(|name| name.replace("\"\"", "\""))
                .collect()
        };
        Self {
            inputs: own(inputs),
            outputs: own(outputs),
        }
    }
}

/// Reads one file's sizes.
#[derive(Clone, Copy)]
pub struct Sizes {
    numbers: Numbers,
    scale: Scale,
}

impl Sizes {
    pub fn new<'a>(options: Options, separator: u8, cells: impl Iterator<Item = &'a str>) -> Self {
        Self {
            // Semicolons come from places where a point groups digits.
            numbers: Numbers::new(options.decimal_mark, separator == b';', cells),
            scale: options.scale,
        }
    }

    pub fn read(self, cell: &str) -> Result<u64, Fault> {
        if cell.is_empty() {
            return Err(Fault::at(cell, "a value is empty; write 0 for no demand"));
        }
        let size = self.numbers.scaled(cell, self.scale);
        size.map_err(|why| Fault::at(cell, why))
    }

    /// Adds up the sizes of each input and output. `start` places an error in the whole.
    pub fn add_up<'a>(
        self,
        start: &str,
        ports: usize,
        entries: impl Iterator<Item = (usize, usize, &'a str)>,
    ) -> Result<Matrix, Fault> {
        if ports > Demand::MAX_PORTS {
            return Err(Fault::too_many_ports(start, "use fewer"));
        }
        let limit = Demand::MAX_ENTRY.0;
        let mut rows = vec![vec![0u64; ports]; ports];
        for (input, output, cell) in entries {
            let sum = &mut rows[input][output];
            *sum = sum.saturating_add(self.read(cell)?);
            if *sum > limit {
                let cause = format!(
                    "with {} this pair's sizes add up to more than the limit of {limit:e} cells; \
                     make them smaller with --scale",
                    quote(cell)
                );
                return Err(Fault::at(cell, cause));
            }
        }
        let demand =
            Demand::from_rows(&rows).map_err(|error| Fault::at(start, error.to_string()))?;
        Ok(Matrix {
            demand,
            labels: None,
        })
    }
}

/// Refuses a row that is not as long as the others.
pub fn check_widths(rows: &[Row], width: usize) -> Result<(), Fault> {
    rows.iter().find(|row| row.len() != width).map_or(Ok(()), |row| {
        let cause = format!(
            "this row has {} where others have {width}; make all rows equally long, with 0 for no demand",
            count(row.len(), "value"),
        );
        Err(Fault::at(row[0], cause))
    })
}
