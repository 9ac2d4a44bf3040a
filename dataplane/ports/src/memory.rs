//! How much memory the ports take, and dividing it among them.

use std::sync::Arc;
use std::{io, thread};

use core_affinity::CoreId;

use super::error::{Fault, Step};
use super::{af_packet, af_xdp, attach};
use crate::choice::Machine;
use crate::error::rethrow;
use crate::nic::Nic;
use crate::packet::{BufferSize, Pool};
use crate::spec::PortSpec;
use optiq_model::BURST;
use optiq_netlink::{Link, Netlink};

/// For packets that the switch has let go of and a device still holds.
const SLACK: usize = 2 * BURST;
/// For copies of packets that come from outside the pool.
const SPARE: usize = 2 * BURST;

struct Share {
    buffers: [usize; 2],
    ring_bytes: usize,
}

impl Share {
    fn bytes(&self, size: BufferSize) -> u64 {
        let buffers = (self.buffers[0] as u64).saturating_add(self.buffers[1] as u64);
        (buffers.saturating_mul(size.cost() as u64)).saturating_add(self.ring_bytes as u64)
    }
}

/// Packets go from port to port in their buffers, so all get the largest that any needs.
fn shares(specs: &[PortSpec], nics: &[Nic]) -> (BufferSize, Vec<Share>) {
    let machine = Machine::ask(specs.len());
    let wish = |(spec, nic): (&PortSpec, _)| machine.xdp_buffers(spec.driver, nic);
    let wishes: Vec<_> = specs.iter().zip(nics).map(wish).collect();
    let size = (wishes.iter().copied().flatten().max()).unwrap_or(BufferSize::Small);
    let share = |((spec, nic), wish): ((&PortSpec, &Nic), Option<BufferSize>)| {
        let lent =
            wish.map(|_| af_xdp::Plan::new(nic, size, machine.takes_parts).buffers_lent(nic));
        Share {
            buffers: [
                spec.buffers.saturating_add(lent.unwrap_or(0) + SLACK),
                SPARE,
            ],
            ring_bytes: lent.map_or_else(af_packet::ring_bytes, af_xdp::ring_bytes),
        }
    };
    (
        size,
        specs.iter().zip(nics).zip(wishes).map(share).collect(),
    )
}

/// The resident bytes that [`open`](crate::open) would take for the ports that are not DPDK's.
/// A missing device is taken for a veth.
pub fn memory_needed(specs: &[PortSpec]) -> u64 {
    let specs = &PortSpec::without_dpdk(specs);
    let mut netlink = Netlink::open().ok();
    let mut find = |spec: &PortSpec| netlink.as_mut()?.link(&spec.device).ok()?;
    let veth = || Nic {
        link: Link {
            kind: "veth".into(),
            ..Link::default()
        },
        ..Nic::default()
    };
    let nics = specs
        .iter()
        .map(|spec| find(spec).map_or_else(veth, Nic::ask));
    let (size, shares) = shares(specs, &nics.collect::<Vec<_>>());
    (shares.iter().map(|share| share.bytes(size))).fold(0, u64::saturating_add)
}

pub fn make_pool(specs: &[PortSpec], nics: &[Nic]) -> Result<Arc<Pool>, Fault> {
    let (size, shares) = shares(specs, nics);
    let counts: Vec<_> = shares.iter().flat_map(|share| share.buffers).collect();
    let pool = Pool::of_size(size, &counts).step("map the packet buffers")?;
    // On a thread of its own, which may move from core to core.
    let make_resident = || {
        for (port, spec) in specs.iter().enumerate() {
            spec.core
                .map(|id| core_affinity::set_for_current(CoreId { id }));
            (attach::partitions(port).into_iter()).try_for_each(|it| pool.make_resident(it))?;
        }
        Ok(())
    };
    thread::scope(|scope| {
        rethrow(
            thread::Builder::new()
                .spawn_scoped(scope, make_resident)?
                .join(),
        )
    })
    .map_err(|error: io::Error| Fault::system("take the packet buffers' memory", error))?;
    Ok(pool)
}
