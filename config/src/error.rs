//! A fault in a configuration, with its place.

use std::fmt;

pub(crate) type Result<T, E = ConfigError> = std::result::Result<T, E>;

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub struct ConfigError {
    /// The file, or empty for a change that came from elsewhere.
    pub origin: String,
    pub line: Option<usize>,
    /// What is wrong, and the cure.
    pub message: String,
}

impl ConfigError {
    pub(crate) fn at(line: Option<usize>, message: impl fmt::Display) -> Self {
        Self {
            origin: String::new(),
            line,
            message: message.to_string(),
        }
    }

    /// Names the file that the line is in, unless the error already names another.
    pub(crate) fn within(mut self, origin: &str) -> Self {
        if self.origin.is_empty() {
            self.origin = origin.to_owned();
        }
        self
    }
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.origin.as_str(), self.line) {
            ("", None) => {}
            ("", Some(line)) => write!(f, "line {line}: ")?,
            (origin, None) => write!(f, "{origin}: ")?,
            (origin, Some(line)) => write!(f, "{origin}, line {line}: ")?,
        }
        f.write_str(&self.message)
    }
}
