//! The control socket's file: made for its owner alone, and removed at the end.

use std::os::unix::fs::{FileTypeExt, MetadataExt};
use std::path::{Path, PathBuf};
use std::{fs, io};

use anyhow::{anyhow, bail};
use mio::net::{UnixListener, UnixStream};
use optiq_config::Runtime;
use rustix::fs::{Mode, fchmod};
use rustix::net::{self, AddressFamily, SocketAddrUnix, SocketFlags, SocketType};

pub const DEFAULT_PATH: &str = "optiq.sock";

pub struct ControlSocket {
    pub listener: UnixListener,
    path: PathBuf,
    inode: u64,
}

impl ControlSocket {
    /// A switch that was not asked for a socket runs without one if the default cannot be had.
    pub fn for_switch(runtime: &Runtime) -> anyhow::Result<Option<Self>> {
        if !runtime.has_control_socket {
            return Ok(None);
        }
        let configured = runtime.control_socket.as_deref();
        match Self::bind(configured.unwrap_or(Path::new(DEFAULT_PATH))) {
            Err(error) if configured.is_none() => {
                tracing::warn!("{error}. Running without one");
                Ok(None)
            }
            bound => bound.map(Some),
        }
    }

    fn bind(path: &Path) -> anyhow::Result<Self> {
        let refuse = |why: &dyn std::fmt::Display| {
            anyhow!(
                "cannot make the control socket {}: {why}; set `control_socket` under [runtime] to another path",
                path.display()
            )
        };
        if let Ok(existing) = fs::symlink_metadata(path) {
            if !existing.file_type().is_socket() {
                bail!(refuse(&"a file is in the way"));
            }
            match UnixStream::connect(path).map_err(|error| (error.kind(), error)) {
                // Left by a switch that was killed.
                Err((io::ErrorKind::ConnectionRefused, _)) => {
                    fs::remove_file(path).map_err(|error| refuse(&error))?
                }
                Ok(_) | Err((io::ErrorKind::WouldBlock, _)) => {
                    bail!(refuse(&"another switch listens there"))
                }
                Err((_, error)) => bail!(refuse(&error)),
            }
        }
        let listener = listen_for_owner(path).map_err(|error| refuse(&error))?;
        Ok(Self {
            listener,
            path: path.to_owned(),
            inode: fs::symlink_metadata(path)?.ino(),
        })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }
}

/// The file takes the mode of the socket. To change it after binding would leave a moment in which
/// anyone could connect, and the umask belongs to all threads of the process.
fn listen_for_owner(path: &Path) -> io::Result<UnixListener> {
    const LONGEST_BACKLOG: i32 = -1;
    let flags = SocketFlags::CLOEXEC | SocketFlags::NONBLOCK;
    let socket = net::socket_with(AddressFamily::UNIX, SocketType::STREAM, flags, None)?;
    fchmod(&socket, Mode::RUSR | Mode::WUSR)?;
    net::bind(&socket, &SocketAddrUnix::new(path)?)?;
    net::listen(&socket, LONGEST_BACKLOG)?;
    Ok(socket.into())
}

impl Drop for ControlSocket {
    fn drop(&mut self) {
        if fs::symlink_metadata(&self.path).is_ok_and(|file| file.ino() == self.inode) {
            let _ = fs::remove_file(&self.path);
        }
    }
}
