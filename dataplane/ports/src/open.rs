//! Opening all ports.

use std::sync::Arc;
use std::thread;
use std::time::{Duration, Instant};

use optiq_netlink::{LinkEvents, Netlink};

use crate::attach::{Recipe, find};
use crate::choice::Machine;
use crate::devices::{Device, Devices};
use crate::error::{Fault, PortError, rethrow};
use crate::misuse::misuses;
use crate::nic::Nic;
use crate::seam::Port;
use crate::spec::{Options, PortSpec};
use crate::{dpdk, memory, tuning};

/// How long the NICs get to negotiate their links before the switch starts without them.
const NEGOTIATION: Duration = Duration::from_secs(10);

/// The ports, in the order of their specs, and what keeps them attached.
pub struct Opened {
    pub ports: Vec<Port>,
    pub devices: Devices,
}

/// Opens ports in the calling thread's network namespace, and logs what is amiss with them.
pub fn open(specs: &[PortSpec], options: &Options) -> Result<Opened, PortError> {
    dpdk::check_build(specs)?;
    let plan = dpdk::Plan::new(specs, options)?;
    let kernel_specs = PortSpec::without_dpdk(specs);
    let nics = find_all(&kernel_specs)?;
    let mut opened = open_kernel(&kernel_specs, &nics, options)?;
    opened.devices.dpdk = dpdk::Devices::open(&plan, &mut opened.ports)?;

    // Starting a NIC resets its link, and on many so does attaching an XDP program.
    let was_linked = |spec: &PortSpec| {
        let mut links = nics.iter().map(|nic| &nic.link);
        links.any(|link| link.name == spec.device && link.is_physical() && link.has_carrier)
    };
    let is_awaited = |&port: &usize| plan.is_pci(port) || was_linked(&specs[port]);
    let awaited = (0..specs.len()).filter(is_awaited).collect();
    for port in await_links(&mut opened.devices, awaited) {
        let fault = Fault::new("the link is down", "check the cable and its far end");
        tracing::warn!("{}", fault.at(&specs[port]));
    }
    Ok(opened)
}

/// Returns those of the ports whose links did not come up.
fn await_links(devices: &mut Devices, ports: Vec<usize>) -> Vec<usize> {
    let deadline = Instant::now() + NEGOTIATION;
    loop {
        devices.maintain();
        let mut down = ports.clone();
        down.retain(|&port| !devices.status(port).link_up);
        if down.is_empty() || Instant::now() >= deadline {
            return down;
        }
        thread::sleep(Duration::from_millis(50));
    }
}

fn find_all(specs: &[PortSpec]) -> Result<Vec<Nic>, PortError> {
    let mut netlink = Netlink::open().map_err(Fault::netlink)?;
    let (machine, mut nics) = (Machine::ask(specs.len()), Vec::new());
    for (port, spec) in specs.iter().enumerate() {
        let link = find(&mut netlink, spec, &specs[..port]).map_err(|fault| fault.at(spec))?;
        let nic = Nic::ask(link);
        let advice = tuning::advice(&machine, spec.driver, &nic);
        for warning in misuses(&mut netlink, &nic.link).into_iter().chain(advice) {
            tracing::warn!("{}", warning.at(spec));
        }
        nics.push(nic);
    }
    Ok(nics)
}

fn open_kernel(specs: &[PortSpec], nics: &[Nic], options: &Options) -> Result<Opened, PortError> {
    // Listening comes first, so that no change is missed.
    let events = LinkEvents::open().map_err(Fault::netlink)?;
    let netlink = Netlink::open().map_err(Fault::netlink)?;
    let pool = memory::make_pool(specs, nics)?;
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
