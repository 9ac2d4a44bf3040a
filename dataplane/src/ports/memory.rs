//! How much memory the ports take, and dividing it among them.

use std::sync::Arc;

use optiq_config::Driver;

use super::error::{Fault, Step};
use super::{BURST, PortSpec, af_packet, af_xdp, attach, dpdk, sys};
use crate::packet::pool::{BUFFER_COST, Pool};
use optiq_netlink::{Link, Netlink};

/// For packets that the switch has let go of and a device still holds.
const SLACK: usize = 2 * BURST;
/// For copies of packets that come from outside the pool.
const SPARE: usize = 2 * BURST;

/// The partitions from which a port receives, and into which it copies what it sends.
pub fn partitions(port: usize) -> [usize; 2] {
    [2 * port, 2 * port + 1]
}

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

/// The resident bytes that [`open`](super::open) would take for the ports that are not DPDK's.
/// A missing device is taken for a veth.
pub fn memory_needed(specs: &[PortSpec]) -> u64 {
    let specs = &dpdk::others(specs);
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
    check_available(total(&shares))?;
    let sizes: Vec<_> = shares.iter().flat_map(|share| share.buffers).collect();
    Pool::new(&sizes).step("map the packet buffers")
}

/// Touching more than there is would end in a kill without a word.
pub fn check_available(needed: u64) -> Result<(), Fault> {
    let available = available();
    if needed <= available {
        return Ok(());
    }
    let (needed, available) = (needed >> 20, available >> 20);
    Err(Fault::new(
        format!("the ports need {needed} MiB of memory, and {available} MiB are available"),
        "give them fewer buffers, or a shorter frame",
    ))
}

fn available() -> u64 {
    let read = |path: &str| std::fs::read_to_string(path).ok();
    let of_machine = || {
        let text = read("/proc/meminfo")?;
        let line = text
            .lines()
            .find_map(|line| line.strip_prefix("MemAvailable:"))?;
        Some(line.split_whitespace().next()?.parse::<u64>().ok()? << 10)
    };
    let of_cgroup = || {
        let text = read("/proc/self/cgroup")?;
        let group = text.lines().find_map(|line| line.strip_prefix("0::"))?;
        let limit = read(&format!("/sys/fs/cgroup{group}/memory.max"))?;
        limit.trim().parse().ok()
    };
    let limits = of_machine().into_iter().chain(of_cgroup());
    limits.min().unwrap_or(isize::MAX as u64)
}
