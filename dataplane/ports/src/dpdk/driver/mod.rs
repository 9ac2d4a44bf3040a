//! Opening the DPDK ports, and following their links and counters.

mod eal;
mod ethdev;
mod interface;
mod queues;
mod shim;

use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Weak};
use std::thread;

use optiq_config::Driver;
use rustix::thread::CapabilitySet;

use super::plan::{Plan, Planned, ROOM};
use crate::error::{Fault, PortError, rethrow};
use crate::halves::{self, LinkState};
use crate::seam::Port;
use crate::spec::PortStatus;
use eal::Eal;
use ethdev::Ethdev;
use interface::Interface;
use optiq_model::DropReason;
use optiq_netlink::Netlink;
use shim::Counts;

/// The management side of the DPDK ports. A port closes when the workers drop its halves.
#[derive(Default)]
pub struct Devices {
    devices: Vec<Device>,
    eal: Option<Arc<Eal>>,
    has_xdp: bool,
}

impl Devices {
    /// Opens the plan's ports, and puts each in its place among those of the other drivers.
    pub fn open(plan: &Plan, ports: &mut Vec<Port>) -> Result<Self, PortError> {
        if plan.ports.is_empty() {
            return Ok(Self::default());
        }
        // EAL pins the thread that starts it.
        thread::scope(|scope| {
            let builder = thread::Builder::new().name("dpdk".into());
            let thread = builder.spawn_scoped(scope, || Self::open_here(plan, ports));
            let thread = thread.map_err(|error| Fault::system("start a thread", error))?;
            rethrow(thread.join())
        })
    }

    fn open_here(plan: &Plan, ports: &mut Vec<Port>) -> Result<Self, PortError> {
        let interfaces = (plan.ports.iter())
            .map(|port| Interface::open(port).map_err(|fault| fault.at(&port.spec)))
            .collect::<Result<Vec<_>, _>>()?;
        let eal = Eal::start(plan)?;
        let ethdevs = (plan.ports.iter())
            .map(|port| Ethdev::open(&eal, port).map_err(|fault| fault.at(&port.spec)))
            .collect::<Result<Vec<_>, _>>()?;
        let ring = |ethdev: &Ethdev| usize::from(ethdev.settings.tx_descriptors);
        let transmit_rings = ethdevs.iter().map(ring).sum();
        let mut devices = Vec::new();
        for ((port, ethdev), interface) in plan.ports.iter().zip(ethdevs).zip(interfaces) {
            let mbufs = plan.receive_mbufs(port, ethdev.settings.rx_descriptors, transmit_rings);
            let started = Device::start(&eal, port, ethdev, interface, mbufs);
            let (halves, device) = started.map_err(|fault| fault.at(&port.spec))?;
            ports.insert(port.index, halves);
            devices.push(device);
        }
        let eal = Some(eal);
        let has_xdp = plan.ports.iter().any(|port| port.address.is_of("af_xdp"));
        Ok(Self {
            devices,
            eal,
            has_xdp,
        })
    }

    pub fn maintain(&mut self, netlink: &mut Netlink) {
        for device in &mut self.devices {
            if let Some(ethdev) = device.ethdev.upgrade() {
                device.follow_link(&ethdev, netlink);
                device.collect_drops(&ethdev);
            }
        }
    }

    /// The state of a DPDK port, or else the port's place among those of the other drivers.
    pub fn status(&self, port: usize) -> Result<PortStatus, usize> {
        let found = (self.devices).binary_search_by_key(&port, |device| device.index);
        let device = &self.devices[found.map_err(|earlier| port - earlier)?];
        Ok(PortStatus {
            driver: Driver::Dpdk,
            detail: device.detail.clone(),
            link_up: device.link.is_up.load(Relaxed),
            mtu: device.link.mtu.load(Relaxed),
        })
    }

    /// `net_af_xdp` takes its program off the interface when it closes.
    pub fn capabilities_needed(&self) -> CapabilitySet {
        match self.has_xdp {
            true => CapabilitySet::NET_ADMIN,
            false => CapabilitySet::empty(),
        }
    }

    pub fn buffers_out(&self) -> usize {
        self.eal.as_ref().map_or(0, |eal| eal.mbufs_out())
    }
}

struct Device {
    index: usize,
    name: String,
    detail: String,
    /// The largest MTU that its mbufs hold.
    mtu: u32,
    ethdev: Weak<Ethdev>,
    interface: Option<Interface>,
    link: Arc<LinkState>,
    counts: Counts,
    has_failed_to_send: bool,
}

impl Device {
    fn start(
        eal: &Arc<Eal>,
        port: &Planned,
        mut ethdev: Ethdev,
        interface: Option<Interface>,
        mbufs: usize,
    ) -> Result<(Port, Self), Fault> {
        let (settings, node) = (ethdev.settings, ethdev.node());
        let room = if settings.receives_chains {
            ROOM
        } else {
            port.whole_room
        };
        let copy_mbufs = Plan::copy_mbufs(settings.tx_descriptors);
        let copies = eal.pool(copy_mbufs, port.whole_room, node)?;
        ethdev.start(&eal.pool(mbufs, room, node)?)?;
        // A virtual device that cannot be told to has no filter to turn off.
        if interface.is_none()
            && let Err(error) = ethdev.make_promiscuous()
            && port.address.is_pci()
        {
            let fault = Fault::new(
                format!(
                    "it takes only packets for its own address, not being promiscuous: {error}"
                ),
                "if it is a virtual function, trust it: `ip link set dev PF vf N trust on`",
            );
            tracing::warn!("{}", fault.at(&port.spec));
        }
        if let Err(error) = ethdev.stop_pausing() {
            let fault = Fault::new(
                format!("pause frames stay on, which hold packets back outside the model: {error}"),
                "turn them off at the cable's far end",
            );
            tracing::warn!("{}", fault.at(&port.spec));
        }
        let memory = match (eal.has_hugepages, node) {
            (false, _) => "without hugepages".into(),
            (true, 0..) => format!("in hugepages on node {node}"),
            (true, _) => "in hugepages".into(),
        };
        let is_veth = interface.as_ref().is_some_and(|it| it.is_veth);
        let (drivers, ethdev) = queues::drivers(ethdev, port, copies, is_veth);
        let device = Self {
            index: port.index,
            name: port.spec.name.clone(),
            detail: format!(
                "{} of {}, {mbufs} mbufs {memory}",
                ethdev.driver(),
                eal.version()
            ),
            mtu: port.mtu,
            ethdev: Arc::downgrade(&ethdev),
            link: Arc::default(),
            counts: ethdev.counts().unwrap_or_default(),
            has_failed_to_send: false,
            interface,
        };
        device.link.mtu.store(port.mtu, Relaxed);
        device
            .link
            .is_up
            .store(!port.address.is_pci() || ethdev.link().is_some(), Relaxed);
        Ok((halves::port(drivers, Arc::clone(&device.link)).0, device))
    }

    fn follow_link(&self, ethdev: &Ethdev, netlink: &mut Netlink) {
        let mtu = match &self.interface {
            Some(interface) => interface.mtu_if_up(netlink),
            None => ethdev.link().map(|_| self.mtu),
        };
        if let Some(mtu) = mtu {
            self.link.mtu.store(mtu.min(self.mtu), Relaxed);
        }
        if self.link.is_up.swap(mtu.is_some(), Relaxed) != mtu.is_some() {
            let state = if mtu.is_some() { "up" } else { "down" };
            tracing::info!("port {:?}: the link is {state}", self.name);
        }
    }

    fn collect_drops(&mut self, ethdev: &Ethdev) {
        let Some(now) = ethdev.counts() else { return };
        let before = std::mem::replace(&mut self.counts, now);
        let reason = match now.no_mbuf > before.no_mbuf {
            true => DropReason::NoBuffer,
            false => DropReason::RxOverrun,
        };
        (self.link).add_drops(reason, now.missed.saturating_sub(before.missed));
        let errors = now.rx_errors.saturating_sub(before.rx_errors);
        self.link.add_drops(DropReason::Malformed, errors);
        // DPDK does not say which packets these were, so their rows cannot be put right.
        if now.tx_errors > before.tx_errors && !self.has_failed_to_send {
            self.has_failed_to_send = true;
            tracing::warn!(
                "port {:?}: the device failed to send packets that are counted as sent",
                self.name
            );
        }
    }
}
