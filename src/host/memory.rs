//! The limits on memory: ordinary, in hugepages, and locked.

use std::collections::BTreeMap;
use std::path::Path;

use optiq_ports::DpdkNeeds;
use rustix::thread::CapabilitySet;

use super::Tree;
use crate::results::bytes;

const ALL_NODES: &str = "sys/kernel/mm/hugepages";
const MIB: u64 = 1 << 20;

/// Names the lowest limit that `needed` bytes are over. `in_hugepages` of them come from a reserve,
/// which is not part of the available memory and is not charged to a cgroup.
pub fn lack(tree: &Tree, needed: u64, in_hugepages: u64) -> Option<String> {
    let number = |path, label| tree.field(path, label)?.parse::<u64>().ok();
    let of_machine = |label| number("proc/meminfo", label).map(|kib| kib << 10);
    let address_space = number("proc/self/limits", "Max address space");
    let ordinary = needed - in_hugepages;
    let limits = [
        (of_machine("MemTotal:"), needed, "the machine has"),
        (
            of_machine("MemAvailable:"),
            ordinary,
            "the memory available is",
        ),
        (cgroup_limit(tree), ordinary, "its cgroup allows"),
        (address_space, needed, "`ulimit -v` allows"),
    ];
    let (limit, needed, source) = limits
        .into_iter()
        .filter_map(|(limit, needed, source)| Some((limit?, needed, source)))
        .filter(|(limit, needed, _)| needed > limit)
        .min()?;
    Some(format!(
        "the switch needs {} of memory, and {source} {}; lower `buffers` under [runtime] or \
         `line_queue` under [fabric]",
        bytes(needed),
        bytes(limit)
    ))
}

/// The lowest of this process's cgroup and those above it.
fn cgroup_limit(tree: &Tree) -> Option<u64> {
    let group = tree.field("proc/self/cgroup", "0::")?;
    let limit = |group: &Path| tree.number(&format!("sys/fs/cgroup{}/memory.max", group.display()));
    Path::new(&group).ancestors().filter_map(limit).min()
}

/// The page size in bytes, and the pages reserved and free, for each size.
fn pools(tree: &Tree, directory: &str) -> Vec<[u64; 3]> {
    let pool = |name: String| {
        let kib = name.strip_prefix("hugepages-")?.strip_suffix("kB")?;
        let count = |file| tree.number(&format!("{directory}/{name}/{file}_hugepages"));
        Some([kib.parse::<u64>().ok()? << 10, count("nr")?, count("free")?])
    };
    tree.names(directory).into_iter().filter_map(pool).collect()
}

/// `nodes` has the NUMA node of each port, where it has one.
pub fn hugepages(tree: &Tree, dpdk: &DpdkNeeds, nodes: &[Option<usize>]) -> Vec<String> {
    if !dpdk.hugepages {
        return Vec::new();
    }
    let mut by_node = BTreeMap::<usize, u64>::new();
    for port in &dpdk.ports {
        if let Some(node) = nodes[port.port] {
            *by_node.entry(node).or_default() += port.bytes;
        }
    }
    // What belongs to no node is asked of the first, so that mending each warning is enough.
    let rest = dpdk.bytes - by_node.values().sum::<u64>();
    let Some(mut first) = by_node.first_entry() else {
        return Vec::from_iter(shortage(tree, ALL_NODES, dpdk.bytes, ""));
    };
    *first.get_mut() += rest;
    let on_node = |(node, needed)| {
        let directory = format!("sys/devices/system/node/node{node}/hugepages");
        shortage(tree, &directory, needed, &format!(" on NUMA node {node}"))
    };
    by_node.into_iter().filter_map(on_node).collect()
}

fn shortage(tree: &Tree, directory: &str, needed: u64, place: &str) -> Option<String> {
    let pools = pools(tree, directory);
    let free: u64 = pools.iter().map(|[size, _, free]| size * free).sum();
    let missing = needed.checked_sub(free).filter(|&missing| missing > 0)?;
    // Small pages can still be had when memory is fragmented.
    let usable = pools.iter().filter(|[size, ..]| *size >= 2 * MIB);
    let cure = match usable.min() {
        Some([size, reserved, _]) => format!(
            "stop what uses them, or run `echo {} > /{directory}/hugepages-{}kB/nr_hugepages`",
            reserved + missing.div_ceil(*size),
            size >> 10
        ),
        None => "use a kernel that has them, or put \"--no-huge\" in [dpdk] eal_args".into(),
    };
    Some(format!(
        "DPDK needs {} MiB of hugepages{place}, and {} MiB are free; {cure}",
        needed.div_ceil(MIB),
        free / MIB
    ))
}

/// VFIO charges all that a NIC can reach to the limit on locked memory.
pub fn locked(tree: &Tree, dpdk: &DpdkNeeds) -> Option<String> {
    let is_exempt = tree.capabilities()?.contains(CapabilitySet::IPC_LOCK);
    let limit = tree.field("proc/self/limits", "Max locked memory")?;
    let limit: u64 = limit.parse().ok()?;
    let has_nics = dpdk.ports.iter().any(|port| port.pci.is_some());
    (has_nics && !is_exempt && limit < dpdk.bytes).then(|| {
        format!(
            "DPDK locks {} MiB for the NICs, and this process may lock {} MiB; run the switch as \
             root or from its systemd unit, or raise `ulimit -l`",
            dpdk.bytes.div_ceil(MIB),
            limit / MIB
        )
    })
}
