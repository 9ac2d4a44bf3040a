//! The calls that need `unsafe`: packet sockets with kernel timestamps, and another's CPU clock.
#![allow(unsafe_code)]

use std::os::fd::{AsRawFd, OwnedFd};
use std::time::Duration;
use std::{array, io, mem};

use optiq_ports::sys::{self, Number};
use rustix::net::{AddressFamily, SocketFlags, SocketType, sockopt};

/// The most packets in one system call.
pub const BATCH: usize = 32;
/// The bytes of a packet that are written or read. The rest are zeros.
pub const HEAD: usize = 60;
pub const LONGEST_PACKET: usize = 9514;

/// Room for a good part of a second of traffic, so that a stalled sink loses none.
const QUEUE_BYTES: i32 = 64 << 20;

static ZEROS: [u8; LONGEST_PACKET - HEAD] = [0; _];

pub type Mac = [u8; 6];

#[derive(Clone, Copy)]
pub struct Packet {
    pub head: [u8; HEAD],
    pub len: usize,
}

/// What `SO_TIMESTAMPNS` adds to a message.
#[repr(C)]
struct Timestamp {
    header: libc::cmsghdr,
    time: libc::timespec,
}

fn check(result: i32) -> io::Result<usize> {
    usize::try_from(result).map_err(|_| io::Error::last_os_error())
}

fn part(start: *const u8, len: usize) -> libc::iovec {
    libc::iovec {
        iov_base: start.cast_mut().cast(),
        iov_len: len,
    }
}

fn blank_messages() -> [libc::mmsghdr; BATCH] {
    // SAFETY: all zeros are a message with no address and no parts.
    unsafe { mem::zeroed() }
}

/// A socket on one device that never blocks.
pub struct PacketSocket {
    socket: OwnedFd,
    pub mac: Mac,
}

impl PacketSocket {
    pub fn for_sending(device: u32) -> io::Result<Self> {
        let socket = Self::open(device, 0)?;
        socket.grow(Number::ForcedSendQueue, |it, size| {
            sockopt::set_socket_send_buffer_size(it, size)
        })?;
        Ok(socket)
    }

    /// It gets a copy of each IPv4 packet that comes in.
    pub fn for_receiving(device: u32) -> io::Result<Self> {
        let socket = Self::open(device, libc::ETH_P_IP as u16)?;
        socket.grow(Number::ForcedReceiveQueue, |it, size| {
            sockopt::set_socket_recv_buffer_size(it, size)
        })?;
        sys::set_number(&socket.socket, Number::Timestamps, 1)?;
        Ok(socket)
    }

    fn open(device: u32, protocol: u16) -> io::Result<Self> {
        let flags = SocketFlags::CLOEXEC | SocketFlags::NONBLOCK;
        let socket = rustix::net::socket_with(AddressFamily::PACKET, SocketType::RAW, flags, None)?;
        sys::bind_to_device(&socket, device, protocol)?;
        // SAFETY: an address is numbers only.
        let mut address: libc::sockaddr_ll = unsafe { mem::zeroed() };
        let mut len = size_of_val(&address) as libc::socklen_t;
        // SAFETY: `address` is writable for `len` bytes, and any bits are valid in it.
        check(unsafe {
            libc::getsockname(socket.as_raw_fd(), (&raw mut address).cast(), &mut len)
        })?;
        let mac = array::from_fn(|place| address.sll_addr[place]);
        Ok(Self { socket, mac })
    }

    /// Only the machine's own root may go beyond its limit on queues.
    fn grow(
        &self,
        by_force: Number,
        within_limit: fn(&OwnedFd, usize) -> rustix::io::Result<()>,
    ) -> io::Result<()> {
        sys::set_number(&self.socket, by_force, QUEUE_BYTES)
            .or_else(|_| Ok(within_limit(&self.socket, QUEUE_BYTES as usize)?))
    }

    /// Sends up to [`BATCH`] packets from the front, and says how many the device took.
    pub fn send(&self, packets: &[Packet]) -> io::Result<usize> {
        let mut parts = [[part(ZEROS.as_ptr(), 0); 2]; BATCH];
        let mut messages = blank_messages();
        for ((packet, parts), message) in packets.iter().zip(&mut parts).zip(&mut messages) {
            let rest = &ZEROS[..packet.len - HEAD];
            *parts = [&packet.head[..], rest].map(|bytes| part(bytes.as_ptr(), bytes.len()));
            message.msg_hdr.msg_iov = parts.as_mut_ptr();
            message.msg_hdr.msg_iovlen = 2;
        }
        let (socket, count) = (self.socket.as_raw_fd(), packets.len().min(BATCH) as u32);
        // SAFETY: the messages point to `parts`, and those to bytes that outlive the call.
        none_if_busy(unsafe { libc::sendmmsg(socket, messages.as_mut_ptr(), count, 0) })
    }

    /// Gives `take` up to [`BATCH`] packets, each with the time since 1970 at which the kernel got
    /// it, and says how many there were.
    pub fn receive(&self, mut take: impl FnMut(&Packet, u64)) -> io::Result<usize> {
        let mut heads = [[0; HEAD]; BATCH];
        let mut parts = heads.each_mut().map(|head| part(head.as_mut_ptr(), HEAD));
        // SAFETY: a `Timestamp` is numbers only.
        let mut stamps: [Timestamp; BATCH] = unsafe { mem::zeroed() };
        let mut messages = blank_messages();
        for ((part, stamp), message) in parts.iter_mut().zip(&mut stamps).zip(&mut messages) {
            message.msg_hdr.msg_iov = part;
            message.msg_hdr.msg_iovlen = 1;
            message.msg_hdr.msg_control = (&raw mut *stamp).cast();
            message.msg_hdr.msg_controllen = size_of::<Timestamp>() as _;
        }
        let (socket, first) = (self.socket.as_raw_fd(), messages.as_mut_ptr());
        // SAFETY: the messages point to `parts`, `heads` and `stamps`, with their true lengths.
        let count = none_if_busy(unsafe {
            libc::recvmmsg(
                socket,
                first,
                BATCH as u32,
                libc::MSG_TRUNC as _,
                std::ptr::null_mut(),
            )
        })?;
        for ((head, stamp), message) in heads.into_iter().zip(&stamps).zip(&messages[..count]) {
            let time_ns = stamp.time.tv_sec as u64 * 1_000_000_000 + stamp.time.tv_nsec as u64;
            let len = message.msg_len as usize;
            take(&Packet { head, len }, time_ns);
        }
        Ok(count)
    }

    /// The packets that found the socket's queue full, since the last call.
    pub fn take_drops(&self) -> io::Result<u64> {
        sys::take_packet_drops(&self.socket)
    }
}

fn none_if_busy(result: i32) -> io::Result<usize> {
    check(result).or_else(|error| match error.raw_os_error() {
        Some(libc::EAGAIN | libc::ENOBUFS | libc::EINTR) => Ok(0),
        _ => Err(error),
    })
}

/// The processor time of all of a process's threads. `/proc` has it only in steps of 10 ms.
pub fn processor_time(pid: u32) -> io::Result<Duration> {
    let mut clock = 0;
    // SAFETY: `clock` is writable.
    match unsafe { libc::clock_getcpuclockid(pid as i32, &mut clock) } {
        0 => {}
        error => return Err(io::Error::from_raw_os_error(error)),
    }
    let mut time = libc::timespec::default();
    // SAFETY: `time` is writable.
    check(unsafe { libc::clock_gettime(clock, &mut time) })?;
    Ok(Duration::new(time.tv_sec as u64, time.tv_nsec as u32))
}
