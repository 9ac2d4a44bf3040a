//! DPDK ports. Planning them is part of every build, and driving them takes the `dpdk` feature.

mod address;
mod eal_args;
mod plan;

#[cfg(feature = "dpdk")]
mod driver;
#[cfg(not(feature = "dpdk"))]
#[path = "absent.rs"]
mod driver;

use optiq_config::Driver;

use crate::error::{Fault, PortError};
use crate::spec::{Options, PortSpec};
pub(super) use driver::Devices;
pub(super) use plan::Plan;

/// What a DPDK port asks of the host.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DpdkPort {
    /// Its place among all ports.
    pub port: usize,
    /// Its address as sysfs writes it, unless it is a virtual device.
    pub pci: Option<String>,
    /// The memory of its mbufs and rings.
    pub bytes: u64,
}

/// What all DPDK ports ask of the host.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct DpdkNeeds {
    pub ports: Vec<DpdkPort>,
    /// Their memory and EAL's own.
    pub bytes: u64,
    /// They do not open without hugepages.
    pub hugepages: bool,
    /// Whether they would use hugepages now, and the memory that they would then take.
    pub gets_hugepages: bool,
    pub resident_bytes: u64,
}

/// What the DPDK ports among `specs` need, or what is wrong with their settings.
pub fn dpdk_needs(specs: &[PortSpec], options: &Options) -> Result<DpdkNeeds, PortError> {
    let plan = Plan::new(specs, options)?;
    let ports = plan.ports.iter().map(|port| DpdkPort {
        port: port.index,
        pci: port.address.is_pci().then(|| port.address.name.clone()),
        bytes: plan.bytes(port),
    });
    Ok(DpdkNeeds {
        ports: ports.collect(),
        bytes: plan.total_bytes(),
        hugepages: plan.arguments.needs_hugepages(),
        gets_hugepages: plan.gets_hugepages(),
        resident_bytes: plan.resident_bytes(),
    })
}

/// Refuses DPDK ports in a build that cannot drive them.
pub(super) fn check_build(specs: &[PortSpec]) -> Result<(), PortError> {
    match specs.iter().find(|spec| spec.driver == Driver::Dpdk) {
        Some(spec) if !cfg!(feature = "dpdk") => Err(Fault::bad_input(
            "this build has no DPDK driver",
            "install DPDK (on Debian: `apt install dpdk libdpdk-dev pkg-config`) and build with \
             `cargo build --release --features dpdk`",
        )
        .at(spec)),
        _ => Ok(()),
    }
}
