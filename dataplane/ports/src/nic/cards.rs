//! What common cards report as their drivers set them up, by the source of Linux 6.12.

use optiq_netlink::{Link, XdpFeatures};

use super::{Nic, Queues};

const STRIPPING: [&str; 2] = ["rx-gro", "rx-vlan-hw-parse"];

/// `xdp` is its parts in zero-copy mode, or `None` if it has no native XDP.
fn card(driver: &str, receive_ring: u32, xdp: Option<u32>, features: &[&str]) -> Nic {
    Nic {
        link: Link {
            name: "nic".into(),
            mtu: 1500,
            ..Link::default()
        },
        driver: driver.into(),
        queues: Queues { in_use: 4, most: 8 },
        receive_ring,
        xdp: Some(XdpFeatures {
            is_native: xdp.is_some(),
            takes_jumbo: ["ice", "i40e", "mlx5_core", "virtio_net"].contains(&driver),
            zero_copy_parts: xdp.unwrap_or(0),
        }),
        features: features.iter().map(|name| name.to_string()).collect(),
        pauses: false,
    }
}

fn pausing(nic: Nic) -> Nic {
    Nic {
        pauses: true,
        ..nic
    }
}

pub fn e810() -> Nic {
    card("ice", 2048, Some(8), &STRIPPING)
}

pub fn x710() -> Nic {
    card("i40e", 512, Some(8), &STRIPPING)
}

pub fn x520() -> Nic {
    pausing(card("ixgbe", 512, Some(1), &STRIPPING))
}

pub fn i225() -> Nic {
    pausing(card("igc", 256, Some(1), &["rx-gro"]))
}

pub fn i350() -> Nic {
    pausing(card("igb", 256, Some(0), &STRIPPING))
}

pub fn intel_82574() -> Nic {
    pausing(card("e1000e", 256, None, &STRIPPING))
}

pub fn intel_vf() -> Nic {
    card("iavf", 512, None, &STRIPPING)
}

pub fn connectx() -> Nic {
    pausing(card("mlx5_core", 1024, Some(1), &STRIPPING))
}

pub fn ena() -> Nic {
    Nic {
        queues: Queues { in_use: 8, most: 8 },
        ..card("ena", 1024, None, &["rx-gro"])
    }
}

pub fn virtio() -> Nic {
    card("virtio_net", 256, Some(0), &["rx-gro", "rx-gro-hw"])
}

impl Nic {
    pub fn with_mtu(mut self, mtu: u32) -> Self {
        self.link.mtu = mtu;
        self
    }

    pub fn with_tags_left_in(mut self) -> Self {
        self.features.retain(|name| !name.starts_with("rx-vlan"));
        self
    }
}
