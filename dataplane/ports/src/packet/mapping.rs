//! An owned `mmap`.
#![allow(unsafe_code)]

use std::io;
use std::ops::Range;
use std::os::fd::AsFd;
use std::ptr::null_mut;

use rustix::mm::{self, Advice, MapFlags, MprotectFlags, ProtFlags};

const READ_WRITE: ProtFlags = ProtFlags::READ.union(ProtFlags::WRITE);

#[derive(Debug)]
pub(crate) struct Mapping {
    start: *mut u8,
    len: usize,
}

// SAFETY: it gives out only a raw pointer, and any thread may unmap.
unsafe impl Send for Mapping {}
// SAFETY: as above.
unsafe impl Sync for Mapping {}

impl Mapping {
    /// Zeroed memory, in huge pages where the kernel has them.
    pub fn anonymous(len: usize) -> io::Result<Self> {
        // SAFETY: the kernel picks an unused address.
        let start = unsafe { mm::mmap_anonymous(null_mut(), len, READ_WRITE, MapFlags::PRIVATE)? };
        // A fork would make the pages copy-on-write, and the packet path fault on them.
        for advice in [Advice::LinuxHugepage, Advice::LinuxDontFork] {
            // SAFETY: the range is ours, and neither advice changes its content.
            let _ = unsafe { mm::madvise(start, len, advice) };
        }
        Ok(Self {
            start: start.cast(),
            len,
        })
    }

    /// At least `len` zeroed bytes, and after them a page that cannot be touched.
    pub fn guarded(len: usize) -> io::Result<Self> {
        let page = rustix::param::page_size();
        let usable = len.next_multiple_of(page);
        let mapping = Self::anonymous(usable + page)?;
        // SAFETY: the page is ours, and nothing points into it.
        unsafe {
            mm::mprotect(
                mapping.start.add(usable).cast(),
                page,
                MprotectFlags::empty(),
            )?
        };
        Ok(mapping)
    }

    /// Takes the pages of these bytes now, so that no packet has to wait for one.
    pub fn make_resident(&self, bytes: Range<usize>) -> io::Result<()> {
        let first = bytes.start - bytes.start % rustix::param::page_size();
        let (start, len) = (
            self.start.wrapping_add(first),
            bytes.end.min(self.len).saturating_sub(first),
        );
        // SAFETY: the range is ours, and the advice does not change its content.
        Ok(unsafe { mm::madvise(start.cast(), len, Advice::LinuxPopulateWrite) }?)
    }

    /// A ring that a socket shares with the kernel.
    pub fn of_socket(socket: impl AsFd, offset: u64, len: usize) -> io::Result<Self> {
        let flags = MapFlags::SHARED | MapFlags::POPULATE;
        // SAFETY: the kernel picks an unused address.
        let start = unsafe { mm::mmap(null_mut(), len, READ_WRITE, flags, socket, offset)? }.cast();
        Ok(Self { start, len })
    }

    #[inline]
    pub fn start(&self) -> *mut u8 {
        self.start
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        // SAFETY: the range is ours, and those who hold pointers into it keep `self` alive.
        let _ = unsafe { mm::munmap(self.start.cast(), self.len) };
    }
}
