//! The driver's place in a build without the `dpdk` feature, where no plan has ports.

use rustix::thread::CapabilitySet;

use super::Plan;
use crate::error::PortError;
use crate::seam::Port;
use crate::spec::PortStatus;
use optiq_netlink::Netlink;

#[derive(Default)]
pub struct Devices {}

impl Devices {
    pub fn open(_: &Plan, _: &mut Vec<Port>) -> Result<Self, PortError> {
        Ok(Self {})
    }

    pub fn maintain(&mut self, _: &mut Netlink) {}

    pub fn status(&self, port: usize) -> Result<PortStatus, usize> {
        Err(port)
    }

    pub fn capabilities_needed(&self) -> CapabilitySet {
        CapabilitySet::empty()
    }

    pub fn buffers_out(&self) -> usize {
        0
    }
}
