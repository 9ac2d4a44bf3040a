//! All that can be settled about the DPDK ports before DPDK starts: devices, MTUs and pool sizes.
#![cfg_attr(not(feature = "dpdk"), allow(dead_code))]

use optiq_config::Driver;

use super::address::Address;
use super::eal_args::EalArgs;
use crate::error::{Fault, PortError};
use crate::spec::{Options, PortSpec};
use optiq_model::BURST;
use optiq_netlink::Netlink;

const DEFAULT_MTU: u32 = 1500;
pub const RX_DESCRIPTORS: u16 = 2048;
pub const TX_DESCRIPTORS: u16 = 512;
/// The mbufs of a pool that each thread keeps to itself. It may hold half as many again.
pub const CACHE: u32 = 256;
/// The packet bytes in an ordinary mbuf.
pub const ROOM: u32 = 2048;
/// Beyond the MTU: Ethernet's header, tags and FCS, or AF_PACKET's ring header and those.
const MARGIN: u32 = 128;
/// An mbuf's own header and headroom, its pool's header and padding, and its place in a list.
const MBUF_OVERHEAD: u64 = 512;
const PORT_OVERHEAD: u64 = 8 << 20;
const EAL_OVERHEAD: u64 = 32 << 20;
/// `net_af_packet` would have 512, which is half a millisecond of small packets.
const AF_PACKET_RING_BYTES: u32 = 8 << 20;

/// Virtual devices that show their mbufs to neither a device nor another process.
const COPYING_DRIVERS: [&str; 4] = ["af_packet", "null", "pcap", "tap"];

/// The shim has the same, as `optiq_memory`.
#[repr(C)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MbufMemory {
    /// No mbuf may straddle pages.
    ForDma,
    AnyOfDpdk,
    Any,
}

pub struct Plan {
    pub ports: Vec<Planned>,
    pub arguments: EalArgs,
    /// The ports of all drivers. Each may have a thread that frees any port's mbufs.
    all_ports: usize,
}

pub struct Planned {
    pub spec: PortSpec,
    /// Its place among all ports.
    pub index: usize,
    pub address: Address,
    pub mtu: u32,
    /// The packet bytes in an mbuf that holds any packet of the port whole.
    pub whole_room: u32,
}

pub fn free_hugepage_bytes() -> u64 {
    let sizes = std::fs::read_dir("/sys/kernel/mm/hugepages").into_iter();
    let free = |size: std::fs::DirEntry| {
        let name = size.file_name().into_string().ok()?;
        let kib = name.strip_prefix("hugepages-")?.strip_suffix("kB")?;
        let pages = std::fs::read_to_string(size.path().join("free_hugepages")).ok()?;
        Some(kib.parse::<u64>().ok()? * 1024 * pages.trim().parse::<u64>().ok()?)
    };
    sizes.flatten().flatten().filter_map(free).sum()
}

impl Plan {
    pub fn new(specs: &[PortSpec], options: &Options) -> Result<Self, PortError> {
        let own = || (specs.iter().enumerate()).filter(|(_, spec)| spec.driver == Driver::Dpdk);
        let read = |(_, spec): (_, &PortSpec)| {
            Address::of_port(&spec.device).map_err(|fault| fault.at(spec))
        };
        let mut addresses = own().map(read).collect::<Result<Vec<_>, _>>()?;
        let arguments = match addresses.is_empty() {
            true => EalArgs::default(),
            false => EalArgs::new(&options.eal_args, &mut addresses)?,
        };
        let mut ports: Vec<Planned> = Vec::new();
        for ((index, spec), address) in own().zip(addresses) {
            let interface = address.interface();
            let shares = |it: &Address| {
                it.name == address.name || interface.is_some() && it.interface() == interface
            };
            let earlier = ports.iter().find(|port| shares(&port.address));
            let of_kernel = specs.iter().find(|it| Some(&*it.device) == interface);
            if let Some(other) = earlier.map(|port| &port.spec).or(of_kernel) {
                let cause = format!("port {:?} has the same device", other.name);
                return Err(Fault::bad_input(cause, "give each port a device of its own").at(spec));
            }
            let of_interface = interface.and_then(|it| Netlink::open().ok()?.link(it).ok()?);
            let mtu = of_interface.map(|link| link.mtu).or(options.dpdk_mtu);
            ports.push(Planned::new(
                spec,
                index,
                address,
                mtu.unwrap_or(DEFAULT_MTU),
            ));
        }
        Ok(Self {
            ports,
            arguments,
            all_ports: specs.len(),
        })
    }

    /// Whether a port, by its place among all, is a NIC of DPDK's.
    pub fn is_pci(&self, index: usize) -> bool {
        (self.ports.iter()).any(|port| port.index == index && port.address.is_pci())
    }

    /// The mbufs that a port receives into, so that it never runs out: those in the switch, in its
    /// own ring, in every transmit ring, and in the cache of every thread that may free one.
    pub fn receive_mbufs(&self, port: &Planned, own_ring: u16, transmit_rings: usize) -> usize {
        let cached = (self.all_ports + 1) * (2 * CACHE as usize);
        (port.spec.buffers).saturating_add(usize::from(own_ring) + transmit_rings + cached)
    }

    /// The mbufs into which a port copies the packets that are in none.
    pub fn copy_mbufs(transmit_ring: u16) -> usize {
        usize::from(transmit_ring) + 2 * CACHE as usize + 2 * BURST
    }

    /// A NIC is taken to receive a jumbo packet into a chain of ordinary mbufs.
    pub fn bytes(&self, port: &Planned) -> u64 {
        let pool = |mbufs, room| (mbufs as u64).saturating_mul(u64::from(room) + MBUF_OVERHEAD);
        let transmit_rings = self.ports.len() * usize::from(TX_DESCRIPTORS);
        let received = self.receive_mbufs(port, RX_DESCRIPTORS, transmit_rings);
        let room = match port.address.is_pci() {
            true => ROOM,
            false => port.whole_room,
        };
        let copies = pool(Self::copy_mbufs(TX_DESCRIPTORS), port.whole_room);
        pool(received, room).saturating_add(copies + PORT_OVERHEAD)
    }

    /// The least that the devices ask of their mbufs' memory.
    pub fn mbuf_memory(&self) -> MbufMemory {
        let is_of =
            |port: &Planned, drivers: &[&str]| drivers.iter().any(|it| port.address.is_of(it));
        if self.arguments.has_pci() || self.ports.iter().any(|port| is_of(port, &["af_xdp"])) {
            MbufMemory::ForDma
        } else if self.ports.iter().all(|port| is_of(port, &COPYING_DRIVERS)) {
            MbufMemory::Any
        } else {
            MbufMemory::AnyOfDpdk
        }
    }

    pub fn gets_hugepages(&self) -> bool {
        (self.arguments).uses_hugepages(free_hugepage_bytes() >= self.total_bytes())
    }

    pub fn resident_bytes(&self) -> u64 {
        match self.gets_hugepages() {
            true => self.total_bytes(),
            false => self.bytes_without_hugepages(),
        }
    }

    /// An mbuf that may not straddle small pages wastes up to its own size of them.
    fn bytes_without_hugepages(&self) -> u64 {
        let factor = if self.mbuf_memory() == MbufMemory::ForDma {
            2
        } else {
            1
        };
        self.total_bytes().saturating_mul(factor)
    }

    pub fn total_bytes(&self) -> u64 {
        let ports = self.ports.iter().map(|port| self.bytes(port));
        let eal = if self.ports.is_empty() {
            0
        } else {
            EAL_OVERHEAD
        };
        ports.fold(eal, u64::saturating_add)
    }
}

impl Planned {
    fn new(spec: &PortSpec, index: usize, mut address: Address, mut mtu: u32) -> Self {
        // An mbuf's size has 16 bits.
        mtu = mtu.min((32 << 10) - MARGIN);
        let mut whole_room = (mtu + MARGIN).next_multiple_of(1024).max(ROOM);
        if address.is_of("af_packet") {
            // It cuts packets to its ring's slots without a word, so those must exceed the MTU.
            let number = |key| address.argument(key)?.parse::<u16>().ok().map(u32::from);
            let page = rustix::param::page_size() as u32;
            let slot = number("framesz").unwrap_or(match whole_room {
                ROOM => ROOM,
                _ => whole_room
                    .next_power_of_two()
                    .min(whole_room.next_multiple_of(page)),
            });
            let slots = AF_PACKET_RING_BYTES / slot.max(ROOM);
            for (key, value) in [
                ("framesz", slot),
                ("blocksz", slot.max(1).next_multiple_of(page)),
                ("framecnt", slots - slots % 32),
            ] {
                if address.argument(key).is_none() {
                    address.arguments.push(format!("{key}={value}"));
                }
            }
            (mtu, whole_room) = (mtu.min(slot.saturating_sub(MARGIN)), slot.max(ROOM));
        }
        Self {
            spec: spec.clone(),
            index,
            address,
            mtu,
            whole_room,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn plan(devices: &[&str], dpdk_mtu: Option<u32>) -> Result<Plan, PortError> {
        let spec = |device: &&str| PortSpec {
            name: format!("on {device}"),
            device: device.to_string(),
            driver: if device.len() > 2 {
                Driver::Dpdk
            } else {
                Driver::Auto
            },
            buffers: 10_000,
            core: None,
        };
        let options = Options {
            dpdk_mtu,
            ..Options::default()
        };
        Plan::new(&devices.iter().map(spec).collect::<Vec<_>>(), &options)
    }

    #[test]
    fn no_device_serves_two_ports() {
        for devices in [
            ["3b:00.0", "0000:3B:00.0"],
            ["net_af_packet0,iface=x0", "net_af_xdp0,iface=x0"],
            ["net_af_packet0,iface=x0", "x0"],
        ] {
            let error = plan(&devices, None).err().unwrap();
            assert!(error.to_string().contains("same device"), "{error}");
        }
    }

    #[test]
    fn without_hugepages_an_mbuf_for_dma_takes_a_whole_page() {
        for device in ["3b:00.0", "net_af_xdp0,iface=x0"] {
            let plan = plan(&[device], None).unwrap();
            let mbufs = plan.receive_mbufs(&plan.ports[0], RX_DESCRIPTORS, TX_DESCRIPTORS.into());
            assert_eq!(plan.mbuf_memory(), MbufMemory::ForDma);
            assert!(plan.bytes_without_hugepages() > EAL_OVERHEAD + 4096 * mbufs as u64);
        }
    }

    #[test]
    fn af_packet_slots_exceed_the_mtu() {
        for (device, mtu) in [
            ("net_af_packet0,iface=x0", 9000),
            ("net_af_packet0,iface=x0,framesz=4096", 4096 - MARGIN),
        ] {
            let port = &plan(&[device], Some(9000)).unwrap().ports[0];
            let slot: u32 = port.address.argument("framesz").unwrap().parse().unwrap();
            assert_eq!(port.mtu, mtu);
            assert!(mtu + MARGIN <= slot && slot <= port.whole_room);
        }
    }
}
