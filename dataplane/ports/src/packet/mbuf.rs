//! A counted handle to a packet in DPDK's memory.
#![allow(unsafe_code)]

use std::ptr::NonNull;
use std::sync::atomic::AtomicU16;
use std::sync::atomic::Ordering::{Acquire, Relaxed};

/// The start of `struct rte_mbuf`. The DPDK driver's shim asserts these offsets when it is compiled.
#[repr(C)]
pub(crate) struct RawMbuf {
    buf_addr: *mut u8,
    _iova: u64,
    data_off: u16,
    refcnt: AtomicU16,
    nb_segs: u16,
    _port_flags_and_type: [u16; 7],
    pkt_len: u32,
    data_len: u16,
}

const _: () = assert!(std::mem::offset_of!(RawMbuf, data_len) == 40);

unsafe extern "C" {
    fn optiq_mbuf_next(mbuf: *const RawMbuf) -> *mut RawMbuf;
    fn optiq_mbuf_share(mbuf: *mut RawMbuf);
    fn optiq_mbuf_free(mbuf: *mut RawMbuf);
}

/// One reference to each mbuf of a chain. EAL keeps its memory while any mbuf is out.
#[derive(Debug)]
#[repr(transparent)]
pub(crate) struct Mbuf(NonNull<RawMbuf>);

// SAFETY: the count is atomic, pools take mbufs from any thread, and only a sole handle writes.
unsafe impl Send for Mbuf {}

/// # Safety
/// The caller holds a reference to the mbuf for as long as it uses the bytes.
#[inline]
unsafe fn bytes(mbuf: *const RawMbuf) -> *mut [u8] {
    // SAFETY: DPDK keeps an mbuf's data within its buffer.
    unsafe {
        let start = (*mbuf).buf_addr.add((*mbuf).data_off.into());
        std::ptr::slice_from_raw_parts_mut(start, (*mbuf).data_len.into())
    }
}

impl Mbuf {
    /// # Safety
    /// The caller gives up a reference to a valid chain, unless this is null.
    #[inline]
    pub unsafe fn from_raw(mbuf: *mut RawMbuf) -> Option<Self> {
        NonNull::new(mbuf).map(Self)
    }

    #[inline]
    fn as_raw(&self) -> *mut RawMbuf {
        self.0.as_ptr()
    }

    #[inline]
    fn fields(&self) -> &RawMbuf {
        // SAFETY: `self` is a reference to it.
        unsafe { self.0.as_ref() }
    }

    #[inline]
    pub fn wire_len(&self) -> u32 {
        self.fields().pkt_len
    }

    #[inline]
    pub fn is_chain(&self) -> bool {
        self.fields().nb_segs > 1
    }

    #[inline]
    pub fn head(&self) -> &[u8] {
        // SAFETY: `self` is a reference to it, and writing takes the only one.
        unsafe { &*bytes(self.as_raw()) }
    }

    /// The head's bytes, if no other reference can read them.
    #[inline]
    pub fn head_if_sole(&self) -> Option<*mut [u8]> {
        // SAFETY: `self` is a reference to it.
        (self.fields().refcnt.load(Acquire) == 1).then(|| unsafe { bytes(self.as_raw()) })
    }

    /// The parts after the head.
    #[inline]
    pub fn tail(&self) -> impl Iterator<Item = &[u8]> {
        let mut mbuf = self.0;
        // SAFETY: `self` is a reference to the whole chain.
        std::iter::from_fn(move || unsafe {
            mbuf = NonNull::new(optiq_mbuf_next(mbuf.as_ptr()))?;
            Some(&*bytes(mbuf.as_ptr()))
        })
    }

    pub fn share(&self) -> Self {
        let holders = self.fields().refcnt.load(Relaxed);
        assert!(holders < u16::MAX / 2, "too many copies");
        // SAFETY: `self` is a reference to the chain.
        unsafe { optiq_mbuf_share(self.as_raw()) };
        Self(self.0)
    }
}

impl Drop for Mbuf {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: the reference is ours to give up.
        unsafe { optiq_mbuf_free(self.as_raw()) };
    }
}
