//! What only an attempt to bind a socket can tell.

use std::os::fd::OwnedFd;
use std::sync::LazyLock;

use rustix::io::Errno;
use rustix::net::xdp::{SocketAddrXdp, SocketAddrXdpFlags as Flags};
use rustix::net::{bind, sockopt};

use super::socket::{is_busy, new_socket, register};
use crate::claim::outwait;
use crate::packet::BufferSize;
use crate::packet::mapping::Mapping;
use crate::sys;

/// Whether sockets take a packet in several buffers, which came with Linux 6.6.
pub static TAKES_PARTS: LazyLock<bool> = LazyLock::new(|| {
    // The kernel checks the flags before it looks for the device, and no device has the index 0.
    let nowhere = SocketAddrXdp::new(Flags::XDP_USE_SG, 0, 0);
    match new_socket() {
        Ok(socket) => bind(&socket, &nowhere) == Err(Errno::NODEV),
        Err(_) => !sys::kernel_is_before(6, 6),
    }
});

/// Waits until a device has given up the buffers of zero-copy sockets that were closed. The kernel
/// sees to that some time later, and refuses another socket on a queue until it has.
pub fn await_release(device: u32, queues: u32) {
    let Ok(memory) = Mapping::anonymous(rustix::param::page_size()) else {
        return;
    };
    let bind_one = |queue| -> Option<OwnedFd> {
        let socket = new_socket().ok()?;
        register(&socket, &memory, BufferSize::Small).ok()?;
        sockopt::set_xdp_umem_fill_ring_size(&socket, 1).ok()?;
        sockopt::set_xdp_umem_completion_ring_size(&socket, 1).ok()?;
        sockopt::set_xdp_rx_ring_size(&socket, 1).ok()?;
        let address = SocketAddrXdp::new(Flags::XDP_COPY, device, queue);
        outwait(|| bind(&socket, &address), is_busy).ok()?;
        Some(socket)
    };
    (0..queues).map_while(bind_one).for_each(drop);
}
