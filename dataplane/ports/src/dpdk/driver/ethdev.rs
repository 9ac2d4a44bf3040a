//! One DPDK port, from probing to closing.
#![allow(unsafe_code)]

use std::ffi::CStr;
use std::io;
use std::sync::Arc;
use std::time::Duration;

use super::eal::{Eal, Pool, c_string, checked};
use super::shim::{self, Counts, Settings};
use crate::dpdk::address::Address;
use crate::dpdk::plan::{Planned, ROOM, RX_DESCRIPTORS, TX_DESCRIPTORS};
use crate::error::Fault;

/// A port is closed once it has sent nothing for this long, or after so many such waits.
const QUIET: Duration = Duration::from_millis(2);
const MOST_WAITS: usize = 250;

/// A port that is configured. Dropping it gives back the mbufs in its rings.
pub struct Ethdev {
    id: u16,
    pub settings: Settings,
    is_started: bool,
    /// The number of a further counter of missed packets, or below zero.
    discards_id: i64,
    /// A virtual device claims the node of the thread that made it, which means nothing.
    has_node: bool,
    eal: Arc<Eal>,
}

fn failed(step: &str, error: io::Error) -> Fault {
    Fault::new(
        format!("DPDK cannot {step}: {error}"),
        "its own messages are above, and `--log-level=pmd.*:debug` in [dpdk] eal_args gives more",
    )
}

fn find(eal: &Eal, address: &Address) -> Result<u16, Fault> {
    let (name, whole) = (c_string(&*address.name), c_string(address.to_string()));
    let _lock = eal.lock();
    if !address.is_pci() {
        // SAFETY: EAL is running, and this is a C string. The lookup tells whether it worked.
        unsafe { shim::rte_dev_probe(whole.as_ptr()) };
    }
    // SAFETY: as above.
    let id = checked(unsafe { shim::optiq_port_of(name.as_ptr()) });
    id.map(|id| id as u16).map_err(|_| match address.is_pci() {
        true => Fault::new(
            "DPDK found no port there",
            "`optiq check` looks at its binding, its IOMMU and its firmware; its DPDK driver must \
             be installed too (on Debian: librte-net-*)",
        ),
        false => Fault::new(
            format!("DPDK cannot make the device {address}"),
            "check its name and arguments, and that its DPDK driver is installed (on Debian: \
             librte-net-*)",
        ),
    })
}

impl Ethdev {
    pub fn open(eal: &Arc<Eal>, port: &Planned) -> Result<Self, Fault> {
        let is_jumbo = port.whole_room > ROOM;
        let mut device = Self {
            id: find(eal, &port.address)?,
            settings: Settings {
                mtu: port.mtu,
                rx_descriptors: RX_DESCRIPTORS,
                tx_descriptors: TX_DESCRIPTORS,
                receives_chains: is_jumbo && port.address.is_pci(),
                // NICs send more slowly once they are told to expect chains.
                sends_chains: is_jumbo,
            },
            is_started: false,
            discards_id: -1,
            has_node: eal.has_hugepages && port.address.is_pci(),
            eal: Arc::clone(eal),
        };
        // Most virtual devices claim 1,500 bytes and carry any size. The switch keeps the limit.
        if !port.address.is_pci() && !port.address.is_of("tap") {
            device.settings.mtu = 0;
        }
        let lock = eal.lock();
        // SAFETY: the port exists and is stopped.
        let result = unsafe { shim::optiq_port_configure(device.id, &mut device.settings) };
        drop(lock);
        checked(result).map_err(|error| {
            failed(
                &format!("set the port up for an MTU of {}", port.mtu),
                error,
            )
        })?;
        Ok(device)
    }

    /// Its id is valid for the queue calls once this has succeeded.
    pub fn start(&mut self, pool: &Pool) -> Result<(), Fault> {
        let node = self.node();
        let _lock = self.eal.lock();
        // SAFETY: the port is configured, and its `Eal` keeps the pool.
        checked(unsafe { shim::optiq_port_start(self.id, &self.settings, node, pool.raw()) })
            .map_err(|error| failed("start the port", error))?;
        self.is_started = true;
        // SAFETY: the port exists.
        self.discards_id = unsafe { shim::optiq_port_discards_id(self.id) };
        Ok(())
    }

    pub fn started_id(&self) -> u16 {
        assert!(self.is_started);
        self.id
    }

    pub fn make_promiscuous(&self) -> io::Result<()> {
        let _lock = self.eal.lock();
        // SAFETY: the port exists.
        checked(unsafe { shim::optiq_port_take_all(self.id) }).map(drop)
    }

    pub fn stop_pausing(&self) -> io::Result<()> {
        let _lock = self.eal.lock();
        // SAFETY: the port exists.
        checked(unsafe { shim::optiq_port_stop_pausing(self.id) }).map(drop)
    }

    /// Its NUMA node, or -1 for any.
    pub fn node(&self) -> i32 {
        // SAFETY: the port exists.
        let node = unsafe { shim::rte_eth_dev_socket_id(self.id) };
        if self.has_node { node } else { -1 }
    }

    pub fn driver(&self) -> String {
        let _lock = self.eal.lock();
        // SAFETY: the port exists, and its driver's name is a static C string.
        let name = unsafe { CStr::from_ptr(shim::optiq_port_driver(self.id)) };
        name.to_string_lossy().into_owned()
    }

    /// The speed in Mb/s of a link that is up, or 0 if that is unknown.
    pub fn link(&self) -> Option<u64> {
        let _lock = self.eal.lock();
        // SAFETY: the port exists.
        u64::try_from(unsafe { shim::optiq_port_link(self.id) }).ok()
    }

    pub fn counts(&self) -> Option<Counts> {
        let (_lock, mut counts) = (self.eal.lock(), Counts::default());
        // SAFETY: the port exists.
        let result = unsafe { shim::optiq_port_counts(self.id, self.discards_id, &mut counts) };
        (result == 0).then_some(counts)
    }

    /// What is in the transmit ring has been counted as sent, so it must get out.
    fn wait_until_quiet(&self) {
        let sent = || self.counts().map(|counts| counts.sent);
        for _ in 0..MOST_WAITS {
            let before = sent();
            std::thread::sleep(QUIET);
            if sent() == before {
                return;
            }
        }
    }
}

impl Drop for Ethdev {
    fn drop(&mut self) {
        if self.is_started {
            self.wait_until_quiet();
        }
        let _lock = self.eal.lock();
        // SAFETY: both queues hold the `Ethdev`, so nobody uses them any more.
        unsafe {
            if self.is_started {
                shim::rte_eth_dev_stop(self.id);
            }
            shim::rte_eth_dev_close(self.id);
        }
    }
}
