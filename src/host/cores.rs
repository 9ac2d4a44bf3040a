//! Where the workers' cores are: beside each other, and beside their NICs.

use std::collections::BTreeMap;

use optiq_workers::{Layout, Role};

use super::Tree;
use crate::setup::Setup;

const CORES: &str = "sys/devices/system/cpu";

pub fn siblings(tree: &Tree, layout: &Layout) -> Vec<String> {
    let mut by_physical_core = BTreeMap::<String, Vec<usize>>::new();
    for thread in &layout.threads {
        let path = format!("{CORES}/cpu{}/topology/thread_siblings_list", thread.core);
        if let Some(list) = tree.text(&path) {
            by_physical_core.entry(list).or_default().push(thread.core);
        }
    }
    let warning = |mut cores: Vec<usize>| {
        cores.sort_unstable();
        cores.dedup();
        (cores.len() > 1).then(|| {
            format!(
                "cores {} are hyperthreads of one physical core, and slow each other down; use \
                 one of them (`lscpu -e` shows which cores belong together)",
                listed(&cores)
            )
        })
    };
    by_physical_core.into_values().filter_map(warning).collect()
}

/// `nodes` has the NUMA node of each port, where it has one.
pub fn far_from_nics(tree: &Tree, setup: &Setup, nodes: &[Option<usize>]) -> Vec<String> {
    let warning = |(port, node): (usize, &Option<usize>)| {
        let node = (*node)?;
        let serves = |role: &Role| match role {
            Role::Ingress(id) | Role::Egress(id) => usize::from(id.0) == port,
            Role::Control => false,
        };
        let threads = setup.layout.threads.iter();
        let own = threads.filter(|thread| thread.roles.iter().any(serves));
        let is_far = |core: &usize| node_of_core(tree, *core).is_some_and(|it| it != node);
        let far: Vec<_> = own.map(|thread| thread.core).filter(is_far).collect();
        let near = tree.text(&format!("sys/devices/system/node/node{node}/cpulist"));
        let near = near.filter(|near| !near.is_empty() && !far.is_empty())?;
        Some(format!(
            "port {:?} is on NUMA node {node}, and is served from another by core {}; give it an \
             `ingress_core` and an `egress_core` from {near}",
            setup.specs[port].name,
            listed(&far)
        ))
    };
    nodes.iter().enumerate().filter_map(warning).collect()
}

fn node_of_core(tree: &Tree, core: usize) -> Option<usize> {
    let names = tree.names(&format!("{CORES}/cpu{core}"));
    (names.iter()).find_map(|name| name.strip_prefix("node")?.parse().ok())
}

fn listed(cores: &[usize]) -> String {
    let cores: Vec<_> = cores.iter().map(usize::to_string).collect();
    cores.join(" and ")
}
