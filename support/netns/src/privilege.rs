//! The right to make namespaces, which an ordinary user gets from a user namespace.

use std::fs::{self, File};
use std::io;
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;

use rustix::process::{getegid, geteuid};
use rustix::thread::{self, CapabilitySet, LinkNameSpaceType, UnshareFlags};

use crate::sys;

/// Whether this process may make and configure network namespaces as it is.
pub fn is_privileged() -> bool {
    let needed = CapabilitySet::SYS_ADMIN | CapabilitySet::NET_ADMIN | CapabilitySet::NET_RAW;
    thread::capabilities(None).is_ok_and(|sets| sets.effective.contains(needed))
}

/// Makes an unprivileged process root of a new user namespace. It must have only one thread.
pub fn become_privileged() -> io::Result<()> {
    if is_privileged() {
        return Ok(());
    }
    let (user, group) = (geteuid().as_raw(), getegid().as_raw());
    sys::unshare(UnshareFlags::NEWUSER)?;
    fs::write("/proc/self/setgroups", "deny")?;
    fs::write("/proc/self/uid_map", format!("0 {user} 1"))?;
    fs::write("/proc/self/gid_map", format!("0 {group} 1"))
}

/// Moves a process with only one thread into a user namespace, unless it is there already.
pub fn join_user_namespace(namespace: &File) -> io::Result<()> {
    if namespace.metadata()?.ino() != fs::metadata("/proc/self/ns/user")?.ino() {
        thread::move_into_link_name_space(namespace.as_fd(), Some(LinkNameSpaceType::User))?;
    }
    Ok(())
}
