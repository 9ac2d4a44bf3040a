//! The kernel interface under `net_af_packet` or `net_af_xdp`, which DPDK leaves unattended.

use std::os::fd::OwnedFd;

use crate::claim::Claim;
use crate::dpdk::plan::Planned;
use crate::error::Fault;
use crate::{af_packet, af_xdp, attach, misuse};
use optiq_netlink::Netlink;

pub struct Interface {
    name: String,
    index: u32,
    pub is_veth: bool,
    /// They keep it promiscuous and its peer's GSO off, and end with the process.
    _holds: Vec<OwnedFd>,
    _claim: Claim,
}

impl Interface {
    pub fn open(port: &Planned) -> Result<Option<Self>, Fault> {
        let Some(name) = port.address.interface() else {
            return Ok(None);
        };
        let warn = |fault: Fault| tracing::warn!("{}", fault.at(&port.spec));
        let mut netlink = Netlink::open().map_err(Fault::netlink)?;
        let link = attach::ethernet_device(&mut netlink, name)?;
        let claim = Claim::of(&link)?;
        (misuse::misuses(&mut netlink, &link).into_iter()).for_each(warn);
        let mut holds = vec![af_packet::promiscuous(&link)?];
        let is_veth = link.kind == "veth";
        if is_veth && port.address.is_of("af_packet") {
            match af_xdp::stop_peer_gso(&link) {
                Ok(program) => holds.push(program),
                Err(error) => warn(Fault::new(
                    format!("cannot turn the peer's GSO off ({error}), so TCP will crawl"),
                    "run `ethtool -K DEVICE tx off` on the host, or set `driver = \"auto\"`",
                )),
            }
        }
        Ok(Some(Self {
            name: link.name,
            index: link.index,
            is_veth,
            _holds: holds,
            _claim: claim,
        }))
    }

    /// Its MTU, while it has a carrier and is the one that DPDK opened.
    pub fn mtu_if_up(&self, netlink: &mut Netlink) -> Option<u32> {
        let link = netlink.link(&self.name).ok()??;
        (link.index == self.index && link.has_carrier).then_some(link.mtu)
    }
}
