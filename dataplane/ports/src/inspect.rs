//! Looking for what would go wrong with the ports, without changing anything.

use optiq_config::Driver;
use rustix::process::{Resource, getrlimit};
use rustix::thread::{CapabilitySet, capabilities};

use super::error::{Fault, PortError};
use super::{af_packet, af_xdp, claim, dpdk, tuning};
use crate::attach::find;
use crate::choice::Machine;
use crate::memory::memory_needed;
use crate::misuse::{misuses, other_uses};
use crate::nic::Nic;
use crate::spec::{Options, PortSpec};
use optiq_netlink::Netlink;

/// Warnings, each with its cure, about opening these ports here and now.
pub fn inspect(specs: &[PortSpec]) -> Vec<String> {
    let mut netlink = match Netlink::open() {
        Ok(netlink) => netlink,
        Err(error) => return vec![Fault::netlink(error).to_string()],
    };
    let mut warnings = Vec::from_iter(dpdk::check_build(specs).err().map(|it| it.to_string()));
    let specs = &PortSpec::without_dpdk(specs);
    let machine = Machine::ask(specs.len());
    for (port, spec) in specs.iter().enumerate() {
        let faults = match find(&mut netlink, spec, &specs[..port]) {
            Ok(link) => {
                let mut faults = misuses(&mut netlink, &link);
                faults.extend(claim::foreign_program(&link));
                let nic = Nic::ask(link);
                if spec.driver == Driver::AfXdp {
                    faults.extend(af_xdp::loss_of_tags(&nic));
                }
                faults.extend(tuning::advice(&machine, spec.driver, &nic));
                faults
            }
            Err(fault) => vec![fault],
        };
        warnings.extend(faults.into_iter().map(|fault| fault.at(spec).to_string()));
    }
    warnings.extend(shortages(specs).iter().map(Fault::to_string));
    warnings
}

/// The first port whose link this machine is on itself, through an address, a bridge or a VLAN.
pub fn first_in_use(specs: &[PortSpec], options: &Options) -> Result<Option<PortError>, PortError> {
    let plan = dpdk::Plan::new(specs, options)?;
    let mut netlink = Netlink::open().map_err(Fault::netlink)?;
    for (index, spec) in specs.iter().enumerate() {
        let of_dpdk = plan.ports.iter().find(|port| port.index == index);
        let names =
            of_dpdk.map_or_else(|| vec![spec.device.clone()], |it| it.address.kernel_names());
        for name in names {
            if let Some(link) = netlink.link(&name).map_err(Fault::netlink)?
                && let Some(fault) = other_uses(&mut netlink, &link).pop()
            {
                return Ok(Some(fault.at(spec)));
            }
        }
    }
    Ok(None)
}

/// The privileges and locked memory that the process lacks.
fn shortages(specs: &[PortSpec]) -> Vec<Fault> {
    let count = |driver| specs.iter().filter(|spec| spec.driver == driver).count();
    let xdp_ports = count(Driver::AfXdp);
    let has = |wanted| capabilities(None).is_ok_and(|sets| sets.effective.contains(wanted));
    let bytes = memory_needed(specs);
    let mut faults = Vec::new();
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
