//! What is asked of the ports, and what they report of themselves.

use optiq_config::Driver;

/// A port to be opened.
#[derive(Clone, Debug, Default)]
pub struct PortSpec {
    pub name: String,
    pub device: String,
    pub driver: Driver,
    /// The most packets of this input that the switch holds at once. A jumbo packet counts once
    /// for every 1,792 bytes.
    pub buffers: usize,
    /// The core that will read the port, on whose NUMA node its buffers should be.
    pub core: Option<usize>,
}

impl PortSpec {
    /// Those that are left to the kernel's drivers.
    pub(crate) fn without_dpdk(specs: &[Self]) -> Vec<Self> {
        let others = specs.iter().filter(|spec| spec.driver != Driver::Dpdk);
        others.cloned().collect()
    }
}

/// Settings for all ports.
#[derive(Clone, Debug, Default)]
pub struct Options {
    pub eal_args: Vec<String>,
    pub dpdk_mtu: Option<u32>,
    /// Acts as if `net.core.rmem_max` were this low. That setting is the whole machine's, so a
    /// test cannot lower it.
    pub rmem_max: Option<usize>,
}

/// The state of a port.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PortStatus {
    /// The driver in use, never `auto`.
    pub driver: Driver,
    /// Its mode and why `auto` chose it, or why the port is closed.
    pub detail: String,
    pub link_up: bool,
    pub mtu: u32,
}
