//! The process around a live switch: privileges, memory, cores and the service manager.

use std::io;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::ffi::OsStrExt;
use std::os::unix::fs::MetadataExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::path::Path;
use std::{env, fs};

use rustix::thread::{self, CapabilitySet};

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
