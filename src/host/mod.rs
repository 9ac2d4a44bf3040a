//! Looking a server over for what keeps the switch from starting, or makes it late.
//!
//! Everything is read from /sys and /proc, and nothing is changed.

mod cores;
mod firmware;
mod memory;
mod nics;
#[cfg(test)]
mod tests;
mod tree;

use optiq_ports::{self as ports, DpdkNeeds};

use self::tree::Tree;
use crate::setup::Setup;

/// Warnings about this machine, each with its cure. `Err` if the DPDK settings cannot work on any.
pub fn inspect(setup: &Setup) -> Result<Vec<String>, ports::PortError> {
    inspect_tree(&Tree::at("/"), setup)
}

/// All memory is touched at start, so asking for too much would end in a kill without a word.
pub fn check_memory(setup: &Setup) -> anyhow::Result<()> {
    let lack = memory::lack(&Tree::at("/"), setup.memory_bytes(), setup.hugepage_bytes());
    lack.map_or(Ok(()), |lack| Err(anyhow::Error::msg(lack)))
}

/// What keeps the ports' NICs from being opened, which their drivers cannot tell.
pub fn nic_faults(setup: &Setup) -> Vec<String> {
    let dpdk = ports::dpdk_needs(&setup.specs, &setup.port_options());
    inspect_nics(&Tree::at("/"), setup, &dpdk.unwrap_or_default())
}

/// The PCI address of a port that is a NIC of DPDK's.
fn pci_address(dpdk: &DpdkNeeds, port: usize) -> Option<&str> {
    dpdk.ports.iter().find(|it| it.port == port)?.pci.as_deref()
}

fn device_directory(setup: &Setup, dpdk: &DpdkNeeds, port: usize) -> String {
    let of_kernel = || format!("sys/class/net/{}/device", setup.specs[port].device);
    pci_address(dpdk, port).map_or_else(of_kernel, nics::directory)
}

fn inspect_nics(tree: &Tree, setup: &Setup, dpdk: &DpdkNeeds) -> Vec<String> {
    let all: Vec<_> = dpdk
        .ports
        .iter()
        .filter_map(|it| it.pci.as_deref())
        .collect();
    let mut warnings = Vec::new();
    for (port, spec) in setup.specs.iter().enumerate() {
        let mut faults =
            pci_address(dpdk, port).map_or_else(Vec::new, |it| nics::inspect(tree, it, &all));
        faults.extend(firmware::missing(
            tree,
            &device_directory(setup, dpdk, port),
        ));
        let place = |fault| format!("port {:?} on device {:?}: {fault}", spec.name, spec.device);
        warnings.extend(faults.into_iter().map(place));
    }
    warnings.extend(nics::without_iommu(tree, &all));
    warnings
}

fn inspect_tree(tree: &Tree, setup: &Setup) -> Result<Vec<String>, ports::PortError> {
    let dpdk = ports::dpdk_needs(&setup.specs, &setup.port_options())?;
    let node_of = |port| tree.node_of(&device_directory(setup, &dpdk, port));
    let nodes: Vec<_> = (0..setup.specs.len()).map(node_of).collect();
    let mut warnings = inspect_nics(tree, setup, &dpdk);
    warnings.extend(memory::lack(
        tree,
        setup.memory_bytes(),
        setup.hugepage_bytes(),
    ));
    warnings.extend(memory::hugepages(tree, &dpdk, &nodes));
    warnings.extend(memory::locked(tree, &dpdk));
    warnings.extend(cores::siblings(tree, &setup.layout));
    warnings.extend(cores::far_from_nics(tree, setup, &nodes));
    Ok(warnings)
}
