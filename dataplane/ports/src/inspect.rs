//! Looking for what would go wrong with the ports, without changing anything.

use optiq_config::Driver;
use rustix::process::{Resource, getrlimit};
use rustix::thread::{CapabilitySet, capabilities};

use super::error::Fault;
use super::{af_packet, af_xdp, claim, dpdk};
use crate::attach::find;
use crate::memory::memory_needed;
use crate::misuse::misuses;
use crate::spec::PortSpec;
use optiq_netlink::Netlink;

/// Warnings, each with its cure, about opening these ports here and now.
pub fn inspect(specs: &[PortSpec]) -> Vec<String> {
    let mut netlink = match Netlink::open() {
        Ok(netlink) => netlink,
        Err(error) => return vec![Fault::netlink(error).to_string()],
    };
    let mut warnings = Vec::from_iter(dpdk::check_build(specs).err().map(|it| it.to_string()));
    let specs = &PortSpec::without_dpdk(specs);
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
