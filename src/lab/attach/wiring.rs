//! The daemon's half: giving a host a new wire that ends in another namespace.

use std::collections::BTreeMap;
use std::io::{self, ErrorKind};
use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use optiq_config::Config;
use optiq_config::text::quote;
use optiq_netlink::Netlink;
use optiq_netns::{Device, Host, Network};

use super::socket::Call;
use super::target::WITHOUT_ROOT;
use crate::failure::bad_input;
use crate::lab::hosts::{self, FormerSettings};
use crate::lab::state::{Attached, Held, State};
use crate::results::Summary;

/// How long the switch may take to follow a port.
const PATIENCE: Duration = Duration::from_secs(5);

/// Gets the summary of the switch at a control socket.
pub type AskSwitch = fn(&Path) -> Result<Summary>;

/// A lab's hosts. When it is dropped, the attached ones are left as they were found.
pub struct Wiring {
    pub network: Network,
    config: Option<Config>,
    ask_switch: AskSwitch,
    /// For each attached host.
    former: BTreeMap<usize, FormerSettings>,
}

impl Wiring {
    pub fn new(network: Network, config: Option<Config>, ask_switch: AskSwitch) -> Self {
        Self {
            network,
            config,
            ask_switch,
            former: BTreeMap::new(),
        }
    }

    /// Gives the name of the target's new device. On failure the host stays where it was.
    pub fn attach(
        &mut self,
        call: &Call,
        state: &mut State,
        save: impl Fn(&State) -> Result<()>,
    ) -> Result<String> {
        let (index, target) = (usize::from(call.host), quote(&call.target));
        let old = self.network.hosts.get(index).context("no such host")?;
        let is_same = old.namespace.inode()? == call.namespace.inode()?;
        if is_same && old.device.link().is_ok() {
            return Ok(old.device.name().to_owned());
        }
        let new = old.ending_at(free_device(call, old)?);
        let device = new.device.name().to_owned();
        let mut held = Held::new(&new.namespace)?;
        held.attached = Some(Attached {
            target: call.target.clone(),
            device: device.clone(),
        });
        let old_held = std::mem::replace(&mut state.hosts[index], held);
        let old = self.replace(index, new, state);
        if let Err(error) = self.plug(index, state).and_then(|()| save(state)) {
            state.hosts[index] = old_held;
            self.replace(index, old, state);
            let _ = self.plug(index, state);
            return Err(error.context(format!("cannot attach {target}")));
        }
        Ok(device)
    }

    /// Unplugs a host, and puts another in its place.
    fn replace(&mut self, index: usize, host: Host, state: &State) -> Host {
        self.unplug(index);
        // Or else the old wire's link could be taken for the new one's.
        self.await_link(index, false, state);
        std::mem::replace(&mut self.network.hosts[index], host)
    }

    fn unplug(&mut self, index: usize) {
        // The user may have deleted it.
        let _ = self.network.hosts[index].port.delete();
        if let Some(settings) = self.former.remove(&index) {
            settings.restore();
        }
    }

    fn plug(&mut self, index: usize, state: &State) -> Result<()> {
        let host = &self.network.hosts[index];
        host.namespace.device("lo").set_up(true)?;
        host.plug()?;
        let former = hosts::equip(&self.network, index, self.config.as_ref())?;
        if state.hosts[index].attached.is_some() {
            self.former.insert(index, former);
        }
        self.await_link(index, true, state);
        Ok(())
    }

    /// Waits until the switch, if there is one on this host's port, has seen its link change.
    fn await_link(&self, index: usize, is_up: bool, state: &State) {
        let device = Some(self.network.hosts[index].port.name());
        let mut ports = self.config.iter().flat_map(|config| &config.ports);
        let port = ports.position(|port| port.device.as_deref() == device);
        let (Some(port), Some(switch)) = (port, &state.switch) else {
            return;
        };
        let deadline = Instant::now() + PATIENCE;
        let lags = |summary: Summary| {
            summary
                .ports
                .get(port)
                .is_some_and(|it| it.link_up == Some(!is_up))
        };
        while (self.ask_switch)(&switch.control_socket).is_ok_and(lags) && Instant::now() < deadline
        {
            thread::sleep(Duration::from_millis(5));
        }
    }
}

impl Drop for Wiring {
    /// The kernel would remove the wires too, but only some time after the lab is down.
    fn drop(&mut self) {
        while let Some(&index) = self.former.keys().next() {
            self.unplug(index);
        }
    }
}

/// The first of `eth0`, `eth1` and so on that the target lacks, if it can be this host.
fn free_device(call: &Call, host: &Host) -> Result<Device> {
    let target = quote(&call.target);
    let unfit = |error: io::Error| match error.kind() {
        ErrorKind::PermissionDenied => {
            anyhow!("the lab has no rights over the network of {target}; {WITHOUT_ROOT}")
        }
        ErrorKind::InvalidInput => bad_input(format!(
            "{target} is not a network namespace; give one such as /proc/PID/ns/net"
        )),
        _ => error.into(),
    };
    let mut netlink = call.namespace.run(Netlink::open).map_err(unfit)?;
    let mut routes = netlink.routes()?.into_iter();
    if let Some((network, len)) = routes.find(|&(network, len)| host.clashes_with(network, len)) {
        return Err(bad_input(format!(
            "{target} has a route or an address, {network}/{len}, that the lab needs; remove that \
             or leave the other lab, or start the container with `--network none`"
        )));
    }
    let links = netlink.links()?;
    let mut names = (0..=links.len()).map(|number| format!("eth{number}"));
    let name = names.find(|name| links.iter().all(|link| link.name != *name));
    Ok(call.namespace.device(&name.context("no name is free")?))
}
