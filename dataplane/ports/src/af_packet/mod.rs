//! The AF_PACKET driver. It works on any Ethernet device and in a user namespace, and lets the
//! hosts keep their 64 KB GSO packets.

mod outbox;
mod receive;
mod ring;
mod segments;
mod send;

use std::os::fd::{AsFd, OwnedFd};

use rustix::io::Errno;
use rustix::net::{AddressFamily, SocketFlags, SocketType, sockopt};

use super::error::{Fault, Step};
use super::halves::Drivers;
use crate::packet::Allocator;
use crate::spec::Options;
use crate::sys::{self, Number};
use optiq_netlink::Link;
use ring::{Ring, Shape};

/// Slots for ordinary packets. A longer one keeps its place here and waits in the socket's queue.
const ORDINARY: Shape = Shape {
    slot_bytes: 1664,
    block_bytes: 128 << 10,
    blocks: 26,
};

/// Slots for whole GSO packets, used where the socket's queue is too small for more than a few.
const LONG: Shape = Shape {
    slot_bytes: 65 << 10,
    block_bytes: 1 << 20,
    blocks: 5,
};

/// The length above which a packet goes to the long slots, if there are any.
const LONG_PACKET: u32 = 8 << 10;

/// The size that we ask for a socket's queue, and the least that does without long slots.
const QUEUE_WANTED: usize = 8 << 20;
const QUEUE_ENOUGH: usize = 4 << 20;

pub fn open(link: &Link, allocator: Allocator, options: &Options) -> Result<Drivers, Fault> {
    let first = socket()?;
    let rings = if grow_queue(&first, options.rmem_max) >= QUEUE_ENOUGH {
        vec![ring(first, link, ORDINARY)?]
    } else {
        let second = socket()?;
        grow_queue(&second, options.rmem_max);
        filter_by_length(&first, false)?;
        filter_by_length(&second, true)?;
        vec![ring(first, link, ORDINARY)?, ring(second, link, LONG)?]
    };
    // A socket of its own spares the sender the receiver's wake-ups and pending errors.
    let sender = promiscuous(link)?;
    enable(&sender, Number::PacketVnetHeader)?;
    if link.is_physical() {
        sys::grow_send_queue(&sender);
    }
    sys::bind_to_device(&sender, link.index, 0).step("bind a packet socket")?;
    Ok(Drivers {
        source: Box::new(receive::Receiver::new(rings, allocator)),
        sink: Box::new(send::Sender::new(sender)),
    })
}

/// A socket that receives nothing, and keeps the device promiscuous while it is open.
pub fn promiscuous(link: &Link) -> Result<OwnedFd, Fault> {
    let socket = socket()?;
    sys::make_promiscuous(&socket, link.index).step("make the device promiscuous")?;
    Ok(socket)
}

/// The bytes of rings that a port would map.
pub fn ring_bytes() -> usize {
    let queue = sys::any_socket().map_or(0, |socket| grow_queue(socket, None));
    ORDINARY.bytes()
        + if queue < QUEUE_ENOUGH {
            LONG.bytes()
        } else {
            0
        }
}

/// Older kernels have no way to describe a UDP GSO packet to a socket, and drop it.
pub fn sees_udp_gso() -> bool {
    !sys::kernel_is_before(6, 2)
}

pub fn no_privilege() -> Fault {
    Fault::new(
        "a port needs the privilege CAP_NET_RAW",
        "run as root, or use `optiq lab`, which needs no privileges",
    )
}

fn socket() -> Result<OwnedFd, Fault> {
    let flags = SocketFlags::CLOEXEC | SocketFlags::NONBLOCK;
    match rustix::net::socket_with(AddressFamily::PACKET, SocketType::RAW, flags, None) {
        Err(Errno::PERM) => Err(no_privilege()),
        socket => socket.step("open a packet socket"),
    }
}

fn enable(socket: &OwnedFd, option: Number) -> Result<(), Fault> {
    sys::set_number(socket, option, 1).step("set up a packet socket")
}

/// Makes the socket's queue as large as we may, and returns its size.
fn grow_queue(socket: impl AsFd, rmem_max: Option<usize>) -> usize {
    let force = || sys::set_number(&socket, Number::ForcedReceiveQueue, QUEUE_WANTED as i32);
    if rmem_max.is_some() || force().is_err() {
        let _ = sockopt::set_socket_recv_buffer_size(&socket, rmem_max.unwrap_or(QUEUE_WANTED));
    }
    sockopt::socket_recv_buffer_size(&socket).unwrap_or(0)
}

fn filter_by_length(socket: &OwnedFd, takes_long: bool) -> Result<(), Fault> {
    use libc::{BPF_JGT, BPF_JMP, BPF_LD, BPF_LEN, BPF_RET};
    let instruction = |code: u32, jt, jf, k| libc::sock_filter {
        code: code as u16,
        jt,
        jf,
        k,
    };
    let filter = [
        instruction(BPF_LD | BPF_LEN, 0, 0, 0),
        instruction(
            BPF_JMP | BPF_JGT,
            takes_long.into(),
            (!takes_long).into(),
            LONG_PACKET,
        ),
        instruction(BPF_RET, 0, 0, 0),
        instruction(BPF_RET, 0, 0, u32::MAX),
    ];
    sys::attach_filter(socket, &filter).step("filter a packet socket")
}

fn ring(socket: OwnedFd, link: &Link, shape: Shape) -> Result<Ring, Fault> {
    enable(&socket, Number::PacketVnetHeader)?;
    enable(&socket, Number::PacketCopyThreshold)?;
    enable(&socket, Number::PacketIgnoreOutgoing)?;
    let ring = Ring::new(socket, shape).step("map a packet socket's ring")?;
    sys::bind_to_device(ring.socket(), link.index, libc::ETH_P_ALL as u16)
        .step("bind a packet socket")?;
    Ok(ring)
}
