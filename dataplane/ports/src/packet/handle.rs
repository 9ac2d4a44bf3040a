//! A packet as one word, whichever memory it is in.
#![allow(unsafe_code)]

use std::mem::{ManuallyDrop, transmute};
use std::num::NonZeroUsize;
use std::ptr::NonNull;

use optiq_model::Handle;

use super::buffer::{Buffer, Chain};
#[cfg(feature = "dpdk")]
use super::mbuf::Mbuf;
use super::pool::Allocator;
use super::prefetch::prefetch;
use crate::offload::{Segment, Unfinished};

/// An Ethernet packet, header in and FCS out. Dropping the last handle frees its memory.
///
/// It is a `Buffer`, whose word is odd, or an `Mbuf`, whose word is its address. So DPDK reads and
/// writes a burst of packets in place.
#[derive(Debug)]
#[repr(transparent)]
pub struct Packet(NonNull<u8>);

// SAFETY: both kinds are `Send`.
unsafe impl Send for Packet {}

/// The memory that a packet is in.
enum Memory<'a> {
    Buffer(&'a Buffer),
    #[cfg(feature = "dpdk")]
    Mbuf(&'a Mbuf),
}

impl Packet {
    #[inline(always)]
    fn memory(&self) -> Memory<'_> {
        #[cfg(feature = "dpdk")]
        if !Buffer::is_word_of_one(self.0) {
            // SAFETY: an even word is an `Mbuf`, which has the same layout.
            return Memory::Mbuf(unsafe { transmute::<&Self, &Mbuf>(self) });
        }
        // SAFETY: an odd word is a `Buffer`, which has the same layout.
        Memory::Buffer(unsafe { transmute::<&Self, &Buffer>(self) })
    }

    #[inline]
    fn from_buffer(buffer: Buffer) -> Self {
        // SAFETY: it has the same layout, and its word is odd.
        unsafe { transmute::<Buffer, Self>(buffer) }
    }

    #[cfg(feature = "dpdk")]
    #[inline]
    pub(crate) fn from_mbuf(mbuf: Mbuf) -> Self {
        // SAFETY: it has the same layout, and its word is even because mbufs are aligned.
        unsafe { transmute::<Mbuf, Self>(mbuf) }
    }

    #[inline]
    pub(crate) fn from_chain(chain: Chain) -> Self {
        Self::from_buffer(chain.finish())
    }

    /// A copy of `parts`, one after the other, unless the allocator runs out.
    #[inline]
    pub fn copied<'a>(
        allocator: &mut Allocator,
        parts: impl IntoIterator<Item = &'a [u8]>,
    ) -> Option<Self> {
        let mut chain = Chain::new(allocator.take()?);
        for mut part in parts {
            part = chain.write(part);
            while !part.is_empty() {
                chain.append(allocator.take()?);
                part = chain.write(part);
            }
        }
        Some(Self::from_chain(chain))
    }

    /// Gives the packet up to the model. Its memory is not freed until [`Self::from_handle`].
    #[inline(always)]
    pub fn into_handle(self) -> Handle {
        Handle(ManuallyDrop::new(self).0.expose_provenance().get() as u64)
    }

    /// # Safety
    /// The handle is from [`Self::into_handle`], and each call of that is undone at most once.
    #[inline(always)]
    pub unsafe fn from_handle(Handle(word): Handle) -> Self {
        // SAFETY: it was the address of a packet.
        let address = unsafe { NonZeroUsize::new_unchecked(word as usize) };
        Self(NonNull::with_exposed_provenance(address))
    }

    /// The pool's buffer that it is, or else the packet itself.
    #[inline(always)]
    pub(super) fn into_buffer(self) -> Result<Buffer, Self> {
        if self.buffer().is_none() {
            return Err(self);
        }
        // SAFETY: it is one, and has the same layout.
        Ok(unsafe { transmute::<Self, Buffer>(self) })
    }

    #[inline(always)]
    fn buffer(&self) -> Option<&Buffer> {
        match self.memory() {
            Memory::Buffer(buffer) => Some(buffer),
            #[cfg(feature = "dpdk")]
            Memory::Mbuf(_) => None,
        }
    }

    #[cfg(feature = "dpdk")]
    #[inline(always)]
    pub(crate) fn mbuf(&self) -> Option<&Mbuf> {
        match self.memory() {
            Memory::Mbuf(mbuf) => Some(mbuf),
            Memory::Buffer(_) => None,
        }
    }

    /// The length on the wire.
    #[inline(always)]
    pub fn wire_len(&self) -> u32 {
        match self.memory() {
            Memory::Buffer(buffer) => buffer.wire_len(),
            #[cfg(feature = "dpdk")]
            Memory::Mbuf(mbuf) => mbuf.wire_len(),
        }
    }

    /// Asks the cache for what a driver reads first when it sends the packet.
    #[inline(always)]
    pub fn prefetch(&self) {
        prefetch(self.0.as_ptr());
        // An mbuf has two lines, and freeing it reads both.
        #[cfg(feature = "dpdk")]
        if self.mbuf().is_some() {
            prefetch(self.0.as_ptr().wrapping_add(64));
        }
    }

    /// The first stretch of the packet, which holds all its headers.
    #[inline]
    pub fn head(&self) -> &[u8] {
        match self.memory() {
            Memory::Buffer(buffer) => buffer.head(),
            #[cfg(feature = "dpdk")]
            Memory::Mbuf(mbuf) => mbuf.head(),
        }
    }

    /// The same for writing, unless the packet is shared.
    #[inline]
    pub fn head_mut(&mut self) -> Option<&mut [u8]> {
        let head = match self.memory() {
            Memory::Buffer(buffer) => buffer.head_if_sole(),
            #[cfg(feature = "dpdk")]
            Memory::Mbuf(mbuf) => mbuf.head_if_sole(),
        };
        // SAFETY: there is no other handle to the bytes, and this one is borrowed mutably.
        head.map(|head| unsafe { &mut *head })
    }

    /// All its bytes, in stretches.
    ///
    /// A driver calls [`finish_checksum`](Self::finish_checksum) before it sends them.
    #[inline]
    pub fn parts(&self) -> impl Iterator<Item = &[u8]> {
        let parts =
            std::iter::once(self.head()).chain(self.buffer().into_iter().flat_map(Buffer::tail));
        #[cfg(feature = "dpdk")]
        let parts = parts.chain(self.mbuf().into_iter().flat_map(Mbuf::tail));
        parts
    }

    #[inline]
    pub(crate) fn part_count(&self) -> usize {
        match self.head().len() == self.wire_len() as usize {
            true => 1,
            false => self.parts().count(),
        }
    }

    /// Another handle to the same bytes, for flooding. It has the same word.
    #[inline]
    pub fn share(&mut self) -> Self {
        // Nobody may write once there are two handles.
        self.finish_checksum();
        match self.memory() {
            Memory::Buffer(buffer) => Self::from_buffer(buffer.share()),
            #[cfg(feature = "dpdk")]
            Memory::Mbuf(mbuf) => Self::from_mbuf(mbuf.share()),
        }
    }

    /// Finishes the checksum of a GSO segment, which is put off in case the segment is rejoined.
    #[inline]
    pub fn finish_checksum(&mut self) {
        if let Some(segment) = self.segment() {
            self.finish(segment.unfinished(self.wire_len() as usize));
            self.set_segment(None);
        }
    }

    /// Does what a NIC's checksum offload would. `None` if the field is not in the head.
    pub(crate) fn finish(&mut self, unfinished: Unfinished) -> Option<()> {
        let checksum = unfinished.compute(self.parts());
        unfinished.store(self.head_mut()?, checksum)
    }

    /// The same for a checksum that, by its value, a host on this machine has left unfinished.
    #[inline]
    pub(crate) fn finish_if_unfinished(&mut self) {
        if let Some(unfinished) = Unfinished::detect(self.head(), self.wire_len() as usize) {
            self.finish(unfinished);
        }
    }

    /// Where the headers are, if this is a GSO segment whose checksum is unfinished.
    #[inline]
    pub(crate) fn segment(&self) -> Option<Segment> {
        self.buffer()?.segment()
    }

    #[inline]
    pub(crate) fn set_segment(&mut self, segment: Option<Segment>) {
        if self.buffer().is_some() {
            // SAFETY: it is one, and has the same layout.
            unsafe { transmute::<&mut Self, &mut Buffer>(self) }.set_segment(segment);
        }
    }
}

impl Drop for Packet {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: the packet owns its memory, and is not used again.
        unsafe {
            match self.memory() {
                Memory::Buffer(buffer) => drop(std::ptr::read(buffer)),
                #[cfg(feature = "dpdk")]
                Memory::Mbuf(mbuf) => drop(std::ptr::read(mbuf)),
            }
        }
    }
}
