//! Opening all ports.

use std::sync::Arc;
use std::thread;

use optiq_netlink::{LinkEvents, Netlink};

use crate::attach::{Recipe, find};
use crate::devices::{Device, Devices};
use crate::error::{Fault, PortError, rethrow};
use crate::misuse::misuses;
use crate::seam::Port;
use crate::spec::{Options, PortSpec};
use crate::{dpdk, memory};

/// The ports, in the order of their specs, and what keeps them attached.
pub struct Opened {
    pub ports: Vec<Port>,
    pub devices: Devices,
}

/// Opens ports in the calling thread's network namespace, and logs what is amiss with them.
pub fn open(specs: &[PortSpec], options: &Options) -> Result<Opened, PortError> {
    dpdk::check_build(specs)?;
    let plan = dpdk::Plan::new(specs, options)?;
    let mut opened = open_kernel(&PortSpec::without_dpdk(specs), options)?;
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
        for warning in misuses(&mut netlink, &link) {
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
