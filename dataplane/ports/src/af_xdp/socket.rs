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
use rustix::net::{bind, sockopt};
use rustix::process::{Resource, getrlimit, setrlimit};

use super::queues::{Loan, Queues};
use super::ring::{Descriptor, Ring};
use super::{MOST_PARTS, SEND_RING, mtu_of_parts, new_socket, no_locked_memory, queue_depth};
use crate::claim::outwait;
use crate::error::{Fault, Step};
use crate::packet::{Allocator, BUFFER_BYTES, Pool};
use optiq_netlink::Link;

const MAPPING: &str = "map an AF_XDP ring";
const BINDING: &str = "bind an AF_XDP socket";

#[derive(Clone, Copy)]
pub struct Mode {
    pub is_zero_copy: bool,
    /// The most buffers of one packet.
    pub most_parts: usize,
}

pub struct Sockets {
    pub mode: Mode,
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

pub fn open(link: &Link, count: u32, allocator: Allocator) -> Result<Sockets, Fault> {
    let depth = queue_depth(count);
    // The first socket on a queue owns that queue's fill and completion rings.
    let socket = new_socket()?;
    register(&socket, allocator.pool())?;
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
    let mode = bind_best(&sending.socket, link)?;
    for (number, queue) in queues.all().iter().enumerate() {
        let address = SocketAddrXdpWithSharedUmem {
            addr: SocketAddrXdp::new(Flags::XDP_SHARED_UMEM, link.index, number as u32),
            shared_umem_fd: sending.socket.as_fd(),
        };
        outwait(|| bind(&queue.socket, &address), is_busy).map_err(bind_fault)?;
    }
    Ok(Sockets {
        mode,
        sending,
        queues,
    })
}

/// Each port registers the pool anew, so that none depends on another's device staying.
fn register(socket: &OwnedFd, pool: &Pool) -> Result<(), Fault> {
    let mut limit = getrlimit(Resource::Memlock);
    limit.current = limit.maximum;
    let _ = setrlimit(Resource::Memlock, limit);
    let memory = XdpUmemReg {
        addr: pool.mapping().start().expose_provenance() as u64,
        len: pool.mapping().len() as u64,
        chunk_size: BUFFER_BYTES as u32,
        headroom: 0,
        flags: XdpUmemRegFlags::empty(),
        tx_metadata_len: 0,
    };
    match sockopt::set_xdp_umem_reg(socket, memory) {
        Err(Errno::NOBUFS) => Err(no_locked_memory(memory.len)),
        result => result.step("register the packet buffers"),
    }
}

fn bind_best(socket: &OwnedFd, link: &Link) -> Result<Mode, Fault> {
    let mut refusal = Errno::INVAL;
    for (is_zero_copy, most_parts) in [
        (true, MOST_PARTS),
        (true, 1),
        (false, MOST_PARTS),
        (false, 1),
    ] {
        if link.mtu > mtu_of_parts(most_parts) {
            continue;
        }
        let mut flags = if is_zero_copy {
            Flags::XDP_ZEROCOPY
        } else {
            Flags::XDP_COPY
        };
        flags.set(Flags::XDP_USE_SG, most_parts > 1);
        let address = SocketAddrXdp::new(flags, link.index, 0);
        match outwait(|| bind(socket, &address), is_busy) {
            Ok(()) => {
                return Ok(Mode {
                    is_zero_copy,
                    most_parts,
                });
            }
            Err(Errno::BUSY) => return Err(bind_fault(Errno::BUSY)),
            Err(errno) => refusal = errno,
        }
    }
    let (plain, largest) = (mtu_of_parts(1), mtu_of_parts(MOST_PARTS));
    if refusal == Errno::INVAL && link.mtu > plain {
        return Err(Fault::new(
            format!("AF_XDP takes an MTU up to {largest}, and before Linux 6.6 up to {plain}"),
            format!("lower it from {}", link.mtu),
        ));
    }
    Err(bind_fault(refusal))
}

/// The kernel frees a closed socket's queue a little later.
fn is_busy(errno: &Errno) -> bool {
    *errno == Errno::BUSY
}

fn bind_fault(errno: Errno) -> Fault {
    match errno {
        Errno::BUSY => Fault::new("another AF_XDP socket is on the device", "stop its owner"),
        errno => Fault::system(BINDING, errno),
    }
}
