//! Making and changing network devices, over netlink.

use std::io;
use std::net::IpAddr;
use std::os::fd::{AsFd, AsRawFd};
use std::sync::atomic::{AtomicU32, Ordering};

use optiq_netlink::{Link, Netlink, Request, link_header};
use rustix::fs::{Mode, OFlags};
use rustix::io::Errno;
use rustix::mount::{self, FsMountFlags, FsOpenFlags, MountAttrFlags};

use crate::Namespace;

const VETH_INFO_PEER: u16 = 1;
const CREATE: i32 = libc::NLM_F_CREATE | libc::NLM_F_EXCL;

/// An address as netlink has it: its family and its bytes.
pub(crate) fn encode(ip: IpAddr) -> (u8, Vec<u8>) {
    match ip {
        IpAddr::V4(ip) => (libc::AF_INET as u8, ip.octets().to_vec()),
        IpAddr::V6(ip) => (libc::AF_INET6 as u8, ip.octets().to_vec()),
    }
}

/// The settings of both ends of a veth pair.
#[derive(Clone, Copy, Debug)]
pub struct Wire {
    pub mtu: u32,
    pub queues: u32,
}

impl Default for Wire {
    fn default() -> Self {
        Self {
            mtu: 1500,
            queues: 1,
        }
    }
}

/// A device's name in a namespace. The device need not exist yet.
#[derive(Clone, Debug)]
pub struct Device {
    namespace: Namespace,
    name: String,
}

impl Namespace {
    pub fn device(&self, name: &str) -> Device {
        Device {
            namespace: self.clone(),
            name: name.to_owned(),
        }
    }
}

impl Device {
    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn namespace(&self) -> &Namespace {
        &self.namespace
    }

    /// Makes this device and `peer` as a veth pair, with both ends down.
    pub fn pair_with(&self, peer: &Self, wire: Wire) -> io::Result<()> {
        // If both ends have the same index, the kernel takes up to a second to see a carrier.
        static NEXT_INDEX: AtomicU32 = AtomicU32::new(100);
        let index = NEXT_INDEX.fetch_add(1, Ordering::Relaxed);
        let end = |request: Request, device: &Self| {
            request
                .text(libc::IFLA_IFNAME, &device.name)
                .number(libc::IFLA_MTU, wire.mtu)
                .number(libc::IFLA_NUM_RX_QUEUES, wire.queues)
                .number(libc::IFLA_NUM_TX_QUEUES, wire.queues)
        };
        let far_end = |request: Request| {
            let namespace = peer.namespace.as_fd().as_raw_fd() as u32;
            end(request.raw(&link_header(0, 0, 0)), peer).number(libc::IFLA_NET_NS_FD, namespace)
        };
        let request = Request::new(libc::RTM_NEWLINK, CREATE, &link_header(index, 0, 0));
        self.send(end(request, self).nested(libc::IFLA_LINKINFO, |info| {
            info.text(libc::IFLA_INFO_KIND, "veth")
                .nested(libc::IFLA_INFO_DATA, |data| {
                    data.nested(VETH_INFO_PEER, far_end)
                })
        }))
    }

    /// What the kernel knows of the device.
    pub fn link(&self) -> io::Result<Link> {
        let link = self.netlink()?.link(&self.name)?;
        link.ok_or_else(|| Errno::NODEV.into())
    }

    pub fn addresses(&self) -> io::Result<Vec<IpAddr>> {
        let index = self.link()?.index;
        let all = self.netlink()?.addresses()?.into_iter();
        Ok(all.filter(|a| a.link == index).map(|a| a.ip).collect())
    }

    pub fn set_up(&self, up: bool) -> io::Result<()> {
        let flags = if up { libc::IFF_UP } else { 0 };
        let request = Request::new(libc::RTM_SETLINK, 0, &link_header(0, flags, libc::IFF_UP));
        self.send(request.text(libc::IFLA_IFNAME, &self.name))
    }

    pub fn set_mtu(&self, mtu: u32) -> io::Result<()> {
        self.send(self.request(libc::RTM_SETLINK).number(libc::IFLA_MTU, mtu))
    }

    pub fn set_mac(&self, mac: [u8; 6]) -> io::Result<()> {
        self.send(
            self.request(libc::RTM_SETLINK)
                .attribute(libc::IFLA_ADDRESS, &mac),
        )
    }

    /// Adds an address that can be used at once, with no duplicate detection.
    pub fn add_address(&self, ip: IpAddr, prefix_len: u8) -> io::Result<()> {
        let (family, octets) = encode(ip);
        let flags = if ip.is_ipv6() {
            libc::IFA_F_NODAD as u8
        } else {
            0
        };
        let header = [family, prefix_len, flags, libc::RT_SCOPE_UNIVERSE];
        let request = Request::new(libc::RTM_NEWADDR, CREATE, &header)
            .raw(&self.link()?.index.to_ne_bytes())
            .attribute(libc::IFA_LOCAL, &octets);
        self.send(request)
    }

    /// Sets the cores on which the network stack takes this device's packets. It needs real root.
    pub(crate) fn set_rps_mask(&self, mask: &str) -> io::Result<()> {
        self.namespace.run(|| {
            // sysfs shows the devices of the namespace that mounts it. This mount is attached nowhere.
            let context = mount::fsopen("sysfs", FsOpenFlags::FSOPEN_CLOEXEC)?;
            mount::fsconfig_create(&context)?;
            let root = mount::fsmount(
                context,
                FsMountFlags::FSMOUNT_CLOEXEC,
                MountAttrFlags::empty(),
            )?;
            let path = format!("class/net/{}/queues/rx-0/rps_cpus", self.name);
            let file =
                rustix::fs::openat(root, path, OFlags::WRONLY | OFlags::CLOEXEC, Mode::empty())?;
            Ok(rustix::io::write(file, mask.as_bytes()).map(drop)?)
        })
    }

    /// Deletes the device, and with a veth its peer.
    pub fn delete(&self) -> io::Result<()> {
        self.send(self.request(libc::RTM_DELLINK))
    }

    fn request(&self, kind: u16) -> Request {
        Request::new(kind, 0, &link_header(0, 0, 0)).text(libc::IFLA_IFNAME, &self.name)
    }

    pub(crate) fn send(&self, request: Request) -> io::Result<()> {
        self.netlink()?.request(request).map(drop)
    }

    pub(crate) fn netlink(&self) -> io::Result<Netlink> {
        self.namespace.run(Netlink::open)
    }
}
