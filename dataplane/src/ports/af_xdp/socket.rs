//! Opening and binding a port's sockets: one to send, and one for each receive queue.
//!
//! In copy mode, polling a socket also sends what is in its ring. With a socket of its own for
//! sending, a receiver that sleeps on another thread cannot swallow the sender's errors.

use std::os::fd::{AsFd, OwnedFd};

use rustix::io::Errno;
use rustix::net::xdp::{
    SocketAddrXdp, SocketAddrXdpFlags as Flags, SocketAddrXdpWithSharedUmem, XdpUmemReg,
    XdpUmemRegFlags,
};
use rustix::net::{bind, sockopt};
use rustix::process::{Resource, getrlimit, setrlimit};

use super::ring::{Descriptor, Ring};
use super::{MOST_PARTS, SEND_RING, mtu_of_parts, new_socket, no_locked_memory, queue_depth};
use crate::packet::pool::{Allocator, BUFFER_BYTES, Pool};
use crate::ports::claim::outwait;
use crate::ports::error::{Fault, Step};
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
    pub queues: Vec<Queue>,
}

pub struct Sending {
    pub socket: OwnedFd,
    pub ring: Ring<Descriptor>,
    pub completions: Ring<u64>,
}

pub struct Queue {
    pub socket: OwnedFd,
    pub ring: Ring<Descriptor>,
    pub fill: Ring<u64>,
    /// The buffers that are in either ring or between them, which is never more than one holds.
    pub lent: u32,
}

impl Queue {
    fn new(socket: OwnedFd, fill: Ring<u64>, allocator: &mut Allocator) -> Result<Self, Fault> {
        let mut queue = Self {
            ring: Ring::receive(&socket, fill.size()).step(MAPPING)?,
            socket,
            fill,
            lent: 0,
        };
        queue.refill(allocator);
        Ok(queue)
    }

    #[inline]
    pub fn is_short(&self) -> bool {
        self.lent < self.fill.size()
    }

    #[inline]
    pub fn refill(&mut self, allocator: &mut Allocator) {
        allocator.collect();
        while self.is_short()
            && let Some(address) = allocator.lend()
        {
            self.fill.push(address);
            self.lent += 1;
        }
        self.fill.publish();
    }
}

pub fn open(link: &Link, queues: u32, allocator: &mut Allocator) -> Result<Sockets, Fault> {
    let depth = queue_depth(queues);
    // The first socket on a queue owns that queue's fill and completion rings.
    let socket = new_socket()?;
    register(&socket, allocator.pool())?;
    let first_fill = Ring::fill(&socket, depth).step(MAPPING)?;
    let sending = Sending {
        ring: Ring::send(&socket, SEND_RING).step(MAPPING)?,
        completions: Ring::completion(&socket, SEND_RING).step(MAPPING)?,
        socket,
    };
    // A zero-copy driver takes its buffers as soon as it is bound.
    let mut all = vec![Queue::new(new_socket()?, first_fill, allocator)?];
    let mode = bind_best(&sending.socket, link)?;
    for _ in 1..queues {
        let socket = new_socket()?;
        sockopt::set_xdp_umem_completion_ring_size(&socket, 1).step(MAPPING)?;
        let fill = Ring::fill(&socket, depth).step(MAPPING)?;
        all.push(Queue::new(socket, fill, allocator)?);
    }
    for (number, queue) in all.iter().enumerate() {
        let address = SocketAddrXdpWithSharedUmem {
            addr: SocketAddrXdp::new(Flags::XDP_SHARED_UMEM, link.index, number as u32),
            shared_umem_fd: sending.socket.as_fd(),
        };
        outwait(|| bind(&queue.socket, &address), is_busy).map_err(bind_fault)?;
    }
    Ok(Sockets {
        mode,
        sending,
        queues: all,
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
