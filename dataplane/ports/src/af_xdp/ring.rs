//! One of the four rings that an AF_XDP socket shares with the kernel.
#![allow(unsafe_code)]

use std::io;
use std::marker::PhantomData;
use std::os::fd::OwnedFd;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use rustix::net::sockopt;
use rustix::net::xdp::{self, XdpRingOffset};

use crate::packet::mapping::Mapping;

/// A part of a packet: `xdp_desc`.
#[repr(C)]
#[derive(Clone, Copy)]
pub struct Descriptor {
    pub address: u64,
    pub len: u32,
    pub options: u32,
}

/// We are either its producer or its consumer. Positions count entries, and wrap.
pub struct Ring<T> {
    mapping: Mapping,
    producer: usize,
    consumer: usize,
    flags: usize,
    entries: usize,
    mask: u32,
    /// The next entry that we write or read.
    position: u32,
    /// As the consumer: the kernel's position at the last look.
    seen: u32,
    entry: PhantomData<T>,
}

impl Ring<Descriptor> {
    pub fn receive(socket: &OwnedFd, size: u32) -> io::Result<Self> {
        sockopt::set_xdp_rx_ring_size(socket, size)?;
        let offsets = sockopt::xdp_mmap_offsets(socket)?.rx;
        Self::map(socket, xdp::XDP_PGOFF_RX_RING, offsets, size)
    }

    pub fn send(socket: &OwnedFd, size: u32) -> io::Result<Self> {
        sockopt::set_xdp_tx_ring_size(socket, size)?;
        let offsets = sockopt::xdp_mmap_offsets(socket)?.tx;
        Self::map(socket, xdp::XDP_PGOFF_TX_RING, offsets, size)
    }
}

impl Ring<u64> {
    pub fn fill(socket: &OwnedFd, size: u32) -> io::Result<Self> {
        sockopt::set_xdp_umem_fill_ring_size(socket, size)?;
        let offsets = sockopt::xdp_mmap_offsets(socket)?.fr;
        Self::map(socket, xdp::XDP_UMEM_PGOFF_FILL_RING, offsets, size)
    }

    pub fn completion(socket: &OwnedFd, size: u32) -> io::Result<Self> {
        sockopt::set_xdp_umem_completion_ring_size(socket, size)?;
        let offsets = sockopt::xdp_mmap_offsets(socket)?.cr;
        Self::map(socket, xdp::XDP_UMEM_PGOFF_COMPLETION_RING, offsets, size)
    }
}

impl<T: Copy> Ring<T> {
    fn map(socket: &OwnedFd, ring: u64, offsets: XdpRingOffset, size: u32) -> io::Result<Self> {
        let len = offsets.desc as usize + size as usize * size_of::<T>();
        Ok(Self {
            mapping: Mapping::of_socket(socket, ring, len)?,
            producer: offsets.producer as usize,
            consumer: offsets.consumer as usize,
            flags: offsets.flags.ok_or(io::ErrorKind::Unsupported)? as usize,
            entries: offsets.desc as usize,
            // The kernel takes no size but a power of two.
            mask: size - 1,
            position: 0,
            seen: 0,
            entry: PhantomData,
        })
    }

    #[inline]
    fn counter(&self, offset: usize) -> &AtomicU32 {
        // SAFETY: the kernel said that an aligned counter is there.
        unsafe { AtomicU32::from_ptr(self.mapping.start().add(offset).cast()) }
    }

    #[inline]
    fn entry(&self, position: u32) -> *mut T {
        let index = (position & self.mask) as usize;
        (self.mapping.start().wrapping_add(self.entries).cast::<T>()).wrapping_add(index)
    }

    #[inline]
    fn next_entry(&mut self) -> *mut T {
        self.position = self.position.wrapping_add(1);
        self.entry(self.position.wrapping_sub(1))
    }

    #[inline]
    pub fn size(&self) -> u32 {
        self.mask + 1
    }

    #[inline]
    pub fn position(&self) -> u32 {
        self.position
    }

    /// As the producer: writes an entry, for which the caller knows that there is room.
    ///
    /// # Safety
    /// Until the kernel hands the entry's buffer back, it may write one from the fill ring and read
    /// one from the send ring.
    #[inline]
    pub unsafe fn push(&mut self, entry: T) {
        // SAFETY: the mask keeps it within the ring.
        unsafe { self.next_entry().write_volatile(entry) };
    }

    /// As the producer: shows the kernel what was pushed.
    #[inline]
    pub fn publish(&mut self) {
        self.counter(self.producer).store(self.position, Release);
    }

    /// As the producer: the position up to which the kernel admits to have read.
    #[inline]
    pub fn consumed(&self) -> u32 {
        self.counter(self.consumer).load(Acquire)
    }

    /// As the producer: whether the driver has stopped reading until a system call wakes it.
    #[inline]
    pub fn needs_wakeup(&self) -> bool {
        self.counter(self.flags).load(Relaxed) & libc::XDP_RING_NEED_WAKEUP != 0
    }

    /// As the consumer: how many entries wait.
    #[inline]
    pub fn waiting(&self) -> u32 {
        (self.counter(self.producer).load(Acquire)).wrapping_sub(self.position)
    }

    /// As the consumer: reads the next entry.
    #[inline]
    pub fn pop(&mut self) -> Option<T> {
        if self.position == self.seen {
            self.seen = self.counter(self.producer).load(Acquire);
        }
        // SAFETY: the mask keeps it within the ring, and any bits are an entry.
        (self.position != self.seen).then(|| unsafe { self.next_entry().read_volatile() })
    }

    /// As the consumer: the entries that wait.
    #[inline]
    pub fn peek(&self) -> impl Iterator<Item = T> {
        // SAFETY: as in `pop`.
        (0..self.waiting()).map(|others| unsafe {
            self.entry(self.position.wrapping_add(others))
                .read_volatile()
        })
    }

    /// As the consumer: passes over the entries that wait.
    #[inline]
    pub fn skip_all(&mut self) {
        self.seen = self.counter(self.producer).load(Acquire);
        self.position = self.seen;
    }

    /// As the consumer: gives the kernel back the room of what was read.
    #[inline]
    pub fn release(&mut self) {
        self.counter(self.consumer).store(self.position, Release);
    }
}
