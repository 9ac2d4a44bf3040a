//! One network namespace, and running code in it.

use std::fs::{self, File};
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::os::unix::fs::MetadataExt;
use std::path::Path;
use std::sync::Arc;
use std::{io, panic, thread};

use rustix::thread::{LinkNameSpaceType, UnshareFlags, move_into_link_name_space};

use crate::sys;

/// A handle that keeps a network namespace alive.
#[derive(Clone, Debug)]
pub struct Namespace(Arc<File>);

impl Namespace {
    /// Makes a namespace that has only its loopback device, which is up.
    pub fn create() -> io::Result<Self> {
        let namespace = on_own_thread(|| {
            sys::unshare(UnshareFlags::NEWNET)?;
            Self::open("/proc/thread-self/ns/net")
        })?;
        namespace.device("lo").set_up(true)?;
        Ok(namespace)
    }

    /// Opens a namespace by a path under `/proc`.
    pub fn open(path: impl AsRef<Path>) -> io::Result<Self> {
        File::open(path).map(|file| Self(Arc::new(file)))
    }

    /// The number that `lsns` shows. The kernel reuses it once the namespace is gone.
    pub fn inode(&self) -> io::Result<u64> {
        Ok(self.0.metadata()?.ino())
    }

    /// Moves the calling thread into the namespace for good.
    pub fn enter(&self) -> io::Result<()> {
        let kind = Some(LinkNameSpaceType::Network);
        Ok(move_into_link_name_space(self.as_fd(), kind)?)
    }

    /// Runs `work` inside. A socket that it opens stays there, whichever thread then uses it.
    pub fn run<T: Send>(&self, work: impl FnOnce() -> io::Result<T> + Send) -> io::Result<T> {
        on_own_thread(|| {
            self.enter()?;
            work()
        })
    }

    pub fn read_sysctl(&self, path: &str) -> io::Result<String> {
        self.run(|| fs::read_to_string(Path::new("/proc/sys/net").join(path)))
    }

    /// Sets one of the namespace's own settings, by its path under `/proc/sys/net`.
    pub fn sysctl(&self, path: &str, value: &str) -> io::Result<()> {
        self.run(|| fs::write(Path::new("/proc/sys/net").join(path), value))
    }
}

impl From<OwnedFd> for Namespace {
    fn from(descriptor: OwnedFd) -> Self {
        Self(Arc::new(descriptor.into()))
    }
}

impl AsFd for Namespace {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

fn on_own_thread<T: Send>(work: impl FnOnce() -> io::Result<T> + Send) -> io::Result<T> {
    thread::scope(|scope| {
        let worker = thread::Builder::new().spawn_scoped(scope, work)?;
        worker.join().unwrap_or_else(|e| panic::resume_unwind(e))
    })
}
