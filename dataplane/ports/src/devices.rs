//! Following the ports' devices as they go down, change, vanish and return.

use std::os::fd::{AsFd, AsRawFd, RawFd};
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use optiq_config::Driver;
use rustix::thread::CapabilitySet;

use super::attach::{self, Attachment, Recipe};
use super::claim::Claim;
use super::dpdk;
use super::error::Fault;
use super::halves::{self, Handover, LinkState};
use crate::error::rethrow;
use crate::packet::Pool;
use crate::seam::Port;
use crate::spec::PortStatus;
use optiq_netlink::{Link, LinkEvents, Netlink};

/// Not every change has an event, nor does every obstacle to reopening leave with one.
const SURVEY_PERIOD: Duration = Duration::from_secs(1);

/// The management side of all ports. They stop receiving when it is dropped.
pub struct Devices {
    devices: Vec<Device>,
    pub(super) dpdk: dpdk::Devices,
    pool: Arc<Pool>,
    netlink: Netlink,
    events: LinkEvents,
    next_survey: Instant,
}

impl Devices {
    pub(super) fn new(
        devices: Vec<Device>,
        pool: Arc<Pool>,
        netlink: Netlink,
        events: LinkEvents,
    ) -> Self {
        let mut devices = Self {
            devices,
            dpdk: dpdk::Devices::default(),
            pool,
            netlink,
            events,
            next_survey: Instant::now(),
        };
        devices.maintain();
        devices
    }

    /// Follows the devices. Call it when the descriptor is readable, and a few times a second.
    ///
    /// A port is reopened on a short-lived thread, which inherits the caller's network namespace
    /// and capabilities.
    pub fn maintain(&mut self) {
        let now = Instant::now();
        let is_due = self.events.drain() || now >= self.next_survey;
        self.dpdk.maintain(&mut self.netlink);
        if now >= self.next_survey {
            self.next_survey = now + SURVEY_PERIOD;
            self.collect_drops();
        }
        for device in &mut self.devices {
            let has_reopened = device.finish_reopening();
            if has_reopened {
                device.collect_drops(&mut self.netlink);
            }
            if (is_due || has_reopened || device.link.is_broken.load(Relaxed))
                && let Ok(link) = self.netlink.link(&device.recipe.spec.device)
            {
                device.follow(link.filter(|link| link.is_ethernet), now);
            }
        }
    }

    /// Has the ports report what their NICs have dropped so far. `maintain` does it once a second.
    pub fn collect_drops(&mut self) {
        for device in &mut self.devices {
            device.collect_drops(&mut self.netlink);
        }
    }

    pub fn status(&self, port: usize) -> PortStatus {
        let device = match self.dpdk.status(port) {
            Ok(status) => return status,
            Err(place) => &self.devices[place],
        };
        let is_open = matches!(&device.state, State::Settled(it) if it.attachment.is_some());
        PortStatus {
            driver: device.driver,
            detail: device.detail.clone(),
            link_up: is_open && device.link.is_up.load(Relaxed),
            mtu: device.link.mtu.load(Relaxed),
        }
    }

    /// Once the ports are dropped: closes the drivers that never reached them, and returns how many
    /// buffers are still out, which should be none.
    pub fn close(self) -> usize {
        for device in self.devices {
            if let State::Reopening(_, thread) = device.state {
                rethrow(thread.join());
            }
        }
        self.pool.buffers_out() + self.dpdk.buffers_out()
    }

    /// What the thread that calls [`maintain`](Self::maintain) must keep, to reopen a port whose
    /// device was made again. Workers need no capability.
    pub fn capabilities_needed(&self) -> CapabilitySet {
        let needs = self.devices.iter().map(|device| match device.driver {
            Driver::AfXdp => CapabilitySet::BPF | CapabilitySet::IPC_LOCK,
            _ if device.recipe.spec.driver == Driver::Auto => CapabilitySet::BPF,
            _ => CapabilitySet::empty(),
        });
        let sockets = CapabilitySet::NET_RAW | CapabilitySet::NET_ADMIN;
        needs.fold(self.dpdk.capabilities_needed(), |all, more| {
            all | sockets | more
        })
    }
}

impl AsRawFd for Devices {
    /// Readable when a device has changed.
    fn as_raw_fd(&self) -> RawFd {
        self.events.as_fd().as_raw_fd()
    }
}

pub(super) struct Device {
    recipe: Arc<Recipe>,
    link: Arc<LinkState>,
    state: State,
    driver: Driver,
    detail: String,
    /// The device on which reopening last failed, and when to try that one again.
    retry: Option<(u32, Instant)>,
    _claim: Claim,
}

enum State {
    Settled(Wiring),
    Reopening(u32, JoinHandle<Option<(Wiring, Option<Fault>)>>),
    /// The workers have dropped the port.
    Over,
}

/// The halves hold drivers just when there is an attachment.
struct Wiring {
    attachment: Option<Attachment>,
    handover: Handover,
}

impl Wiring {
    /// Closes the port and opens it on its device as that is now. `None` if the port is gone.
    fn renew(mut self, recipe: &Recipe, link: &LinkState) -> Option<(Self, Option<Fault>)> {
        if let Some(old) = self.attachment.take()
            && !old.detach(|| self.handover.recall())
        {
            return None;
        }
        link.is_broken.store(false, Relaxed);
        let outcome = recipe.attach().map(|(attachment, drivers)| {
            self.attachment = Some(attachment);
            self.handover.install(drivers);
        });
        Some((self, outcome.err()))
    }
}

impl Device {
    pub fn open(recipe: Recipe) -> Result<(Port, Self), Fault> {
        let mut netlink = Netlink::open().map_err(Fault::netlink)?;
        let found = attach::ethernet_device(&mut netlink, &recipe.spec.device)?;
        let claim = Claim::of(&found)?;
        let (attachment, drivers) = recipe.attach()?;
        let link = Arc::new(LinkState::default());
        link.is_up.store(found.has_carrier, Relaxed);
        link.mtu.store(found.mtu, Relaxed);
        let (port, handover) = halves::port(drivers, Arc::clone(&link));
        let device = Self {
            recipe: Arc::new(recipe),
            link,
            driver: attachment.driver,
            detail: attachment.detail.clone(),
            state: State::Settled(Wiring {
                attachment: Some(attachment),
                handover,
            }),
            retry: None,
            _claim: claim,
        };
        Ok((port, device))
    }

    fn collect_drops(&mut self, netlink: &mut Netlink) {
        if let State::Settled(Wiring {
            attachment: Some(attachment),
            ..
        }) = &mut self.state
            && let Some(counters) = &mut attachment.nic_drops
            && let Some(drops) = counters.take(netlink, &self.recipe.spec.device)
        {
            for (reason, count) in drops {
                self.link.add_drops(reason, count);
            }
        }
    }

    fn follow(&mut self, found: Option<Link>, now: Instant) {
        let is_up = found.as_ref().is_some_and(|link| link.has_carrier);
        if let Some(link) = &found {
            self.link.mtu.store(link.mtu, Relaxed);
        }
        if self.link.is_up.swap(is_up, Relaxed) != is_up {
            let state = if is_up { "up" } else { "down" };
            tracing::info!("port {:?}: the link is {state}", self.recipe.spec.name);
        }
        let State::Settled(wiring) = &self.state else {
            return;
        };
        let is_due = match (&wiring.attachment, &found) {
            (Some(attachment), Some(link)) => {
                !attachment.suits(link) || self.link.is_broken.load(Relaxed)
            }
            (Some(_), None) => true,
            (None, Some(link)) => {
                (self.retry).is_none_or(|(failed, at)| failed != link.index || now >= at)
            }
            (None, None) => false,
        };
        if is_due {
            self.start_reopening(found.map_or(0, |link| link.index));
        }
    }

    fn start_reopening(&mut self, device: u32) {
        // The wiring follows the thread, so that it is not lost if there is no thread to be had.
        let (give, take) = std::sync::mpsc::channel::<Wiring>();
        let (recipe, link) = (Arc::clone(&self.recipe), Arc::clone(&self.link));
        let builder = thread::Builder::new().name("reopen".into());
        if let Ok(thread) = builder.spawn(move || take.recv().ok()?.renew(&recipe, &link))
            && let State::Settled(wiring) =
                std::mem::replace(&mut self.state, State::Reopening(device, thread))
        {
            let _ = give.send(wiring);
        }
    }

    /// Takes in the result of reopening, if there is one now.
    fn finish_reopening(&mut self) -> bool {
        let (device, thread) = match std::mem::replace(&mut self.state, State::Over) {
            State::Reopening(device, thread) if thread.is_finished() => (device, thread),
            state => {
                self.state = state;
                return false;
            }
        };
        let Some((wiring, fault)) = rethrow(thread.join()) else {
            return false;
        };
        let name = &self.recipe.spec.name;
        if let Some(attachment) = &wiring.attachment {
            (self.driver, self.detail) = (attachment.driver, attachment.detail.clone());
            tracing::info!(
                "port {name:?}: reopened on {}: {}",
                self.driver,
                self.detail
            );
        } else if let Some(fault) = fault {
            let detail = format!("closed: {fault}");
            if detail != self.detail {
                tracing::warn!("port {name:?}: {detail}");
            }
            self.detail = detail;
            self.retry = Some((device, Instant::now() + SURVEY_PERIOD));
        }
        self.state = State::Settled(wiring);
        true
    }
}
