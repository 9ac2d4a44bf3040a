//! The AF_XDP driver. All ports register the same memory, so a packet goes from one to another
//! without a copy of ours.

mod bpf;
mod btf;
mod plan;
mod probe;
mod program;
mod queues;
mod receive;
mod ring;
mod send;
mod socket;
mod stamp;

use std::os::fd::OwnedFd;
use std::sync::Arc;

use rustix::io::Errno;
use rustix::thread::{CapabilitySet, capabilities};

use super::error::Fault;
use super::halves::Drivers;
use crate::nic::{Nic, Queues};
use crate::packet::Pool;
use bpf::Hook;
use optiq_netlink::Link;
pub use plan::{Mode, Plan, lack_of_native_xdp, setting_against_xdp};
pub use probe::{TAKES_PARTS, await_release};
use program::Program;
pub use socket::no_locked_memory;
use socket::{SEND_RING, Sockets, new_socket};

/// The memory of a port's rings, when it lends so many buffers.
pub fn ring_bytes(lent: usize) -> usize {
    (lent + SEND_RING as usize) * (size_of::<ring::Descriptor>() + size_of::<u64>())
}

pub struct Opened {
    pub drivers: Drivers,
    /// Closing it takes the program off the device.
    pub program: OwnedFd,
    pub queues: u32,
    pub mode: Mode,
    pub detail: String,
}

/// With `must_be_exact` it refuses any mode in which some packets would be changed or lost.
pub fn open(
    nic: &Nic,
    pool: &Arc<Pool>,
    [receive, spare]: [usize; 2],
    must_be_exact: bool,
) -> Result<Opened, Fault> {
    let link = &nic.link;
    let mut plan = Plan::new(nic, pool.buffer_size(), *TAKES_PARTS);
    plan.obstacle(nic).map_or(Ok(()), Err)?;
    let program = Program::redirecting(link, nic.queues.most)?;
    let loss_of_tags = match &*link.kind {
        "veth" => (!program.restores_tags).then(kernel_hides_tags),
        _ => loss_of_tags(nic),
    };
    if let Some(fault) = loss_of_tags.clone().filter(|_| must_be_exact) {
        return Err(fault);
    }
    // The program comes before the sockets, since a driver may start more queues for it.
    let (attached, hook) = match program.attach(link, Hook::Native) {
        Err(Errno::OPNOTSUPP) if !must_be_exact && !program.restores_tags => {
            plan.zero_copy = None;
            (program.attach(link, Hook::Generic), Hook::Generic)
        }
        attached => (attached, Hook::Native),
    };
    let attached = attached.map_err(|errno| attach_fault(nic, errno))?;
    let queues = Queues::of(&link.name).in_use;
    plan.allow_for(nic, queues);
    let (mode, sockets) = bind_best(nic, &mut plan, queues, |mode| {
        socket::open(link, queues, mode, pool.allocator(receive))
    })?;
    program.direct_to(sockets.queues.all())?;

    let mut detail = describe(nic, hook, mode, queues);
    detail.extend(plan.why_copy.map(|why| format!("; {why}")));
    let is_virtual = !link.is_physical();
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
        sink: Box::new(send::Sender::new(
            sockets.sending,
            mode,
            pool.allocator(spare),
        )),
    };
    Ok(Opened {
        drivers,
        program: attached,
        queues,
        mode,
        detail,
    })
}

/// Opens the sockets in the plan's best mode that the driver accepts.
fn bind_best(
    nic: &Nic,
    plan: &mut Plan,
    queues: u32,
    open: impl Fn(Mode) -> Result<Sockets, Fault>,
) -> Result<(Mode, Sockets), Fault> {
    if let Some(mode) = plan.zero_copy.take() {
        match open(mode) {
            Ok(sockets) => return Ok((mode, sockets)),
            Err(fault) => plan.why_copy = Some(format!("zero-copy failed: {}", fault.cause)),
        }
        await_release(nic.link.index, queues);
    }
    let mode = plan.copy.ok_or_else(|| plan::mtu_too_large(nic))?;
    Ok((mode, open(mode)?))
}

fn describe(nic: &Nic, hook: Hook, mode: Mode, queues: u32) -> String {
    let hook = if hook == Hook::Native {
        "native"
    } else {
        "generic"
    };
    let mode = if mode.is_zero_copy {
        "zero-copy"
    } else {
        "copy mode"
    };
    let plural = if queues == 1 { "" } else { "s" };
    let owner = match nic.link.is_physical() {
        true => format!(" of {}", nic.driver),
        false => String::new(),
    };
    format!("{hook} XDP, {mode}, {queues} queue{plural}{owner}")
}

/// Puts a program that passes everything on a veth, which turns its peer's GSO off.
pub fn stop_peer_gso(link: &Link) -> Result<OwnedFd, Errno> {
    bpf::attach(&program::passing()?, link.index, Hook::Native)
}

fn attach_fault(nic: &Nic, errno: Errno) -> Fault {
    if let (Errno::INVAL | Errno::OPNOTSUPP, Some(fault)) = (errno, setting_against_xdp(nic)) {
        return fault;
    }
    match errno {
        Errno::OPNOTSUPP => Fault::new(plan::NO_NATIVE_XDP, "use another device"),
        Errno::NOSPC if nic.link.kind == "veth" => Fault::new(
            "the veth has fewer receive queues than its peer has transmit queues",
            "give both ends as many with `ethtool -L`",
        ),
        Errno::RANGE | Errno::INVAL if nic.link.mtu > libc::ETH_DATA_LEN as u32 => Fault::new(
            plan::MTU_AGAINST_XDP,
            format!("lower it on {} and its peer", nic.link.name),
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

/// Why AF_XDP would lose VLAN tags on this device, if it would.
pub fn loss_of_tags(nic: &Nic) -> Option<Fault> {
    // The kernel's names for the stripping of 802.1Q and 802.1ad tags, and ethtool's.
    const STRIPPING: [(&str, &str); 2] = [
        ("rx-vlan-hw-parse", "rxvlan"),
        ("rx-vlan-stag-hw-parse", "rx-vlan-stag-hw-parse"),
    ];
    if nic.link.kind == "veth" {
        return btf::vlan_tag_function().is_none().then(kernel_hides_tags);
    }
    let active = STRIPPING.iter().filter(|(feature, _)| nic.has(feature));
    let options: String = active.map(|(_, option)| format!(" {option} off")).collect();
    (!options.is_empty()).then(|| {
        Fault::new(
            "the device strips VLAN tags before XDP sees them",
            format!("stop that with `ethtool -K {}{options}`", nic.link.name),
        )
    })
}

fn kernel_hides_tags() -> Fault {
    Fault::new(
        "XDP cannot see offloaded VLAN tags on this kernel",
        "that takes Linux 6.8 with BTF, or `ethtool -K DEVICE txvlan off` on the hosts",
    )
}
