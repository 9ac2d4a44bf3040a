//! Flow files and flow-size distributions.
//!
//! Flows come in any order, and may wait for any other. So a [`Builder`] checks them and links them
//! up in temporary files, and an [`Agenda`] then hands them out as they fall due. Both need memory
//! only for the flows in progress.

mod agenda;
mod builder;
mod cycles;
mod rows;
mod sizes;
mod store;

use std::io;

use optiq_control::PortId;

pub use self::agenda::{Agenda, Due, NEVER};
pub use self::builder::{Builder, MAX_GROUPS};
pub use self::rows::read;
pub use self::sizes::{Sampling, SizeDistribution};
pub use self::store::{Store, Stored};
use crate::table::StreamError;

pub const MAX_FLOW_BYTES: u64 = 1_000_000_000_000;
/// Eleven days.
pub const MAX_START_NS: u64 = 1_000_000_000_000_000;

/// A row of a flow file.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Flow {
    pub id: String,
    pub src: PortId,
    pub dst: PortId,
    pub bytes: u64,
    /// From time 0, or from the finish of the last flow in `after`.
    pub start_ns: u64,
    /// Empty for none.
    pub group: String,
    /// Ids, with spaces between them.
    pub after: String,
}

#[derive(Debug, thiserror::Error)]
pub enum FlowError {
    #[error("line {line}: {message}")]
    Line { line: u64, message: String },
    #[error("{0}; check the file")]
    Read(io::Error),
    #[error(
        "cannot keep the flows in temporary files: {0}; set TMPDIR to a folder with 250 bytes free for each"
    )]
    Temporary(#[from] io::Error),
}

impl FlowError {
    fn at(line: u64, message: impl Into<String>) -> Self {
        let message = message.into();
        Self::Line { line, message }
    }
}

impl From<StreamError> for FlowError {
    fn from(error: StreamError) -> Self {
        match error {
            StreamError::Line(line, message) => Self::Line { line, message },
            StreamError::Read(error) => Self::Read(error),
        }
    }
}
