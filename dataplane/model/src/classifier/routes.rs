//! The forwarding rules that the user gave.

use std::net::IpAddr;

use foldhash::HashMap;
use ipnet::{IpNet, Ipv4Net, Ipv6Net};
use optiq_config::{Config, Destination};
use optiq_control::PortId;
use prefix_trie::PrefixMap;

use super::headers::{Mac, ip_destination};

pub struct Routes {
    forward_to: Vec<Option<PortId>>,
    macs: HashMap<Mac, PortId>,
    ipv4: PrefixMap<Ipv4Net, PortId>,
    ipv6: PrefixMap<Ipv6Net, PortId>,
    has_prefixes: bool,
}

impl Routes {
    pub fn new(config: &Config) -> Self {
        let id = |port: usize| PortId(port as u16);
        let mut routes = Self {
            forward_to: config
                .ports
                .iter()
                .map(|port| port.forward_to.map(id))
                .collect(),
            macs: HashMap::default(),
            ipv4: PrefixMap::new(),
            ipv6: PrefixMap::new(),
            has_prefixes: false,
        };
        for route in &config.routes {
            match route.destination {
                Destination::Mac(mac) => {
                    routes.macs.insert(Mac::new(mac), id(route.port));
                }
                Destination::Prefix(IpNet::V4(prefix)) => {
                    routes.ipv4.insert(prefix, id(route.port));
                }
                Destination::Prefix(IpNet::V6(prefix)) => {
                    routes.ipv6.insert(prefix, id(route.port));
                }
            }
        }
        routes.has_prefixes = routes.macs.len() < config.routes.len();
        routes
    }

    pub(super) fn ports(&self) -> usize {
        self.forward_to.len()
    }

    #[inline]
    pub(super) fn forward_to(&self, input: PortId) -> Option<PortId> {
        self.forward_to[input.index()]
    }

    /// The port of a static address, or else of the longest prefix.
    #[inline]
    pub(super) fn find(&self, destination: Mac, packet: &[u8]) -> Option<PortId> {
        match self.macs.get(&destination) {
            None if self.has_prefixes => self.longest_prefix(ip_destination(packet)?),
            port => port.copied(),
        }
    }

    fn longest_prefix(&self, address: IpAddr) -> Option<PortId> {
        let (length, port, for_many) = match address {
            IpAddr::V4(address) => {
                let (prefix, port) = self.ipv4.get_lpm(&address.into())?;
                (
                    prefix.prefix_len(),
                    *port,
                    address.is_multicast() || address.is_broadcast(),
                )
            }
            IpAddr::V6(address) => {
                let (prefix, port) = self.ipv6.get_lpm(&address.into())?;
                (prefix.prefix_len(), *port, address.is_multicast())
            }
        };
        // A default route that caught these would break neighbour discovery and DHCP.
        (length > 0 || !for_many).then_some(port)
    }
}
