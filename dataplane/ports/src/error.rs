//! Why a port cannot be opened, and what to do about it.

use std::{fmt, io};

use crate::spec::PortSpec;

/// A cause and its cure.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Fault {
    pub cause: String,
    pub cure: String,
    is_bad_input: bool,
}

impl Fault {
    pub fn new(cause: impl Into<String>, cure: impl Into<String>) -> Self {
        Self {
            cause: cause.into(),
            cure: cure.into(),
            is_bad_input: false,
        }
    }

    /// A fault that lies with the configuration.
    pub fn bad_input(cause: impl Into<String>, cure: impl Into<String>) -> Self {
        Self {
            is_bad_input: true,
            ..Self::new(cause, cure)
        }
    }

    /// A system call that failed in a way that its caller has no better words for.
    pub fn system(step: &str, error: impl Into<io::Error>) -> Self {
        let error = error.into();
        let cure = match error.raw_os_error().unwrap_or(0) {
            libc::EMFILE | libc::ENFILE => "raise the limit on open files (`ulimit -n`)",
            libc::ENOMEM | libc::ENOBUFS => "free some memory, or raise the limit on it",
            libc::EPERM | libc::EACCES => "run as root, outside any sandbox that forbids this",
            libc::ENODEV | libc::ENXIO => "make sure that the device stays while the port opens",
            _ => "use Linux 6.1 or later, or another `driver`",
        };
        Self::new(format!("cannot {step}: {error}"), cure)
    }

    pub fn netlink(error: io::Error) -> Self {
        Self::system("ask the kernel about its devices", error)
    }

    pub fn at(self, spec: &PortSpec) -> PortError {
        let place = format!("port {:?} on device {:?}: ", spec.name, spec.device);
        PortError { place, fault: self }
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}; {}", self.cause, self.cure)
    }
}

/// Names the step of a failed system call.
pub(super) trait Step<T> {
    fn step(self, step: &str) -> Result<T, Fault>;
}

impl<T, E: Into<io::Error>> Step<T> for Result<T, E> {
    fn step(self, step: &str) -> Result<T, Fault> {
        self.map_err(|error| Fault::system(step, error))
    }
}

/// Why the ports could not be opened. It reads as place, cause and cure.
#[derive(Debug, thiserror::Error)]
#[error("{place}{fault}")]
pub struct PortError {
    place: String,
    fault: Fault,
}

impl PortError {
    /// Whether the configuration is at fault, and not the machine.
    pub fn is_bad_input(&self) -> bool {
        self.fault.is_bad_input
    }
}

impl From<Fault> for PortError {
    fn from(fault: Fault) -> Self {
        let place = String::new();
        Self { place, fault }
    }
}

/// The result of a thread, or its panic on this one.
pub(super) fn rethrow<T>(joined: std::thread::Result<T>) -> T {
    joined.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}
