//! Looking for what would go wrong with the ports, without changing anything.

use std::net::IpAddr;

use optiq_config::Driver;
use rustix::process::{Resource, getrlimit};
use rustix::thread::{CapabilitySet, capabilities};

use super::error::Fault;
use super::{PortSpec, af_packet, af_xdp, claim, dpdk, find, memory, memory_needed};
use optiq_netlink::{Link, Netlink};

/// Warnings, each with its cure, about opening these ports here and now.
pub fn inspect(specs: &[PortSpec]) -> Vec<String> {
    let mut netlink = match Netlink::open() {
        Ok(netlink) => netlink,
        Err(error) => return vec![Fault::netlink(error).to_string()],
    };
    let mut warnings = Vec::from_iter(dpdk::check_build(specs).err().map(|it| it.to_string()));
    let specs = &dpdk::others(specs);
    for (port, spec) in specs.iter().enumerate() {
        let faults = match find(&mut netlink, spec, &specs[..port]) {
            Ok(link) => {
                let mut faults = misuses(&mut netlink, &link);
                faults.extend(claim::foreign_program(&link));
                if spec.driver == Driver::AfXdp {
                    faults.extend(af_xdp::loss_of_tags(&link));
                }
                faults
            }
            Err(fault) => vec![fault],
        };
        warnings.extend(faults.into_iter().map(|fault| fault.at(spec).to_string()));
    }
    warnings.extend(shortages(specs).iter().map(Fault::to_string));
    warnings
}

/// What is wrong with a device that a port can be opened on all the same.
pub(super) fn misuses(netlink: &mut Netlink, link: &Link) -> Vec<Fault> {
    let name = &link.name;
    let mut faults = Vec::new();
    if !link.is_up {
        let cure = format!("it forwards after `ip link set dev {name} up`");
        faults.push(Fault::new("the device is down", cure));
    }
    if let Some(index) = link.master {
        let links = netlink.links().unwrap_or_default();
        let master = links.iter().find(|other| other.index == index);
        let master = master.map_or("a bridge".into(), |it| {
            format!("the {} {}", it.kind, it.name)
        });
        faults.push(Fault::new(
            format!("the device is in {master}, which carries packets past the switch"),
            format!("take it out with `ip link set dev {name} nomaster`"),
        ));
    }
    for address in netlink.addresses().unwrap_or_default() {
        // Every device that is up gives itself one of these.
        let is_automatic = matches!(address.ip, IpAddr::V6(ip) if ip.is_unicast_link_local());
        if address.link == link.index && !is_automatic {
            let address = format!("{}/{}", address.ip, address.prefix_len);
            faults.push(Fault::new(
                format!("the device has the address {address}, so this machine talks on its link"),
                format!("remove it with `ip address del {address} dev {name}`"),
            ));
        }
    }
    faults
}

/// The privileges and memory that the process lacks.
fn shortages(specs: &[PortSpec]) -> Vec<Fault> {
    let count = |driver| specs.iter().filter(|spec| spec.driver == driver).count();
    let xdp_ports = count(Driver::AfXdp);
    let has = |wanted| capabilities(None).is_ok_and(|sets| sets.effective.contains(wanted));
    let bytes = memory_needed(specs);
    let mut faults = Vec::from_iter(memory::check_available(bytes).err());
    if xdp_ports + count(Driver::Auto) + count(Driver::AfPacket) > 0 && !has(CapabilitySet::NET_RAW)
    {
        faults.push(af_packet::no_privilege());
    }
    if xdp_ports > 0 {
        faults.extend(af_xdp::check_privileges().err());
        let locked = bytes.saturating_mul(xdp_ports as u64);
        let limit = getrlimit(Resource::Memlock).maximum;
        if !has(CapabilitySet::IPC_LOCK) && limit.is_some_and(|limit| limit < locked) {
            faults.push(af_xdp::no_locked_memory(bytes));
        }
    }
    faults
}
