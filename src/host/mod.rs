//! Looking a server over for what keeps the switch from starting, or makes it late.
//!
//! Everything is read from /sys and /proc, and nothing is changed.

mod cores;
mod memory;
mod nics;
#[cfg(test)]
mod tests;
mod tree;

use optiq_ports as ports;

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

fn inspect_tree(tree: &Tree, setup: &Setup) -> Result<Vec<String>, ports::PortError> {
    let dpdk = ports::dpdk_needs(&setup.specs, &setup.port_options())?;
    let nic_of = |port: usize| {
        let of_dpdk = dpdk.ports.iter().find(|it| it.port == port);
        of_dpdk.and_then(|it| it.pci.as_deref())
    };
    let all: Vec<_> = (0..setup.specs.len()).filter_map(nic_of).collect();
    let mut warnings = Vec::new();
    let mut nodes = Vec::new();
    for (port, spec) in setup.specs.iter().enumerate() {
        let faults =
            nic_of(port).map_or_else(Vec::new, |address| nics::inspect(tree, address, &all));
        let place = |fault| format!("port {:?} on device {:?}: {fault}", spec.name, spec.device);
        warnings.extend(faults.into_iter().map(place));
        nodes.push(match nic_of(port) {
            Some(address) => tree.node_of(&nics::directory(address)),
            None => tree.node_of(&format!("sys/class/net/{}/device", spec.device)),
        });
    }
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
