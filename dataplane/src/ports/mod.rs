//! Port drivers.

mod af_packet;
mod af_xdp;
mod attach;
mod claim;
mod devices;
mod dpdk;
mod error;
mod halves;
mod inspect;
mod memory;
mod seam;
mod sys;

use std::sync::Arc;
use std::thread;

use optiq_config::Driver;

use attach::Recipe;
use devices::Device;
pub use devices::{Devices, PortStatus};
#[cfg(feature = "dpdk")]
pub(crate) use dpdk::Mbuf;
pub use dpdk::{DpdkNeeds, DpdkPort, dpdk_needs};
use error::Fault;
pub use error::PortError;
pub use inspect::inspect;
pub use memory::memory_needed;
use optiq_netlink::{Link, LinkEvents, Netlink};
pub use seam::{BURST, Port, Receive, Transmit};

/// A port to be opened.
#[derive(Clone, Debug)]
pub struct PortSpec {
    pub name: String,
    pub device: String,
    pub driver: Driver,
    /// The most packets of this input that the switch holds at once. A jumbo packet counts once
    /// for every 1,792 bytes.
    pub buffers: usize,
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

/// The ports, in the order of their specs, and what keeps them attached.
pub struct Opened {
    pub ports: Vec<Port>,
    pub devices: Devices,
}

/// Opens ports in the calling thread's network namespace, and logs what is amiss with them.
pub fn open(specs: &[PortSpec], options: &Options) -> Result<Opened, PortError> {
    dpdk::check_build(specs)?;
    let plan = dpdk::Plan::new(specs, options)?;
    let mut opened = open_kernel(&dpdk::others(specs), options)?;
    opened.devices.dpdk = dpdk::Devices::open(&plan, &mut opened.ports)?;
    Ok(opened)
}

fn open_kernel(specs: &[PortSpec], options: &Options) -> Result<Opened, PortError> {
    // Listening comes first, so that no change is missed.
    let events = LinkEvents::open().map_err(Fault::netlink)?;
    let mut netlink = Netlink::open().map_err(Fault::netlink)?;
    let mut links = Vec::new();
    for (port, spec) in specs.iter().enumerate() {
        let link = find(&mut netlink, spec, &specs[..port]).map_err(|fault| fault.at(spec))?;
        for warning in inspect::misuses(&mut netlink, &link) {
            tracing::warn!("{}", warning.at(spec));
        }
        links.push(link);
    }
    let pool = memory::make_pool(specs, &links)?;
    let open_one = |port: usize| {
        let recipe = Recipe {
            spec: specs[port].clone(),
            options: options.clone(),
            port,
            ports: specs.len(),
            pool: Arc::clone(&pool),
        };
        Device::open(recipe).map_err(|fault| fault.at(&specs[port]))
    };
    // Most of the time goes into waiting for the kernel's grace periods, which can overlap.
    let opened: Vec<_> = thread::scope(|scope| {
        let spawn = |port| thread::Builder::new().spawn_scoped(scope, move || open_one(port));
        let threads: Vec<_> = (0..specs.len()).map(spawn).collect();
        let finish = |(port, thread): (usize, std::io::Result<thread::ScopedJoinHandle<_>>)| {
            thread.map_or_else(|_| open_one(port), |thread| rethrow(thread.join()))
        };
        threads.into_iter().enumerate().map(finish).collect()
    });
    let (ports, devices) = opened.into_iter().collect::<Result<_, _>>()?;
    let devices = Devices::new(devices, pool, netlink, events);
    Ok(Opened { ports, devices })
}

/// The device of a spec that follows the `earlier` ones.
fn find(netlink: &mut Netlink, spec: &PortSpec, earlier: &[PortSpec]) -> Result<Link, Fault> {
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
    attach::ethernet_device(netlink, &spec.device)
}

fn rethrow<T>(joined: thread::Result<T>) -> T {
    joined.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}
