//! What a child process does between fork and exec.
#![allow(unsafe_code)]

use std::ffi::OsStr;
use std::os::unix::process::CommandExt;
use std::process::Command;

use rustix::process::{self, Signal};

use crate::Namespace;

impl Namespace {
    /// A command that will run inside.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        command.inside(self);
        command
    }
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
