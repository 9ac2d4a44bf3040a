//! Messages for one `sendmmsg`, in memory that is used again and again.
#![allow(unsafe_code)]

use std::os::fd::{AsRawFd, BorrowedFd};

use rustix::io::Errno;

use optiq_model::BURST;

/// Enough for a burst of the largest packets.
const MOST_PARTS: usize = BURST * 40;

pub struct Outbox {
    parts: Vec<libc::iovec>,
    messages: Vec<libc::mmsghdr>,
}

// SAFETY: the pointers in it are used only through a `Batch`, which borrows what they point to.
unsafe impl Send for Outbox {}

impl Outbox {
    pub fn new() -> Self {
        Self {
            parts: Vec::with_capacity(MOST_PARTS),
            messages: Vec::with_capacity(BURST),
        }
    }

    #[inline]
    pub fn begin<'a>(&'a mut self) -> Batch<'a> {
        self.parts.clear();
        self.messages.clear();
        Batch(self)
    }
}

pub struct Batch<'a>(&'a mut Outbox);

impl<'a> Batch<'a> {
    #[inline]
    pub fn add(&mut self, message: impl Iterator<Item = &'a [u8]>) {
        let Outbox { parts, messages } = &mut *self.0;
        let before = parts.len();
        message.for_each(|part| {
            parts.push(libc::iovec {
                iov_base: part.as_ptr().cast_mut().cast(),
                iov_len: part.len(),
            });
        });
        // SAFETY: all zeros are a message with no address and no parts.
        let mut header: libc::mmsghdr = unsafe { std::mem::zeroed() };
        header.msg_hdr.msg_iovlen = (parts.len() - before) as _;
        messages.push(header);
    }

    /// Sends the messages from `first` on. It returns how many went, or why the first did not.
    #[inline]
    pub fn send(&mut self, socket: BorrowedFd, first: usize) -> Result<usize, Errno> {
        let mut parts = self.0.parts.as_mut_ptr();
        for message in &mut self.0.messages {
            message.msg_hdr.msg_iov = parts;
            parts = parts.wrapping_add(message.msg_hdr.msg_iovlen as _);
        }
        let messages = &mut self.0.messages[first..];
        let (socket, count) = (socket.as_raw_fd(), messages.len() as _);
        // SAFETY: the messages point to the parts, and those to bytes that are borrowed for 'a.
        let sent = unsafe { libc::sendmmsg(socket, messages.as_mut_ptr(), count, 0) };
        usize::try_from(sent).map_err(|_| {
            Errno::from_io_error(&std::io::Error::last_os_error()).unwrap_or(Errno::IO)
        })
    }
}
