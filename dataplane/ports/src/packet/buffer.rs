//! Counted handles to the pool's buffers.
#![allow(unsafe_code)]

use std::mem::ManuallyDrop;
use std::ptr::{self, NonNull};
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
#[cfg(not(all(test, loom)))]
use std::{cell::Cell, sync::atomic::AtomicU16};

#[cfg(all(test, loom))]
use loom::{cell::Cell, sync::atomic::AtomicU16};

use super::returns::Returns;
use crate::offload::Segment;

/// Where the buffers of one partition go when they are freed.
pub(super) struct Home {
    pub returns: Returns,
    /// The address of the partition's slot number 0.
    pub first_slot: usize,
}

/// What is known of one buffer. Only its sole owner writes the cells.
pub(super) struct Slot {
    /// The next part of its packet.
    link: Cell<*const Slot>,
    home: *const Home,
    data: Cell<*mut u8>,
    len: Cell<u16>,
    /// The handles to it: 0 while it is free.
    pub holders: AtomicU16,
    segment: Cell<Option<Segment>>,
}

impl Slot {
    pub fn new(home: &Home) -> Self {
        Self {
            link: Cell::new(ptr::null()),
            home,
            data: Cell::new(ptr::null_mut()),
            len: Cell::new(0),
            holders: AtomicU16::new(0),
            segment: Cell::new(None),
        }
    }

    /// # Safety
    /// The caller holds a handle to the packet that this is a part of.
    #[inline]
    unsafe fn bytes(&self) -> &[u8] {
        // SAFETY: `Fresh` was promised these bytes, and writing takes the only handle.
        unsafe { std::slice::from_raw_parts(self.data.get(), self.len.get().into()) }
    }
}

/// A handle to a buffer and those chained to it. The pool's memory outlives every handle.
///
/// Its word is one more than its slot's address, which tells it from an mbuf.
#[derive(Debug)]
#[repr(transparent)]
pub(super) struct Buffer(NonNull<u8>);

// SAFETY: the cells and bytes are written only through the sole handle, and `holders` orders that
// after all use through other handles.
unsafe impl Send for Buffer {}

impl Buffer {
    #[cfg(feature = "dpdk")]
    #[inline(always)]
    pub fn is_word_of_one(word: NonNull<u8>) -> bool {
        word.addr().get() % 2 == 1
    }

    #[inline(always)]
    fn address(&self) -> *const Slot {
        self.0.as_ptr().wrapping_sub(1).cast()
    }

    #[inline(always)]
    fn slot(&self) -> &Slot {
        // SAFETY: the pool keeps its slots while any is away from home.
        unsafe { &*self.address() }
    }

    #[inline(always)]
    pub fn wire_len(&self) -> u32 {
        let tail: usize = self.tail().map(<[u8]>::len).sum();
        u32::from(self.slot().len.get()) + tail as u32
    }

    #[inline]
    fn is_sole(&self) -> bool {
        self.slot().holders.load(Acquire) == 1
    }

    #[inline]
    pub fn head(&self) -> &[u8] {
        // SAFETY: `self` is the handle.
        unsafe { self.slot().bytes() }
    }

    /// The head's bytes, if no other handle can read them.
    #[inline]
    pub fn head_if_sole(&self) -> Option<*mut [u8]> {
        let slot = self.slot();
        (self.is_sole())
            .then(|| ptr::slice_from_raw_parts_mut(slot.data.get(), slot.len.get().into()))
    }

    /// The parts after the head.
    #[inline]
    pub fn tail(&self) -> impl Iterator<Item = &[u8]> {
        let mut slot = self.slot();
        // SAFETY: the head owns the buffers chained to it, and `self` is a handle to the head.
        std::iter::from_fn(move || unsafe {
            slot = slot.link.get().as_ref()?;
            Some(slot.bytes())
        })
    }

    pub fn share(&self) -> Self {
        let holders = &self.slot().holders;
        assert!(holders.load(Relaxed) < u16::MAX / 2, "too many copies");
        holders.fetch_add(1, Relaxed);
        Self(self.0)
    }

    #[inline]
    pub fn segment(&self) -> Option<Segment> {
        self.slot().segment.get()
    }

    #[inline]
    pub fn set_segment(&mut self, segment: Option<Segment>) {
        assert!(self.is_sole());
        self.slot().segment.set(segment);
    }

    /// Gives the handle up. If it was the last, `free` gets each of its buffers.
    #[inline(always)]
    pub fn release(self, mut free: impl FnMut(Freed)) {
        let this = ManuallyDrop::new(self);
        if !this.is_sole() && this.slot().holders.fetch_sub(1, AcqRel) != 1 {
            return;
        }
        let mut next = this.address();
        // SAFETY: this was the last handle, so each slot of the chain is ours until it is freed.
        while let Some(slot) = unsafe { next.as_ref() } {
            slot.holders.store(0, Relaxed);
            let freed = Freed {
                home: slot.home,
                slot: std::mem::replace(&mut next, slot.link.get()).addr(),
            };
            free(freed);
        }
    }
}

impl Drop for Buffer {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: the buffer is ours to give up.
        Self(self.0).release(|Freed { home, slot }| unsafe { send_home(home, &[slot]) });
    }
}

/// A free buffer that is not home yet. It is leaked unless it is sent there.
pub(super) struct Freed {
    pub home: *const Home,
    /// The address of its slot.
    pub slot: usize,
}

/// # Safety
/// Each slot is from a [`Freed`] with this home, and is sent once. There is at least one.
#[inline]
pub(super) unsafe fn send_home(home: *const Home, slots: &[usize]) {
    // SAFETY: the pool keeps a home while any of its buffers is away, and the last store of `push`
    // is the last use of it.
    unsafe {
        let first_slot = (*home).first_slot;
        let numbers = slots
            .iter()
            .map(|slot| ((slot - first_slot) / size_of::<Slot>()) as u32);
        Returns::push(&raw const (*home).returns, numbers);
    }
}

/// One buffer that was just taken from the pool or the kernel.
pub(crate) struct Fresh {
    buffer: Buffer,
    room: usize,
}

impl Fresh {
    #[inline]
    pub fn bytes(&self) -> &[u8] {
        self.buffer.head()
    }

    /// Leaves out so many bytes from the start, or all.
    #[inline]
    pub fn skip(&mut self, count: usize) {
        let (slot, count) = (self.buffer.slot(), count.min(self.bytes().len()));
        slot.data.set(slot.data.get().wrapping_add(count));
        slot.len.set(slot.len.get() - count as u16);
    }

    /// An empty buffer.
    ///
    /// # Safety
    /// The caller owns `slot`, and `room` bytes at `data` belong to it.
    #[inline]
    pub(super) unsafe fn empty(slot: &Slot, data: *mut u8, room: usize) -> Self {
        // SAFETY: as promised by the caller.
        let buffer = unsafe { Self::full(slot, data, 0) }.buffer;
        Self { buffer, room }
    }

    /// A buffer that the kernel has written.
    ///
    /// # Safety
    /// The caller owns `slot`, and `len` bytes at `data` belong to it.
    #[inline]
    pub(super) unsafe fn full(slot: &Slot, data: *mut u8, len: u16) -> Self {
        slot.link.set(ptr::null());
        slot.data.set(data);
        slot.len.set(len);
        slot.segment.set(None);
        slot.holders.store(1, Relaxed);
        // SAFETY: a slot is longer than one byte.
        let buffer = Buffer(unsafe { NonNull::from(slot).cast::<u8>().add(1) });
        Self { buffer, room: 0 }
    }
}

/// A packet being put together from the buffers of one partition.
pub(crate) struct Chain {
    head: Buffer,
    last: *const Slot,
    /// The bytes that may still be written to the last buffer.
    room: usize,
}

// SAFETY: it is the sole owner of its buffers.
unsafe impl Send for Chain {}

impl Chain {
    #[inline]
    pub fn new(Fresh { buffer, room }: Fresh) -> Self {
        Self {
            last: buffer.address(),
            head: buffer,
            room,
        }
    }

    #[inline]
    fn last(&self) -> &Slot {
        // SAFETY: `head` owns it.
        unsafe { &*self.last }
    }

    pub fn append(&mut self, Fresh { buffer, room }: Fresh) {
        assert_eq!(buffer.slot().home, self.last().home);
        self.last().link.set(buffer.address());
        (self.last, self.room) = (buffer.address(), room);
        std::mem::forget(buffer);
    }

    /// Copies what fits into the last buffer, and returns the rest.
    #[inline]
    pub fn write<'a>(&mut self, bytes: &'a [u8]) -> &'a [u8] {
        let (fits, rest) = bytes.split_at(bytes.len().min(self.room));
        let last = self.last();
        let used = last.len.get();
        // SAFETY: `room` more bytes belong to the buffer, and no reference to them exists.
        unsafe {
            let end = last.data.get().add(used.into());
            ptr::copy_nonoverlapping(fits.as_ptr(), end, fits.len());
        }
        last.len.set(used + fits.len() as u16);
        self.room -= fits.len();
        rest
    }

    /// Lengthens the last buffer by bytes that the caller will write, if it has that room.
    #[inline]
    pub fn grow(&mut self, bytes: usize) -> Option<()> {
        self.room = self.room.checked_sub(bytes)?;
        self.last().len.set(self.last().len.get() + bytes as u16);
        Some(())
    }

    #[inline]
    pub(super) fn finish(self) -> Buffer {
        self.head
    }
}
