use std::fmt;

use crate::failure;

/// Why settings, a simulation or a switch failed. Its text has the place, the cause and the cure.
pub struct Error(pub(super) anyhow::Error);

impl Error {
    pub(super) fn bad_input(message: impl fmt::Display) -> Self {
        Self(failure::bad_input(message))
    }

    /// Whether the fault is in an argument or an input file, where a command would exit with 2.
    pub fn is_bad_input(&self) -> bool {
        failure::is_bad_input(&self.0)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:#}", self.0)
    }
}

/// The message, since this is what a `main` that fails prints.
impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl std::error::Error for Error {}
