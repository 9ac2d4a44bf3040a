//! Opening a kernel device with the driver that it should have.

use std::os::fd::OwnedFd;
use std::sync::Arc;

use optiq_config::Driver;

use super::error::Fault;
use super::halves::Drivers;
use super::{af_packet, af_xdp, claim};
use crate::af_xdp::Mode;
use crate::choice::Machine;
use crate::nic::{DropCounters, Nic, Queues};
use crate::packet::Pool;
use crate::spec::{Options, PortSpec};
use optiq_netlink::{Link, Netlink};

const MOST_DEVICES_NAMED: usize = 8;

/// The partitions from which a port receives, and into which it copies what it sends.
pub fn partitions(port: usize) -> [usize; 2] {
    [2 * port, 2 * port + 1]
}

/// All that it takes to open a port, the first time or again.
pub struct Recipe {
    pub spec: PortSpec,
    pub options: Options,
    pub port: usize,
    pub ports: usize,
    pub pool: Arc<Pool>,
}

/// The part of an open port that the workers do not hold.
pub struct Attachment {
    pub driver: Driver,
    pub detail: String,
    device: u32,
    /// The receive queues that have a socket, where each needs its own.
    queues: Option<u32>,
    is_zero_copy: bool,
    /// Above this MTU another mode or driver would be chosen.
    largest_mtu: u32,
    pub nic_drops: Option<DropCounters>,
    /// They keep the XDP program on the device, and the device promiscuous.
    holds: Vec<OwnedFd>,
}

impl Attachment {
    /// Whether it still serves the device as that is now.
    pub fn suits(&self, link: &Link) -> bool {
        link.index == self.device
            && link.mtu <= self.largest_mtu
            && (self.queues).is_none_or(|queues| queues == Queues::of(&link.name).in_use)
    }

    /// Takes it off the device, and has `close_sockets` say whether the port is still wanted. If so,
    /// the port's buffers can be used again on return.
    pub fn detach(mut self, close_sockets: impl FnOnce() -> bool) -> bool {
        self.holds.clear();
        let is_wanted = close_sockets();
        if let Some(queues) = self.queues.filter(|_| is_wanted && self.is_zero_copy) {
            af_xdp::await_release(self.device, queues);
        }
        is_wanted
    }
}

/// The device of a spec that follows the `earlier` ones.
pub fn find(netlink: &mut Netlink, spec: &PortSpec, earlier: &[PortSpec]) -> Result<Link, Fault> {
    match spec.driver {
        Driver::Auto | Driver::AfXdp | Driver::AfPacket | Driver::Dpdk => {}
        Driver::Pcap => {
            return Err(Fault::bad_input(
                "the pcap driver has no live device",
                "use `optiq simulate`",
            ));
        }
    }
    if let Some(other) = earlier.iter().find(|other| other.device == spec.device) {
        let cause = format!("port {:?} has the same device", other.name);
        return Err(Fault::bad_input(
            cause,
            "give each port a device of its own",
        ));
    }
    ethernet_device(netlink, &spec.device)
}

pub fn ethernet_device(netlink: &mut Netlink, name: &str) -> Result<Link, Fault> {
    match netlink.link(name).map_err(Fault::netlink)? {
        Some(link) if link.is_ethernet => Ok(link),
        Some(_) => Err(Fault::bad_input(
            "it is not an Ethernet device",
            "name a veth or a NIC",
        )),
        None => Err(missing_device(netlink)),
    }
}

fn missing_device(netlink: &mut Netlink) -> Fault {
    let links = netlink.links().unwrap_or_default().into_iter();
    let usable = links
        .filter(|link| link.is_ethernet)
        .take(MOST_DEVICES_NAMED);
    let names: Vec<_> = usable.map(|link| link.name).collect();
    let cure = match names.is_empty() {
        true => "make it, or let `optiq lab up` make a network".into(),
        false => format!("make it, or name another, such as {}", names.join(", ")),
    };
    Fault::new("there is no such device in this network namespace", cure)
}

impl Recipe {
    pub fn attach(&self) -> Result<(Attachment, Drivers), Fault> {
        let nic = Nic::ask(self.free_device()?);
        match self.spec.driver {
            Driver::AfXdp => self.af_xdp(&nic).map_err(|mut fault| {
                fault.cure += ", or set `driver = \"auto\"`";
                fault
            }),
            Driver::Auto => self.auto(&nic),
            _ => self.af_packet(&nic),
        }
    }

    fn free_device(&self) -> Result<Link, Fault> {
        let mut netlink = Netlink::open().map_err(Fault::netlink)?;
        let look = || {
            let found = ethernet_device(&mut netlink, &self.spec.device);
            match found.as_ref().ok().and_then(claim::foreign_program) {
                Some(fault) => Err(fault),
                None => Ok(found),
            }
        };
        claim::outwait(look, |_| true)?
    }

    fn auto(&self, nic: &Nic) -> Result<(Attachment, Drivers), Fault> {
        let link = &nic.link;
        let reason = match Machine::ask(self.ports).objection_to_xdp(nic) {
            Some(objection) => objection.to_string(),
            None => match self.af_xdp(nic) {
                Ok((mut attachment, drivers)) => {
                    attachment.detail += "; chosen because the device has native XDP";
                    return Ok((attachment, drivers));
                }
                Err(fault) => fault.cause,
            },
        };
        let (mut attachment, drivers) = self.af_packet(nic)?;
        if link.kind == "veth" && !af_packet::sees_udp_gso() {
            // Slower than taking GSO packets whole, but nothing is lost.
            if let Ok(program) = af_xdp::stop_peer_gso(link) {
                attachment.holds.push(program);
                attachment.detail = "the peer's GSO is off, for UDP_SEGMENT's sake".into();
            }
        }
        attachment.detail += &format!("; chosen over af_xdp because {reason}");
        Ok((attachment, drivers))
    }

    fn af_xdp(&self, nic: &Nic) -> Result<(Attachment, Drivers), Fault> {
        af_xdp::check_privileges()?;
        let is_auto = self.spec.driver == Driver::Auto;
        let promiscuous = af_packet::promiscuous(&nic.link)?;
        let opened = af_xdp::open(nic, &self.pool, partitions(self.port), is_auto)?;
        let Mode {
            is_zero_copy,
            largest_mtu,
            ..
        } = opened.mode;
        let has_fallback = is_auto || is_zero_copy;
        let attachment = Attachment {
            driver: Driver::AfXdp,
            detail: opened.detail,
            device: nic.link.index,
            queues: Some(opened.queues),
            is_zero_copy,
            largest_mtu: if has_fallback { largest_mtu } else { u32::MAX },
            nic_drops: DropCounters::of(nic),
            holds: vec![opened.program, promiscuous],
        };
        Ok((attachment, opened.drivers))
    }

    fn af_packet(&self, nic: &Nic) -> Result<(Attachment, Drivers), Fault> {
        let (link, [receive, _]) = (&nic.link, partitions(self.port));
        let drivers = af_packet::open(link, self.pool.allocator(receive), &self.options)?;
        let detail = if af_packet::sees_udp_gso() {
            "takes GSO packets whole"
        } else {
            "takes TCP's GSO packets whole, but this kernel drops those of UDP_SEGMENT"
        };
        let attachment = Attachment {
            driver: Driver::AfPacket,
            detail: match link.is_physical() {
                true => format!("over {}", nic.driver),
                false => detail.into(),
            },
            device: link.index,
            queues: None,
            is_zero_copy: false,
            largest_mtu: u32::MAX,
            nic_drops: DropCounters::of(nic),
            holds: Vec::new(),
        };
        Ok((attachment, drivers))
    }
}
