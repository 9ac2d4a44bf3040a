//! The calls that need `unsafe`: leaving namespaces, and acting between fork and exec.
#![allow(unsafe_code)]

use std::io;
use std::os::unix::process::CommandExt;
use std::process::Command;

use rustix::process::{self, Signal};
use rustix::thread::{UnshareFlags, unshare_unsafe};

use crate::Namespace;

pub(crate) fn unshare(flags: UnshareFlags) -> io::Result<()> {
    assert!(!flags.contains(UnshareFlags::FILES));
    // SAFETY: only unsharing the descriptor table can invalidate what other threads hold.
    Ok(unsafe { unshare_unsafe(flags) }?)
}

/// Gives the calling thread a copy of the mount table.
pub fn unshare_mounts() -> io::Result<()> {
    unshare(UnshareFlags::NEWNS)
}

/// Where a child process runs, and how long it lives.
pub trait ChildSetup {
    /// Starts the child in a network namespace.
    fn inside(&mut self, namespace: &Namespace) -> &mut Self;

    /// Has the kernel send the child `signal` when the *thread* that spawned it ends.
    fn ends_with_parent(&mut self, signal: Signal) -> &mut Self;

    /// Cuts the child off from the terminal and from descriptors that a shell left open.
    fn detached(&mut self) -> &mut Self;
}

impl ChildSetup for Command {
    fn inside(&mut self, namespace: &Namespace) -> &mut Self {
        let namespace = namespace.clone();
        // SAFETY: the closure makes one system call, and neither allocates nor locks.
        unsafe { self.pre_exec(move || namespace.enter()) }
    }

    fn ends_with_parent(&mut self, signal: Signal) -> &mut Self {
        let parent = process::getpid();
        let watch = move || {
            process::set_parent_process_death_signal(Some(signal))?;
            // A parent that died before that call sends no signal.
            if process::getppid() == Some(parent) {
                Ok(())
            } else {
                Err(rustix::io::Errno::SRCH.into())
            }
        };
        // SAFETY: the closure makes only system calls, and neither allocates nor locks.
        unsafe { self.pre_exec(watch) }
    }

    fn detached(&mut self) -> &mut Self {
        let detach = || {
            // Before Linux 5.11 this fails, and the child merely keeps the descriptors.
            // SAFETY: the call takes no pointer, and closes nothing before the exec.
            unsafe {
                libc::syscall(
                    libc::SYS_close_range,
                    3,
                    u32::MAX,
                    libc::CLOSE_RANGE_CLOEXEC,
                );
            }
            process::setsid()?;
            Ok(())
        };
        // SAFETY: the closure makes only system calls, and neither allocates nor locks.
        unsafe { self.pre_exec(detach) }
    }
}
