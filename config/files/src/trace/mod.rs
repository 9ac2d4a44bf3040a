//! Traces: CSV files of packets, replayed in time order and in constant memory.
//!
//! A file that is in order is streamed. Any other is sorted through temporary files: by id, to
//! check the rows of each flooded packet against each other, and then by time.

mod log;
mod rows;

use std::fs::File;
use std::io::{self, Read, Seek};

use optiq_control::PortId;

use crate::read_at::ReadAt;
use crate::sort;
use crate::table::StreamError;
use rows::Rows;
pub use rows::{Content, Order, Row, Unrouted};

pub type Sorter = sort::Sorter<Row>;
pub type Sorted = sort::Sorted<Row>;

/// The most that tcpdump captures of one packet.
pub const MAX_PACKET_BYTES: u32 = 262_144;

/// What a row may hold.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    pub ports: usize,
    pub horizon_ns: u64,
}

/// A packet with a length and no content. More than one output makes it a flooded packet.
#[derive(Clone, Copy, Debug)]
pub struct Offer<'a> {
    pub id: u64,
    pub received_ns: u64,
    pub input: PortId,
    pub outputs: &'a [PortId],
    pub bytes: u32,
    /// Why the classifier gave it no output, if a log says so. `outputs` then holds its input.
    pub unrouted: Option<Unrouted>,
    pub is_bulk: bool,
}

#[derive(Debug, thiserror::Error)]
pub enum TraceError {
    #[error("line {line}: {message}")]
    Line { line: u64, message: String },
    #[error("{0}; check the file")]
    Read(io::Error),
    #[error(
        "cannot sort it in temporary files: {0}; set TMPDIR to a folder with 96 bytes free for each row"
    )]
    Temporary(io::Error),
    /// Only from a trace that was not settled, or that has changed since.
    #[error("it changed while it was read; try again once it is complete")]
    OutOfOrder,
}

impl TraceError {
    fn at(line: u64, message: impl Into<String>) -> Self {
        Self::Line {
            line,
            message: message.into(),
        }
    }
}

impl From<StreamError> for TraceError {
    fn from(error: StreamError) -> Self {
        match error {
            StreamError::Line(line, message) => Self::Line { line, message },
            StreamError::Read(error) => Self::Read(error),
        }
    }
}

/// A trace that can be replayed any number of times, also by several threads at once.
pub struct Trace {
    store: Store,
    limits: Limits,
    is_live_log: bool,
}

enum Store {
    Text { file: File, start: u64 },
    Sorted(Sorted),
}

impl Trace {
    /// Of a regular file only the start is read. A pipe can be read only once, so it is settled now.
    pub fn open(mut file: File, limits: Limits) -> Result<Self, TraceError> {
        if !file.metadata().map_err(TraceError::Read)?.is_file() {
            return Self::read(file, limits);
        }
        let start = file.stream_position().map_err(TraceError::Read)?;
        let head = log::head(ReadAt(&file, start)).map_err(TraceError::Read)?;
        Ok(Self {
            store: Store::Text { file, start },
            limits,
            is_live_log: log::is_live(&head),
        })
    }

    /// Reads, checks and sorts all of a text.
    pub fn read(mut text: impl Read, limits: Limits) -> Result<Self, TraceError> {
        let head = log::head(&mut text).map_err(TraceError::Read)?;
        let store = Store::Sorted(sort_rows(head.chain(text), limits)?);
        Ok(Self {
            store,
            limits,
            is_live_log: log::is_live(&head),
        })
    }

    /// Whether it has the packet log's columns, and one of its first packets was sent late.
    pub fn is_live_log(&self) -> bool {
        self.is_live_log
    }

    /// Checks every row, and sorts them if need be, so that a replay cannot fail on a row.
    pub fn settle(&mut self) -> Result<(), TraceError> {
        let Store::Text { file, start } = &self.store else {
            return Ok(());
        };
        match self.replay(|_| true) {
            Err(TraceError::OutOfOrder) => {
                self.store = Store::Sorted(sort_rows(ReadAt(file, *start), self.limits)?);
                Ok(())
            }
            other => other,
        }
    }

    /// Gives `take` each packet in the order of time and id, for as long as it says true.
    pub fn replay(&self, mut take: impl FnMut(Offer) -> bool) -> Result<(), TraceError> {
        match &self.store {
            Store::Text { file, start } => {
                let mut rows = Rows::open(ReadAt(file, *start), self.limits)?;
                let mut last = (0, 0);
                let in_order = || {
                    let row = rows.next()?;
                    if let Some(row) = &row {
                        // Ids that never fall show that no id comes back later.
                        if row.received_ns < last.0 || row.id < last.1 {
                            return Err(TraceError::OutOfOrder);
                        }
                        last = (row.received_ns, row.id);
                    }
                    Ok(row)
                };
                gather(in_order, &mut take)
            }
            Store::Sorted(sorted) => {
                let mut rows = sorted.rows().map_err(TraceError::Temporary)?;
                gather(|| rows.next_row().map_err(TraceError::Temporary), &mut take)
            }
        }
    }
}

fn sort_rows(text: impl Read, limits: Limits) -> Result<Sorted, TraceError> {
    let mut rows = Rows::open(text, limits)?;
    let mut sorter = Sorter::new(if rows.has_ids() {
        Order::Id
    } else {
        Order::Time
    });
    while let Some(row) = rows.next()? {
        sorter.push(row).map_err(TraceError::Temporary)?;
    }
    let sorted = sorter.finish().map_err(TraceError::Temporary)?;
    if !rows.has_ids() {
        return Ok(sorted);
    }
    let mut by_id = sorted.rows().map_err(TraceError::Temporary)?;
    let mut by_time = Sorter::new(Order::Time);
    let mut pass_on = || {
        let row = by_id.next_row()?;
        row.map_or(Ok(()), |row| by_time.push(row)).map(|()| row)
    };
    gather(|| pass_on().map_err(TraceError::Temporary), &mut |_| true)?;
    by_time.finish().map_err(TraceError::Temporary)
}

/// Joins neighbouring rows that share an id into one packet.
#[inline]
fn gather(
    mut next: impl FnMut() -> Result<Option<Row>, TraceError>,
    take: &mut impl FnMut(Offer) -> bool,
) -> Result<(), TraceError> {
    let mut outputs = Vec::new();
    let mut packet: Option<Row> = None;
    loop {
        let row = next()?;
        if let Some(first) = &packet {
            if let Some(copy) = row.filter(|row| row.id == first.id) {
                add_copy(first, &copy, &mut outputs)?;
                continue;
            }
            let go_on = take(Offer {
                id: first.id,
                received_ns: first.received_ns,
                input: first.input,
                outputs: &outputs,
                bytes: first.content.bytes(),
                unrouted: first.content.unrouted().filter(|_| outputs.len() == 1),
                is_bulk: first.content.is_bulk(),
            });
            if !go_on {
                return Ok(());
            }
        }
        let Some(row) = row else { return Ok(()) };
        outputs.clear();
        outputs.push(row.output);
        packet = Some(row);
    }
}

/// Keeps `outputs` sorted, so that the order of the rows leaves no mark.
#[cold]
fn add_copy(first: &Row, copy: &Row, outputs: &mut Vec<PortId>) -> Result<(), TraceError> {
    let (id, line) = (first.id, first.line);
    let shared = |row: &Row| {
        [
            row.received_ns,
            row.input.0.into(),
            row.content.bytes().into(),
        ]
    };
    let pairs = shared(first).into_iter().zip(shared(copy));
    for (column, (there, here)) in ["received_ns", "input", "bytes"].into_iter().zip(pairs) {
        if there != here {
            let message = format!(
                "id {id} has {column} {here} here and {there} on line {line}, but rows that share \
                 an id are one flooded packet; give each packet its own id, or remove the id column"
            );
            return Err(TraceError::at(copy.line, message));
        }
    }
    let Err(place) = outputs.binary_search(&copy.output) else {
        let message = format!(
            "id {id}, first on line {line}, goes to output {} twice; remove the repeated row, or \
             give it its own id",
            copy.output
        );
        return Err(TraceError::at(copy.line, message));
    };
    outputs.insert(place, copy.output);
    Ok(())
}
