//! A cumulative distribution of flow sizes, as opera-sim and HPCC write it.

use std::io::Read;

use optiq_config::text::{self, quote};

use super::{FlowError, MAX_FLOW_BYTES};
use crate::fault::{Fault, count};
use crate::format;
use crate::table::{Numbers, Row, Scale, Table, is_number, is_word, whole};

const MAX_FILE_BYTES: u64 = 4 << 20;
/// Shares are read in parts of this.
const ONE: u64 = 1_000_000_000_000;
/// Sums of rounded shares miss their end by less than one part in so many.
const END_TOLERANCE: u64 = 1_000_000;
const FORM: &str = "write `bytes,fraction` or `bytes percent` on each line";

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Sampling {
    /// Only the listed sizes, each with the share since the line before, as in opera-sim
    Steps,
    /// Evenly between neighbouring sizes, as in HPCC
    Linear,
}

#[derive(Clone, Debug)]
pub struct SizeDistribution {
    /// Each size, and the share of flows that are no larger. The last share is 1.
    pub points: Vec<(u64, f64)>,
    /// That of the file's dialect: steps if it ends at 1, and linear if at 100.
    pub sampling: Sampling,
}

impl SizeDistribution {
    pub fn read(source: impl Read) -> Result<Self, FlowError> {
        let text = text::read_all(source, MAX_FILE_BYTES).map_err(FlowError::Read)?;
        format::check_is_table(text.as_bytes()).map_err(|why| FlowError::at(1, why))?;
        Self::parse(&text).map_err(|fault| FlowError::at(fault.line_in(&text) as u64, fault.cause))
    }

    fn parse(text: &str) -> Result<Self, Fault> {
        let no_sizes = || Fault::at(text, format!("there are no sizes; {FORM}"));
        let separator = whole::separator(text);
        let lacks_numbers = |row: Row| !row.into_iter().any(is_number);
        if whole::rows(text, separator, usize::MAX).all(|row| row.is_ok_and(lacks_numbers)) {
            return Err(no_sizes());
        }
        let table = Table::new(text, separator)?;
        let is_title =
            |row: &&Row| row.iter().all(|cell| is_word(cell)) || row.len() > 2 && is_word(row[0]);
        let rows: Vec<&Row> = table.rows.iter().skip_while(is_title).collect();
        let cells = rows.iter().flat_map(|row| row.iter().copied());
        // A size of 1.500 may mean 1500, but no share is that large.
        let numbers = [separator != b',', false].map(|it| Numbers::new(None, it, cells.clone()));
        let mut points: Vec<(u64, u64)> = Vec::new();
        for row in &rows {
            let point = point(row, numbers)?;
            if let Some(&last) = points.last()
                && (point.0 < last.0 || point.1 < last.1 || point == last)
            {
                let cause = format!(
                    "the distribution does not rise at {}; list the sizes from the least up, each \
                     with the share of flows that are no larger",
                    quote(&row.join(" "))
                );
                return Err(Fault::at(row[0], cause));
            }
            points.push(point);
        }
        let (Some(row), Some(&(largest, end))) = (rows.last(), points.last()) else {
            return Err(no_sizes());
        };
        let ends_at = |whole: u64| end.abs_diff(whole) <= whole / END_TOLERANCE;
        let refuse = |cause: String| Err(Fault::at(row[0], cause));
        let sampling = match (ends_at(ONE), ends_at(100 * ONE)) {
            _ if largest == 0 => return refuse("every size is 0; give 1 byte or more".to_owned()),
            (true, _) => Sampling::Steps,
            (_, true) => Sampling::Linear,
            _ => {
                return refuse(format!(
                    "the distribution ends at {}; end it at 1 for fractions, or at 100 for percent",
                    quote(row[1])
                ));
            }
        };
        let share = |(bytes, parts)| (bytes, parts as f64 / end as f64);
        let points = points.into_iter().map(share).collect();
        Ok(Self { points, sampling })
    }
}

fn point(row: &Row, [sizes, shares]: [Numbers; 2]) -> Result<(u64, u64), Fault> {
    let refuse = |cause| Fault::at(row[0], cause);
    let [bytes, share] = row[..] else {
        let values = count(row.len(), "value");
        return Err(refuse(format!("this line has {values}; {FORM}")));
    };
    let read = |name, numbers: Numbers, cell, scale| {
        let number = numbers.scaled_or(cell, scale, "write it like 1500 or 0.5");
        number.map_err(|why| refuse(format!("the {name} {why}")))
    };
    match read("size", sizes, bytes, Scale::default())? {
        bytes @ ..=MAX_FLOW_BYTES => Ok((bytes, read("share", shares, share, Scale::times(ONE))?)),
        _ => Err(refuse(format!(
            "the size {} is past the limit of {MAX_FLOW_BYTES} bytes; lower it",
            quote(bytes)
        ))),
    }
}
