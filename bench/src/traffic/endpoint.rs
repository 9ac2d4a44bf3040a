//! A device that sends and receives test packets.

use std::net::{IpAddr, Ipv4Addr, UdpSocket};
use std::path::Path;
use std::str::FromStr;
use std::{fmt, io};

use anyhow::{Context, Result, anyhow, ensure};
use optiq_netlink::Netlink;
use optiq_netns::{Device, Namespace};

use super::wire::{Address, Kind, Stamp, UDP_PORT};
use crate::BadInput;
use crate::sys::{HEAD, PacketSocket};

/// A device's name, here or in another network namespace.
#[derive(Clone, Debug)]
pub struct Place {
    label: String,
    device: String,
    namespace: Option<Namespace>,
}

impl Place {
    pub fn called(self, label: &str) -> Self {
        let label = label.into();
        Self { label, ..self }
    }
}

impl From<&Device> for Place {
    fn from(device: &Device) -> Self {
        Self {
            label: device.name().into(),
            device: device.name().into(),
            namespace: Some(device.namespace().clone()),
        }
    }
}

impl FromStr for Place {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let open = |name| {
            let path = Path::new("/run/netns").join(name);
            Namespace::open(&path)
                .map_err(|error| format!("cannot open the namespace {}: {error}", path.display()))
        };
        let (device, namespace) = match text.split_once('@') {
            Some((device, namespace)) => (device, Some(open(namespace)?)),
            None => (text, None),
        };
        Ok(Self {
            label: text.into(),
            device: device.into(),
            namespace,
        })
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.label)
    }
}

pub struct Endpoint {
    pub place: Place,
    pub address: Address,
    pub sending: PacketSocket,
    pub receiving: PacketSocket,
    mtu: usize,
    /// Keeps the host from answering the test packets with ICMP errors.
    _port: Option<UdpSocket>,
}

impl Endpoint {
    pub fn open(place: &Place) -> Result<Self> {
        let opened = match &place.namespace {
            Some(namespace) => namespace.run(|| Self::open_here(place)),
            None => Self::open_here(place),
        };
        match opened {
            Ok(endpoint) => Ok(endpoint.map_err(|why| BadInput(format!("{place}: {why}")))?),
            Err(error) if error.kind() == io::ErrorKind::PermissionDenied => Err(anyhow!(
                "cannot open {place}: {error}; run as root, or under `optiq lab exec`"
            )),
            Err(error) if error.kind() == io::ErrorKind::InvalidInput => {
                let cure = "give a name of `ip netns`, or a path like /proc/PID/ns/net";
                Err(BadInput(format!("{place}: that is no network namespace; {cure}")).into())
            }
            Err(error) => Err(error).context(format!("cannot open {place}")),
        }
    }

    fn open_here(place: &Place) -> io::Result<Result<Self, &'static str>> {
        let mut netlink = Netlink::open()?;
        let link = match netlink.link(&place.device)? {
            None => return Ok(Err("there is no such device; `ip link` lists them")),
            Some(link) if !link.is_ethernet => return Ok(Err("name a veth or a NIC")),
            Some(link) if !link.has_carrier => return Ok(Err("set both ends of its link up")),
            Some(link) => link,
        };
        let own_ip = netlink.addresses()?.iter().find_map(|it| match it.ip {
            IpAddr::V4(ip) if it.link == link.index => Some(ip),
            _ => None,
        });
        let sending = PacketSocket::for_sending(link.index)?;
        let port = own_ip.and_then(|_| UdpSocket::bind((Ipv4Addr::UNSPECIFIED, UDP_PORT)).ok());
        if let Some(port) = &port {
            rustix::net::sockopt::set_socket_recv_buffer_size(port, 0)?;
        }
        Ok(Ok(Self {
            place: place.clone(),
            address: Address {
                mac: sending.mac,
                ip: own_ip.unwrap_or(Address::SPARE_IP),
            },
            sending,
            receiving: PacketSocket::for_receiving(link.index)?,
            mtu: link.mtu as usize,
            _port: port,
        }))
    }

    pub fn check_fits(&self, len: usize) -> Result<()> {
        let (place, most) = (&self.place, self.mtu + 14);
        let why =
            format!("{place} takes packets of up to {most} bytes; lower --size or raise its MTU");
        ensure!(len <= most, BadInput(why));
        Ok(())
    }

    /// Broadcasts one packet, from which a switch learns where this device is.
    pub fn say_hello(&self, sender: u32) -> io::Result<()> {
        let stamp = Stamp {
            kind: Kind::Hello,
            sender,
            flow: 0,
            sequence: 0,
            sent_unix_ns: 0,
        };
        let packet = stamp.packet(self.address, Address::EVERYONE, HEAD);
        self.sending.send(&[packet]).map(drop)
    }
}
