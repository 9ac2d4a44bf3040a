//! How a command ends badly: a message with cause and cure, and an exit code.

use std::fmt::Display;
use std::io;

/// Marks an error as a fault in the arguments or an input file, which is exit code 2.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
struct BadInput(String);

/// An error that gives exit code 2. Any other error gives 1.
pub fn bad_input(message: impl Display) -> anyhow::Error {
    BadInput(format!("{message:#}")).into()
}

pub fn is_bad_input(error: &anyhow::Error) -> bool {
    error.is::<BadInput>()
}

/// Whether the reader of our output went away, as `head` does. That is no failure.
pub fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error
        .downcast_ref::<io::Error>()
        .is_some_and(|error| error.kind() == io::ErrorKind::BrokenPipe)
}
