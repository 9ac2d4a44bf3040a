//! A star of hosts around a namespace for the switch.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, TcpListener, TcpStream};
use std::path::Path;
use std::time::{Duration, Instant};
use std::{io, thread};

use ipnet::IpNet;
use rustix::net::sockopt;

use crate::{Device, Namespace, Wire, is_privileged};

/// The name of a host's device, in a namespace that was made for it.
pub const HOST_DEVICE: &str = "eth0";

/// The least MTU at which Linux runs IPv6.
const IPV6_MTU: u32 = 1280;

/// Multicast and broadcast, which need routes where there is no default one.
const IPV4_GROUPS: [(Ipv4Addr, u8); 2] =
    [(Ipv4Addr::new(224, 0, 0, 0), 4), (Ipv4Addr::BROADCAST, 32)];

/// From Linux 6.3, the steering of a namespace's new devices. A user namespace may set its own.
const RPS_DEFAULT: &str = "core/rps_default_mask";

/// Stands for a namespace's future devices, in the paths of its settings.
const NEW_DEVICES: &str = "default";

/// Whether hosts' network stacks can be moved. Call it before this process makes a user namespace.
pub fn can_steer() -> bool {
    is_privileged() || Path::new("/proc/sys/net").join(RPS_DEFAULT).exists()
}

pub fn host_name(index: u8) -> String {
    format!("h{index}")
}

/// The name of the switch's end of a host's wire.
pub fn port_name(index: u8) -> String {
    format!("p{index}")
}

/// A host's addresses. All hosts share one link, in the ranges set aside for benchmarks.
#[derive(Clone, Copy, Debug)]
pub struct Addresses {
    pub mac: [u8; 6],
    pub ipv4: Ipv4Addr,
    pub ipv6: Ipv6Addr,
}

impl Addresses {
    pub const IPV4_PREFIX_LEN: u8 = 16;
    pub const IPV6_PREFIX_LEN: u8 = 48;

    /// Each host has a /24 and a /64 to itself, so that a route can name it by prefix.
    pub fn of_host(index: u8) -> Self {
        Self {
            mac: [2, 0, 0, 0, index, 1],
            ipv4: Ipv4Addr::new(198, 18, index, 1),
            ipv6: Ipv6Addr::new(0x2001, 2, 0, index.into(), 0, 0, 0, 1),
        }
    }

    /// The one that the kernel makes from the MAC address, as in RFC 4291.
    fn link_local(self) -> Ipv6Addr {
        let [a, b, c, d, e, f] = self.mac;
        [
            0xfe,
            0x80,
            0,
            0,
            0,
            0,
            0,
            0,
            a ^ 2,
            b,
            c,
            0xff,
            0xfe,
            d,
            e,
            f,
        ]
        .into()
    }
}

/// What to build.
#[derive(Clone, Copy, Debug)]
pub struct Plan {
    pub hosts: u8,
    pub wire: Wire,
    /// Without IPv6 a host sends nothing of its own accord.
    pub ipv6: bool,
}

impl Plan {
    pub fn new(hosts: u8) -> Self {
        Self {
            hosts,
            wire: Wire::default(),
            ipv6: true,
        }
    }
}

/// A namespace with one wire to the switch, and no route beyond its own link.
#[derive(Debug)]
pub struct Host {
    pub namespace: Namespace,
    pub addresses: Addresses,
    /// The host's end of its wire.
    pub device: Device,
    /// The switch's end.
    pub port: Device,
    /// False if the plan, the MTU or the kernel rules IPv6 out.
    pub has_ipv6: bool,
    pub wire: Wire,
    /// Where its network stack takes its packets.
    core: Option<usize>,
}

impl Host {
    fn create(index: u8, switch: &Namespace, plan: Plan, core: Option<usize>) -> io::Result<Self> {
        let namespace = Namespace::create()?;
        let has_ipv6 = set_ipv6(
            &namespace,
            NEW_DEVICES,
            plan.ipv6 && plan.wire.mtu >= IPV6_MTU,
        )?;
        let host = Self {
            addresses: Addresses::of_host(index),
            device: namespace.device(HOST_DEVICE),
            port: switch.device(&port_name(index)),
            namespace,
            has_ipv6,
            wire: plan.wire,
            core,
        };
        host.plug()?;
        Ok(host)
    }

    /// The same host in the namespace of `device`, which [`Self::plug`] is yet to make.
    pub fn ending_at(&self, device: Device) -> Self {
        Self {
            namespace: device.namespace().clone(),
            device,
            port: self.port.clone(),
            ..*self
        }
    }

    /// Whether this route would take the host's traffic, or be replaced by one of its own.
    pub fn clashes_with(&self, network: IpAddr, len: u8) -> bool {
        let Addresses { ipv4, ipv6, .. } = self.addresses;
        let route = IpNet::new(network, len);
        let takes = |ip, len| {
            IpNet::new(ip, len).is_ok_and(|link| route.as_ref().is_ok_and(|it| link.contains(it)))
        };
        takes(ipv4.into(), Addresses::IPV4_PREFIX_LEN)
            || self.has_ipv6 && takes(ipv6.into(), Addresses::IPV6_PREFIX_LEN)
            || matches!(network, IpAddr::V4(group) if IPV4_GROUPS.contains(&(group, len)))
    }

    /// Makes the host's wire, at first or after it was deleted, and waits until it works.
    pub fn plug(&self) -> io::Result<()> {
        let Addresses { mac, ipv4, ipv6 } = self.addresses;
        self.make_steered_pair()?;
        set_ipv6(&self.namespace, self.device.name(), self.has_ipv6)?;
        self.device.set_mac(mac)?;
        self.device
            .add_address(ipv4.into(), Addresses::IPV4_PREFIX_LEN)?;
        self.port.set_up(true)?;
        self.device.set_up(true)?;
        for (network, len) in IPV4_GROUPS {
            self.device.route(network.into(), len, None)?;
        }
        if self.has_ipv6 {
            self.await_link_local_address()?;
            self.device
                .add_address(ipv6.into(), Addresses::IPV6_PREFIX_LEN)?;
        }
        Ok(())
    }

    fn make_steered_pair(&self) -> io::Result<()> {
        let pair = || self.port.pair_with(&self.device, self.wire);
        let Some(core) = self.core else {
            return pair();
        };
        let mask = format!("{:x}{}", 1u32 << (core % 32), ",00000000".repeat(core / 32));
        let set_default = |mask: &str| self.namespace.sysctl(RPS_DEFAULT, mask);
        let former = self.namespace.read_sysctl(RPS_DEFAULT);
        if let Ok(former) = former
            && set_default(&mask).is_ok()
        {
            let made = pair();
            // The namespace's other devices are not ours to steer.
            let _ = set_default(&former);
            return made;
        }
        pair()?;
        // If this fails too, the host is only slower.
        let _ = self.device.set_rps_mask(&mask);
        Ok(())
    }

    /// Both ends of a TCP connection from this host to another, at one of that host's addresses.
    pub fn connect(
        &self,
        to: &Self,
        at: IpAddr,
        patience: Duration,
    ) -> io::Result<(TcpStream, TcpStream)> {
        let listener = to.namespace.run(|| TcpListener::bind((at, 0)))?;
        let address = listener.local_addr()?;
        let near_end = (self.namespace).run(|| TcpStream::connect_timeout(&address, patience))?;
        // It fills a line with little loss, unlike some that a machine may prefer.
        let _ = sockopt::set_tcp_congestion(&near_end, "cubic");
        sockopt::set_socket_timeout(&listener, sockopt::Timeout::Recv, Some(patience))?;
        Ok((near_end, listener.accept()?.0))
    }

    /// Makes room for these hosts in its neighbour tables, however many there are.
    pub fn expect_neighbours(&self, hosts: &[Self]) -> io::Result<()> {
        let others = hosts
            .iter()
            .filter(|host| host.addresses.mac != self.addresses.mac);
        let addresses = others.flat_map(|Self { addresses, .. }| {
            [
                addresses.ipv4.into(),
                addresses.ipv6.into(),
                addresses.link_local().into(),
            ]
        });
        (self.device)
            .expect_neighbours(addresses.filter(|ip: &IpAddr| self.has_ipv6 || ip.is_ipv4()))
    }

    /// Sets TCP's least retransmission timeout.
    pub fn set_least_rto(&self, time: Duration) -> io::Result<()> {
        match (self.namespace).sysctl("ipv4/tcp_rto_min_us", &time.as_micros().to_string()) {
            // Before Linux 6.11 only a route has one.
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                self.route_with_least_rto(time)
            }
            result => result,
        }
    }

    pub fn route_with_least_rto(&self, time: Duration) -> io::Result<()> {
        let Addresses { ipv4, ipv6, .. } = self.addresses;
        let (len4, len6) = (Addresses::IPV4_PREFIX_LEN, Addresses::IPV6_PREFIX_LEN);
        let network = Ipv4Addr::from_bits(ipv4.to_bits() & !(u32::MAX >> len4));
        self.device.route(network.into(), len4, Some(time))?;
        if self.has_ipv6 {
            let network = Ipv6Addr::from_bits(ipv6.to_bits() & !(u128::MAX >> len6));
            self.device.route(network.into(), len6, Some(time))?;
        }
        Ok(())
    }

    /// The kernel starts IPv6 on a device a moment after its carrier comes.
    fn await_link_local_address(&self) -> io::Result<()> {
        let deadline = Instant::now() + Duration::from_secs(10);
        while !self.device.addresses()?.iter().any(IpAddr::is_ipv6) && Instant::now() < deadline {
            thread::sleep(Duration::from_millis(1));
        }
        Ok(())
    }
}

/// Hosts, each wired to a port in the switch's namespace. Nothing forwards between them yet.
#[derive(Debug)]
pub struct Network {
    pub switch: Namespace,
    pub hosts: Vec<Host>,
}

impl Network {
    pub fn create(plan: Plan) -> io::Result<Self> {
        Self::create_steered(plan, &[])
    }

    /// The hosts' network stacks take their packets on these cores in turn (RPS), if [`can_steer`].
    /// They would otherwise run inside the sender's system call.
    pub fn create_steered(plan: Plan, cores: &[usize]) -> io::Result<Self> {
        let switch = Namespace::create()?;
        // The kernel would otherwise speak on the switch's ports.
        set_ipv6(&switch, NEW_DEVICES, false)?;
        let mut cores = cores.iter().copied().cycle();
        let hosts = (0..plan.hosts).map(|index| Host::create(index, &switch, plan, cores.next()));
        let hosts = hosts.collect::<io::Result<_>>()?;
        Ok(Self { switch, hosts })
    }
}

/// Turns IPv6 on or off for a device, and says whether it will have it.
fn set_ipv6(namespace: &Namespace, device: &str, on: bool) -> io::Result<bool> {
    let sysctl = |name, value| namespace.sysctl(&format!("ipv6/conf/{device}/{name}"), value);
    let set = sysctl("accept_dad", "0")
        // There is no router, and asking for one would keep waking the switch.
        .and_then(|()| sysctl("router_solicitations", "0"))
        .and_then(|()| sysctl("disable_ipv6", if on { "0" } else { "1" }));
    match set.as_ref().map_err(io::Error::kind) {
        Err(io::ErrorKind::NotFound) => Ok(false),
        // Containers mount /proc/sys so. The kernel's default, IPv6 on, then stands.
        Err(io::ErrorKind::ReadOnlyFilesystem) => Ok(on),
        _ => set.map(|()| on),
    }
}
