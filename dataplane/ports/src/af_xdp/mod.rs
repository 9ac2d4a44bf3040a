//! The AF_XDP driver. All ports register the same memory, so a packet goes from one to another
//! without a copy of ours.

mod bpf;
mod btf;
mod program;
mod queues;
mod receive;
mod ring;
mod send;
mod socket;
mod stamp;

use std::os::fd::OwnedFd;

use rustix::io::Errno;
use rustix::net::{AddressFamily, SocketFlags, SocketType};
use rustix::thread::{CapabilitySet, capabilities};

use super::error::{Fault, Step};
use super::halves::Drivers;
use super::sys;
use crate::offload::{ETHERNET_HEADER, VLAN_TAG};
use crate::packet::{Allocator, BUFFER_CAPACITY};
use bpf::Hook;
use optiq_netlink::Link;
use program::Program;

/// The most buffers that the kernel takes for one packet.
const MOST_PARTS: usize = 17;
pub const LARGEST_MTU: u32 = mtu_of_parts(MOST_PARTS);

const SEND_RING: u32 = 1024;

const fn mtu_of_parts(parts: usize) -> u32 {
    (parts * BUFFER_CAPACITY - stamp::PREFIX_BYTES - ETHERNET_HEADER - 2 * VLAN_TAG) as u32
}

/// The packets that a queue holds while nobody reads it.
fn queue_depth(queues: u32) -> u32 {
    if queues == 1 { 2048 } else { 1024 }
}

/// The buffers that wait in a port's receive queues.
pub fn buffers_lent(queues: u32) -> usize {
    (queues * queue_depth(queues)) as usize
}

pub fn ring_bytes(queues: u32) -> usize {
    (buffers_lent(queues) + SEND_RING as usize) * (size_of::<ring::Descriptor>() + size_of::<u64>())
}

pub struct Opened {
    pub drivers: Drivers,
    /// Closing it takes the program off the device.
    pub program: OwnedFd,
    pub queues: u32,
    pub largest_mtu: u32,
    pub detail: String,
}

/// With `must_be_exact` it refuses any mode in which some packets would be changed or lost.
pub fn open(
    link: &Link,
    allocator: Allocator,
    spare: Allocator,
    must_be_exact: bool,
) -> Result<Opened, Fault> {
    let queues = sys::receive_queues(&link.name);
    let program = Program::redirecting(link, queues)?;
    let loss_of_tags = match &*link.kind {
        "veth" => (!program.restores_tags).then(kernel_hides_tags),
        _ => loss_of_tags(link),
    };
    if let Some(fault) = loss_of_tags.clone().filter(|_| must_be_exact) {
        return Err(fault);
    }
    let sockets = socket::open(link, queues, allocator)?;
    let mode = sockets.mode;
    let (attached, hook) = match program.attach(link, sockets.queues.all(), Hook::Native) {
        Err(Errno::OPNOTSUPP) if !must_be_exact && !program.restores_tags => (
            program.attach(link, sockets.queues.all(), Hook::Generic),
            Hook::Generic,
        ),
        attached => (attached, Hook::Native),
    };
    let program = attached.map_err(|errno| attach_fault(link, errno))?;

    let mut detail = format!(
        "{} XDP, {}, {queues} queue{}",
        if hook == Hook::Native {
            "native"
        } else {
            "generic"
        },
        if mode.is_zero_copy {
            "zero-copy"
        } else {
            "copy mode"
        },
        if queues == 1 { "" } else { "s" },
    );
    let is_virtual = !link.kind.is_empty();
    let loss_of_gso = (hook == Hook::Generic && is_virtual).then(|| {
        Fault::new(
            "generic XDP cannot take GSO packets",
            "run `ethtool -K DEVICE tx off` on the hosts",
        )
    });
    for fault in loss_of_tags.into_iter().chain(loss_of_gso) {
        tracing::warn!("device {:?}: {fault}", link.name);
        detail += &format!("; {}", fault.cause);
    }
    let drivers = Drivers {
        source: Box::new(receive::Receiver::new(sockets.queues, is_virtual)),
        sink: Box::new(send::Sender::new(sockets.sending, mode, spare)),
    };
    Ok(Opened {
        drivers,
        program,
        queues,
        largest_mtu: mtu_of_parts(mode.most_parts),
        detail,
    })
}

/// Puts a program that passes everything on a veth, which turns its peer's GSO off.
pub fn stop_peer_gso(link: &Link) -> Result<OwnedFd, Errno> {
    bpf::attach(&program::passing()?, link.index, Hook::Native)
}

fn attach_fault(link: &Link, errno: Errno) -> Fault {
    let name = &link.name;
    match errno {
        Errno::OPNOTSUPP => Fault::new("the device has no native XDP", "use another device"),
        Errno::NOSPC if link.kind == "veth" => Fault::new(
            "the veth has fewer receive queues than its peer has transmit queues",
            "give both ends as many with `ethtool -L`",
        ),
        Errno::RANGE => Fault::new(
            "the MTU is too large for XDP on this device",
            format!("lower it on {name} and its peer"),
        ),
        Errno::BUSY | Errno::EXIST => {
            Fault::new("the device already has an XDP program", "stop its owner")
        }
        errno => Fault::system("attach the XDP program", errno),
    }
}

/// Whether this process may use AF_XDP at all. Root of a user namespace has the capabilities and
/// may not, so the kernel is asked.
pub fn check_privileges() -> Result<(), Fault> {
    let wanted = CapabilitySet::NET_ADMIN | CapabilitySet::NET_RAW;
    let is_capable = capabilities(None).is_ok_and(|sets| sets.effective.contains(wanted));
    match bpf::socket_map(1) {
        Ok(_) if is_capable => new_socket().map(drop),
        Ok(_) | Err(Errno::PERM | Errno::ACCESS) => Err(no_privilege()),
        Err(errno) => Err(Fault::system("make an XDP socket map", errno)),
    }
}

fn no_privilege() -> Fault {
    Fault::new(
        "AF_XDP needs the privileges CAP_BPF, CAP_NET_ADMIN and CAP_NET_RAW, outside any user \
         namespace",
        "run as root",
    )
}

pub fn no_locked_memory(pool_bytes: u64) -> Fault {
    let mebibytes = pool_bytes.div_ceil(1 << 20);
    Fault::new(
        format!("the memlock limit is too low: AF_XDP locks {mebibytes} MiB for each port"),
        "raise it with `ulimit -l unlimited`, grant CAP_IPC_LOCK",
    )
}

/// Why AF_XDP would lose VLAN tags on this device, if it would.
pub fn loss_of_tags(link: &Link) -> Option<Fault> {
    if link.kind == "veth" {
        return btf::vlan_tag_function().is_none().then(kernel_hides_tags);
    }
    sys::strips_vlan_tags(&link.name).then(|| {
        Fault::new(
            "the device strips VLAN tags before XDP sees them",
            format!("stop that with `ethtool -K {} rxvlan off`", link.name),
        )
    })
}

fn kernel_hides_tags() -> Fault {
    Fault::new(
        "XDP cannot see offloaded VLAN tags on this kernel",
        "that takes Linux 6.8 with BTF, or `ethtool -K DEVICE txvlan off` on the hosts",
    )
}

fn new_socket() -> Result<OwnedFd, Fault> {
    rustix::net::socket_with(
        AddressFamily::XDP,
        SocketType::RAW,
        SocketFlags::CLOEXEC,
        None,
    )
    .step("open an AF_XDP socket")
}
