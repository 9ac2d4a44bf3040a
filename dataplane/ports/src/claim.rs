//! Making sure that nobody else takes a device's packets.

use std::io::ErrorKind;
use std::os::linux::net::SocketAddrExt;
use std::os::unix::net::{SocketAddr, UnixDatagram};
use std::time::{Duration, Instant};

use super::error::{Fault, Step};
use optiq_netlink::Link;

/// How long the kernel may take to clear up after a switch that has just been killed.
const TEARDOWN: Duration = Duration::from_secs(3);

/// Repeats `attempt` while it fails with what a dying switch may have left for a moment.
pub fn outwait<T, E>(
    mut attempt: impl FnMut() -> Result<T, E>,
    may_pass: impl Fn(&E) -> bool,
) -> Result<T, E> {
    let deadline = Instant::now() + TEARDOWN;
    loop {
        match attempt() {
            Err(error) if may_pass(&error) && Instant::now() < deadline => {
                std::thread::sleep(Duration::from_millis(5));
            }
            result => return result,
        }
    }
}

/// An abstract socket name. Like the device's name it belongs to the network namespace, and the
/// kernel frees it however the process ends.
pub struct Claim {
    _socket: UnixDatagram,
}

impl Claim {
    pub fn of(link: &Link) -> Result<Self, Fault> {
        let name = format!("optiq/port/{}", link.name);
        let bind = || UnixDatagram::bind_addr(&SocketAddr::from_abstract_name(&name)?);
        match outwait(bind, |error| error.kind() == ErrorKind::AddrInUse) {
            Err(error) if error.kind() == ErrorKind::AddrInUse => Err(Fault::new(
                "another switch is already using the device",
                format!("stop that one first (`ss -xap` lists it under @{name})"),
            )),
            socket => Ok(Self {
                _socket: socket.step("claim the device")?,
            }),
        }
    }
}

/// An XDP program decides what any socket gets to see, and is not ours to replace.
pub fn foreign_program(link: &Link) -> Option<Fault> {
    let (id, name) = (link.xdp_program?, &link.name);
    Some(Fault::new(
        format!("the device already has an XDP program (id {id})"),
        format!("stop its owner, or remove it with `ip link set dev {name} xdp off`"),
    ))
}
