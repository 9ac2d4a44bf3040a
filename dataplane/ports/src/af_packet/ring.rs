//! A TPACKET_V2 receive ring. Version 3 would hold packets back until a block times out.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Release};

use libc::tpacket2_hdr;

use crate::packet::mapping::Mapping;
use crate::sys::{self, Number};

/// Where a slot's header ends.
pub const BODY: usize = size_of::<tpacket2_hdr>();

#[derive(Clone, Copy)]
pub struct Shape {
    /// A multiple of 16.
    pub slot_bytes: usize,
    pub block_bytes: usize,
    pub blocks: usize,
}

impl Shape {
    pub fn bytes(self) -> usize {
        self.block_bytes * self.blocks
    }
}

pub struct Ring {
    mapping: Mapping,
    socket: OwnedFd,
    shape: Shape,
    /// Where the oldest slot and its block start.
    slot: usize,
    block: usize,
}

impl Ring {
    pub fn new(socket: OwnedFd, shape: Shape) -> io::Result<Self> {
        let version = libc::tpacket_versions::TPACKET_V2 as i32;
        sys::set_number(&socket, Number::PacketVersion, version)?;
        let request = libc::tpacket_req {
            tp_block_size: shape.block_bytes as u32,
            tp_block_nr: shape.blocks as u32,
            tp_frame_size: shape.slot_bytes as u32,
            tp_frame_nr: (shape.block_bytes / shape.slot_bytes * shape.blocks) as u32,
        };
        sys::request_receive_ring(&socket, request)?;
        Ok(Self {
            mapping: Mapping::of_socket(&socket, 0, shape.bytes())?,
            socket,
            shape,
            slot: 0,
            block: 0,
        })
    }

    pub fn socket(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }

    #[inline]
    fn start(&self) -> *mut u8 {
        self.mapping.start().wrapping_add(self.slot)
    }

    #[inline]
    fn status(&self) -> &AtomicU32 {
        // SAFETY: a slot is aligned and in the mapping, and starts with its status word.
        unsafe { AtomicU32::from_ptr(self.start().cast()) }
    }

    #[inline]
    fn is_ours(&self) -> bool {
        self.status().load(Acquire) & libc::TP_STATUS_USER != 0
    }

    /// The header of the oldest packet.
    #[inline]
    pub fn peek(&self) -> Option<tpacket2_hdr> {
        // SAFETY: the kernel leaves a slot alone while it is ours.
        (self.is_ours()).then(|| unsafe { self.start().cast::<tpacket2_hdr>().read() })
    }

    /// The oldest packet's slot from [`BODY`] on, or nothing.
    #[inline]
    pub fn body(&mut self) -> &mut [u8] {
        let len = if self.is_ours() {
            self.shape.slot_bytes - BODY
        } else {
            0
        };
        // SAFETY: as above, and it stays ours until `release`, which ends the borrow.
        unsafe { std::slice::from_raw_parts_mut(self.start().add(BODY), len) }
    }

    /// Gives the oldest packet's slot back to the kernel.
    #[inline]
    pub fn release(&mut self) {
        self.status().store(libc::TP_STATUS_KERNEL, Release);
        self.slot += self.shape.slot_bytes;
        if self.slot + self.shape.slot_bytes > self.block + self.shape.block_bytes {
            self.block = (self.block + self.shape.block_bytes) % self.mapping.len();
            self.slot = self.block;
        }
    }
}
