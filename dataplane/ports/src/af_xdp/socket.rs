//! Opening and binding a port's sockets: one to send, and one for each receive queue.
//!
//! In copy mode, polling a socket also sends what is in its ring. With a socket of its own for
//! sending, a receiver that sleeps on another thread cannot swallow the sender's errors.
#![allow(unsafe_code)]

use std::os::fd::{AsFd, OwnedFd};

use rustix::io::Errno;
use rustix::net::xdp::{
    SocketAddrXdp, SocketAddrXdpFlags as Flags, SocketAddrXdpWithSharedUmem, XdpUmemReg,
    XdpUmemRegFlags,
};
use rustix::net::{AddressFamily, SocketFlags, SocketType, bind, sockopt};
use rustix::process::{Resource, getrlimit, setrlimit};

use super::plan::Mode;
use super::queues::{Loan, Queues};
use super::ring::{Descriptor, Ring};
use crate::claim::outwait;
use crate::error::{Fault, Step};
use crate::packet::mapping::Mapping;
use crate::packet::{Allocator, BufferSize};
use crate::sys;
use optiq_netlink::Link;

pub const SEND_RING: u32 = 1024;

const MAPPING: &str = "map an AF_XDP ring";
const BINDING: &str = "bind an AF_XDP socket";

pub struct Sockets {
    pub sending: Sending,
    pub queues: Queues,
}

pub struct Sending {
    pub socket: OwnedFd,
    pub ring: Ring<Descriptor>,
    pub completions: Ring<u64>,
    /// Last, so that the socket is closed first.
    _loan: Loan,
}

/// A refused bind can leave its flags on the registered memory, so each mode needs its own call.
pub fn open(link: &Link, count: u32, mode: Mode, allocator: Allocator) -> Result<Sockets, Fault> {
    let (depth, pool) = (mode.queue_depth(count), allocator.pool());
    // The first socket on a queue owns that queue's fill and completion rings.
    let socket = new_socket()?;
    register(&socket, pool.mapping(), pool.buffer_size())?;
    if link.is_physical() {
        sys::grow_send_queue(&socket);
    }
    let mut queues = Queues::new(allocator);
    let mut first_fill = Some(Ring::fill(&socket, depth).step(MAPPING)?);
    let sending = Sending {
        ring: Ring::send(&socket, SEND_RING).step(MAPPING)?,
        completions: Ring::completion(&socket, SEND_RING).step(MAPPING)?,
        socket,
        _loan: queues.loan(),
    };
    for _ in 0..count {
        let socket = new_socket()?;
        let own_fill = || {
            sockopt::set_xdp_umem_completion_ring_size(&socket, 1)?;
            Ring::fill(&socket, depth)
        };
        let fill = first_fill.take().map_or_else(own_fill, Ok).step(MAPPING)?;
        let ring = Ring::receive(&socket, depth).step(MAPPING)?;
        // SAFETY: the fill ring is this socket's own, or that of `sending`, which has a loan.
        unsafe { queues.add(socket, ring, fill) };
    }
    // Only now, since a zero-copy driver takes its buffers as soon as it is bound.
    let mut flags = Flags::XDP_USE_NEED_WAKEUP;
    flags.set(Flags::XDP_ZEROCOPY, mode.is_zero_copy);
    flags.set(Flags::XDP_COPY, !mode.is_zero_copy);
    flags.set(Flags::XDP_USE_SG, mode.most_parts > 1);
    let address = SocketAddrXdp::new(flags, link.index, 0);
    outwait(|| bind(&sending.socket, &address), is_busy).map_err(bind_fault)?;
    for (number, queue) in queues.all().iter().enumerate() {
        let address = SocketAddrXdpWithSharedUmem {
            addr: SocketAddrXdp::new(Flags::XDP_SHARED_UMEM, link.index, number as u32),
            shared_umem_fd: sending.socket.as_fd(),
        };
        outwait(|| bind(&queue.socket, &address), is_busy).map_err(bind_fault)?;
    }
    Ok(Sockets { sending, queues })
}

pub fn new_socket() -> Result<OwnedFd, Fault> {
    let (family, flags) = (AddressFamily::XDP, SocketFlags::CLOEXEC);
    rustix::net::socket_with(family, SocketType::RAW, flags, None).step("open an AF_XDP socket")
}

/// Each port registers the pool anew, so that none depends on another's device staying.
pub fn register(socket: &OwnedFd, buffers: &Mapping, size: BufferSize) -> Result<(), Fault> {
    let mut limit = getrlimit(Resource::Memlock);
    limit.current = limit.maximum;
    let _ = setrlimit(Resource::Memlock, limit);
    let memory = XdpUmemReg {
        addr: buffers.start().expose_provenance() as u64,
        len: buffers.len() as u64,
        chunk_size: size.bytes() as u32,
        headroom: 0,
        flags: XdpUmemRegFlags::empty(),
        tx_metadata_len: 0,
    };
    match sockopt::set_xdp_umem_reg(socket, memory) {
        Err(Errno::NOBUFS) => Err(no_locked_memory(memory.len)),
        result => result.step("register the packet buffers"),
    }
}

pub fn no_locked_memory(pool_bytes: u64) -> Fault {
    let mebibytes = pool_bytes.div_ceil(1 << 20);
    Fault::new(
        format!("the memlock limit is too low: AF_XDP locks {mebibytes} MiB for each port"),
        "raise it with `ulimit -l unlimited`, grant CAP_IPC_LOCK",
    )
}

/// The kernel frees a closed socket's queue a little later.
pub fn is_busy(errno: &Errno) -> bool {
    *errno == Errno::BUSY
}

fn bind_fault(errno: Errno) -> Fault {
    match errno {
        Errno::BUSY => Fault::new("another AF_XDP socket is on the device", "stop its owner"),
        errno => Fault::system(BINDING, errno),
    }
}
