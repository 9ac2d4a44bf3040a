//! Leaving the namespaces that a thread shares with others.
#![allow(unsafe_code)]

use std::io;

use rustix::thread::{UnshareFlags, unshare_unsafe};

pub(crate) fn unshare(flags: UnshareFlags) -> io::Result<()> {
    assert!(!flags.contains(UnshareFlags::FILES));
    // SAFETY: only unsharing the descriptor table can invalidate what other threads hold.
    Ok(unsafe { unshare_unsafe(flags) }?)
}

/// Gives the calling thread a copy of the mount table.
pub fn unshare_mounts() -> io::Result<()> {
    unshare(UnshareFlags::NEWNS)
}

/// Gives the calling thread a hostname of its own.
pub fn take_hostname(name: &str) -> io::Result<()> {
    unshare(UnshareFlags::NEWUTS)?;
    Ok(rustix::system::sethostname(name.as_bytes())?)
}
