//! What a kernel device says of itself. All choices about a port are made from that alone.

#[cfg(test)]
pub mod cards;
mod drops;
mod ethtool;
mod quirks;

use optiq_netlink::{Link, XdpFeatures};

pub use drops::DropCounters;
pub use quirks::Quirks;

#[derive(Clone, Debug, Default)]
pub struct Nic {
    pub link: Link,
    /// Its kernel driver, such as `ice`.
    pub driver: String,
    pub queues: Queues,
    /// The buffers that each receive queue keeps posted, or 0 if it does not say.
    pub receive_ring: u32,
    /// `None` before Linux 6.3.
    pub xdp: Option<XdpFeatures>,
    /// The features that are on, under the kernel's names.
    pub features: Vec<String>,
    /// It sends or obeys pause frames.
    pub pauses: bool,
}

/// Receive queues.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Queues {
    pub in_use: u32,
    pub most: u32,
}

impl Default for Queues {
    fn default() -> Self {
        Self { in_use: 1, most: 1 }
    }
}

impl Queues {
    pub fn of(device: &str) -> Self {
        ethtool::receive_queues(device).map_or_else(
            |_| Self::default(),
            |(in_use, most)| Self {
                in_use: in_use.max(1),
                most: most.max(in_use).max(1),
            },
        )
    }
}

impl Nic {
    /// It changes nothing, and takes no privilege.
    pub fn ask(link: Link) -> Self {
        let name = &link.name;
        Self {
            driver: ethtool::driver(name).unwrap_or_default(),
            queues: Queues::of(name),
            receive_ring: ethtool::receive_ring(name).unwrap_or(0),
            xdp: XdpFeatures::of_device(link.index).ok(),
            features: ethtool::active_features(name).unwrap_or_default(),
            pauses: ethtool::pauses(name).unwrap_or(false),
            link,
        }
    }

    pub fn has(&self, feature: &str) -> bool {
        self.features.iter().any(|active| active == feature)
    }

    pub fn quirks(&self) -> Quirks {
        Quirks::of(&self.driver)
    }
}
