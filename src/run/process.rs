//! The process around a live switch: signals, privileges, memory, cores and the service manager.

use std::io::{self, Read};
use std::os::fd::{AsRawFd, RawFd};
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::{SocketAddr, UnixDatagram, UnixStream};
use std::path::Path;
use std::time::{Duration, Instant};
use std::{env, fs};

use rustix::thread::{self, CapabilitySet};
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM, SIGXFSZ};

use super::remote::Stop;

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

/// systemd's readiness protocol: a datagram to `$NOTIFY_SOCKET`, if that is set.
#[derive(Default)]
pub struct Notifier(Option<UnixDatagram>);

impl Notifier {
    pub fn connect() -> Self {
        let connect = |name: &[u8]| {
            let address = match name.strip_prefix(b"@") {
                Some(name) => SocketAddr::from_abstract_name(name)?,
                None => SocketAddr::from_pathname(std::ffi::OsStr::from_bytes(name))?,
            };
            let socket = UnixDatagram::unbound()?;
            socket.connect_addr(&address)?;
            socket.set_nonblocking(true)?;
            io::Result::Ok(socket)
        };
        Self(env::var_os("NOTIFY_SOCKET").and_then(|name| {
            connect(name.as_bytes())
                .inspect_err(|error| tracing::warn!("cannot reach NOTIFY_SOCKET: {error}"))
                .ok()
        }))
    }

    pub fn tell(&self, state: &str) {
        if let Some(Err(error)) = self.0.as_ref().map(|socket| socket.send(state.as_bytes())) {
            tracing::warn!("cannot notify the service manager: {error}");
        }
    }
}

/// For a thread that has no part in the switch.
pub fn drop_all_privileges() {
    drop_privileges(CapabilitySet::empty(), None);
}

/// Keeps only the `needed` capabilities, for this thread and those that it starts.
pub fn drop_privileges(mut needed: CapabilitySet, socket: Option<&Path>) {
    // Under sudo the socket may be in a folder of the user's, and must be removed at the end.
    let is_ours = |folder: &Path| {
        fs::metadata(folder.join(".")).is_ok_and(|m| m.uid() == rustix::process::geteuid().as_raw())
    };
    if socket
        .and_then(Path::parent)
        .is_some_and(|folder| !is_ours(folder))
    {
        needed |= CapabilitySet::DAC_OVERRIDE;
    }
    let dropped = thread::capabilities(None).and_then(|mut sets| {
        sets.effective &= needed;
        sets.permitted &= needed;
        sets.inheritable = CapabilitySet::empty();
        thread::set_no_new_privs(true)?;
        thread::set_capabilities(None, sets)
    });
    if let Err(error) = dropped {
        tracing::warn!("cannot drop privileges: {error}");
    }
}
