//! Requests to stop, and the signals that make them.

use std::fs;
use std::io::{self, Read};
use std::os::fd::{AsRawFd, RawFd};
use std::os::unix::net::UnixStream;
use std::time::{Duration, Instant};

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stop {
    /// Once the packets inside have left.
    Drain,
    Now,
}

/// `timeout` and `sudo` can deliver one request to stop twice. That is not a second request.
const ECHO: Duration = Duration::from_millis(300);

/// SIGINT, SIGTERM and SIGHUP, as a descriptor that becomes readable.
pub struct StopSignals {
    pipe: UnixStream,
    first: Option<Instant>,
}

impl StopSignals {
    pub fn catch() -> io::Result<Self> {
        let (pipe, writer) = UnixStream::pair()?;
        pipe.set_nonblocking(true)?;
        // `nohup` has SIGHUP ignored, which a handler would undo.
        let hangup = (!is_ignored(SIGHUP)).then_some(SIGHUP);
        for signal in [SIGINT, SIGTERM].into_iter().chain(hangup) {
            signal_hook::low_level::pipe::register(signal, writer.try_clone()?)?;
        }
        // A log that reaches the limit on file sizes must fail as on a full disk, not kill the switch.
        signal_hook::flag::register(SIGXFSZ, Default::default())?;
        Ok(Self { pipe, first: None })
    }

    /// What the signals since the last call ask for, if any came.
    pub fn asked(&mut self) -> Option<Stop> {
        self.pipe
            .read(&mut [0; 64])
            .ok()
            .filter(|&count| count > 0)?;
        let first = self.first.get_or_insert_with(Instant::now);
        Some(if first.elapsed() > ECHO {
            Stop::Now
        } else {
            Stop::Drain
        })
    }
}

fn is_ignored(signal: i32) -> bool {
    let status = fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    mask.and_then(|mask| u128::from_str_radix(mask.trim(), 16).ok())
        .is_some_and(|mask| mask >> (signal - 1) & 1 == 1)
}

impl AsRawFd for StopSignals {
    fn as_raw_fd(&self) -> RawFd {
        self.pipe.as_raw_fd()
    }
}
