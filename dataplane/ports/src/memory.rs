//! How much memory the ports take, and dividing it among them.

use std::sync::Arc;
use std::{io, thread};

use core_affinity::CoreId;
use optiq_config::Driver;

use super::error::{Fault, Step};
use super::{af_packet, af_xdp, attach, sys};
use crate::error::rethrow;
use crate::packet::{BUFFER_COST, Pool};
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
    fn of(spec: &PortSpec, link: &Link, ports: usize) -> Self {
        let is_xdp = match spec.driver {
            Driver::Auto => attach::reason_against_xdp(link, ports).is_none(),
            driver => driver == Driver::AfXdp,
        };
        let (lent, ring_bytes) = if is_xdp {
            let queues = sys::receive_queues(&link.name);
            (af_xdp::buffers_lent(queues), af_xdp::ring_bytes(queues))
        } else {
            (0, af_packet::ring_bytes())
        };
        Self {
            buffers: [spec.buffers.saturating_add(lent + SLACK), SPARE],
            ring_bytes,
        }
    }

    fn bytes(&self) -> u64 {
        let buffers = (self.buffers[0] as u64).saturating_add(self.buffers[1] as u64);
        (buffers.saturating_mul(BUFFER_COST as u64)).saturating_add(self.ring_bytes as u64)
    }
}

fn shares(specs: &[PortSpec], links: &[Link]) -> Vec<Share> {
    let share = |(spec, link)| Share::of(spec, link, specs.len());
    specs.iter().zip(links).map(share).collect()
}

fn total(shares: &[Share]) -> u64 {
    shares.iter().map(Share::bytes).fold(0, u64::saturating_add)
}

/// The resident bytes that [`open`](crate::open) would take for the ports that are not DPDK's.
/// A missing device is taken for a veth.
pub fn memory_needed(specs: &[PortSpec]) -> u64 {
    let specs = &PortSpec::without_dpdk(specs);
    let mut netlink = Netlink::open().ok();
    let mut find = |spec: &PortSpec| netlink.as_mut()?.link(&spec.device).ok()?;
    let veth = || Link {
        kind: "veth".into(),
        ..Link::default()
    };
    let links = specs.iter().map(|spec| find(spec).unwrap_or_else(veth));
    total(&shares(specs, &links.collect::<Vec<_>>()))
}

pub fn make_pool(specs: &[PortSpec], links: &[Link]) -> Result<Arc<Pool>, Fault> {
    let shares = shares(specs, links);
    let sizes: Vec<_> = shares.iter().flat_map(|share| share.buffers).collect();
    let pool = Pool::new(&sizes).step("map the packet buffers")?;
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
