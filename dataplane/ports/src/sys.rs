//! The socket options that rustix lacks.
#![allow(unsafe_code)]

use std::io;
use std::os::fd::{AsFd, AsRawFd};

use libc::{SOL_PACKET, SOL_SOCKET};
use rustix::net::{AddressFamily, SocketFlags, SocketType};

pub(crate) fn check(result: impl Into<i64>) -> io::Result<i64> {
    match result.into() {
        ..0 => Err(io::Error::last_os_error()),
        result => Ok(result),
    }
}

/// # Safety
/// The option takes a `T`, which has no padding, and the kernel only reads it and what it points to.
unsafe fn set_option<T>(socket: impl AsFd, (level, name): (i32, i32), value: &T) -> io::Result<()> {
    let (socket, len) = (socket.as_fd().as_raw_fd(), size_of::<T>() as _);
    // SAFETY: `value` is readable for `len` bytes, and the rest is as promised by the caller.
    check(unsafe { libc::setsockopt(socket, level, name, (&raw const *value).cast(), len) })?;
    Ok(())
}

/// The socket options that take a plain number.
#[derive(Clone, Copy)]
pub enum Number {
    ForcedReceiveQueue,
    ForcedSendQueue,
    Timestamps,
    PacketCopyThreshold,
    PacketIgnoreOutgoing,
    PacketVersion,
    PacketVnetHeader,
    XdpSendBudget,
}

pub fn set_number(socket: impl AsFd, option: Number, value: i32) -> io::Result<()> {
    const XDP_MAX_TX_SKB_BUDGET: i32 = 9;
    let option = match option {
        Number::ForcedReceiveQueue => (SOL_SOCKET, libc::SO_RCVBUFFORCE),
        Number::ForcedSendQueue => (SOL_SOCKET, libc::SO_SNDBUFFORCE),
        Number::Timestamps => (SOL_SOCKET, libc::SO_TIMESTAMPNS),
        Number::PacketCopyThreshold => (SOL_PACKET, libc::PACKET_COPY_THRESH),
        Number::PacketIgnoreOutgoing => (SOL_PACKET, libc::PACKET_IGNORE_OUTGOING),
        Number::PacketVersion => (SOL_PACKET, libc::PACKET_VERSION),
        Number::PacketVnetHeader => (SOL_PACKET, libc::PACKET_VNET_HDR),
        Number::XdpSendBudget => (libc::SOL_XDP, XDP_MAX_TX_SKB_BUDGET),
    };
    // SAFETY: each of these takes an `int`.
    unsafe { set_option(socket, option, &value) }
}

/// Lets a socket keep a NIC busy between two of its interrupts. Sent packets count against this
/// until the NIC reports them done, and the default is used up by about ninety. The size is still
/// too small to overflow a queueing discipline's usual thousand.
pub(crate) fn grow_send_queue(socket: impl AsFd) {
    const BYTES: usize = 320 << 10;
    if set_number(&socket, Number::ForcedSendQueue, BYTES as i32).is_err() {
        let _ = rustix::net::sockopt::set_socket_send_buffer_size(socket, BYTES);
    }
}

/// Keeps a device promiscuous while this packet socket is open.
pub(crate) fn make_promiscuous(socket: impl AsFd, device: u32) -> io::Result<()> {
    let request = libc::packet_mreq {
        mr_ifindex: device as i32,
        mr_type: libc::PACKET_MR_PROMISC as u16,
        mr_alen: 0,
        mr_address: [0; _],
    };
    // SAFETY: that is the option's type, and it holds no address.
    unsafe { set_option(socket, (SOL_PACKET, libc::PACKET_ADD_MEMBERSHIP), &request) }
}

pub(crate) fn request_receive_ring(socket: impl AsFd, shape: libc::tpacket_req) -> io::Result<()> {
    // SAFETY: that is the option's type, and it holds no address.
    unsafe { set_option(socket, (SOL_PACKET, libc::PACKET_RX_RING), &shape) }
}

pub(crate) fn attach_filter(socket: impl AsFd, filter: &[libc::sock_filter]) -> io::Result<()> {
    // SAFETY: zeros are a valid program, and make its padding defined.
    let mut program: libc::sock_fprog = unsafe { std::mem::zeroed() };
    (program.len, program.filter) = (filter.len() as u16, filter.as_ptr().cast_mut());
    // SAFETY: that is the option's type, and the kernel only copies the instructions.
    unsafe { set_option(socket, (SOL_SOCKET, libc::SO_ATTACH_FILTER), &program) }
}

/// The packets that a packet socket has had no room for since the last call.
pub fn take_packet_drops(socket: impl AsFd) -> io::Result<u64> {
    let mut counts = libc::tpacket_stats {
        tp_packets: 0,
        tp_drops: 0,
    };
    let (socket, mut len) = (socket.as_fd().as_raw_fd(), size_of_val(&counts) as _);
    let into = (&raw mut counts).cast();
    // SAFETY: `counts` is writable for `len` bytes, and any bits are valid in it.
    check(unsafe {
        libc::getsockopt(socket, SOL_PACKET, libc::PACKET_STATISTICS, into, &mut len)
    })?;
    Ok(counts.tp_drops.into())
}

/// A socket that takes no privilege, for calls that work on any.
pub(crate) fn any_socket() -> io::Result<std::os::fd::OwnedFd> {
    let (family, kind) = (AddressFamily::UNIX, SocketType::DGRAM);
    Ok(rustix::net::socket_with(
        family,
        kind,
        SocketFlags::CLOEXEC,
        None,
    )?)
}

/// Binds a packet socket to a device. With protocol 0 it receives nothing.
pub fn bind_to_device(socket: impl AsFd, device: u32, protocol: u16) -> io::Result<()> {
    let address = libc::sockaddr_ll {
        sll_family: libc::AF_PACKET as u16,
        sll_protocol: protocol.to_be(),
        sll_ifindex: device as i32,
        sll_hatype: 0,
        sll_pkttype: 0,
        sll_halen: 0,
        sll_addr: [0; _],
    };
    let (socket, len) = (socket.as_fd().as_raw_fd(), size_of_val(&address) as _);
    // SAFETY: `address` is readable for `len` bytes.
    check(unsafe { libc::bind(socket, (&raw const address).cast(), len) })?;
    Ok(())
}

/// Whether the running kernel is older than `major.minor`.
pub(crate) fn kernel_is_before(major: u32, minor: u32) -> bool {
    let uname = rustix::system::uname();
    let release = uname.release().to_string_lossy();
    let mut numbers = release
        .split(['.', '-'])
        .map_while(|part| part.parse().ok());
    (numbers.next().zip(numbers.next())).is_some_and(|version| version < (major, minor))
}
