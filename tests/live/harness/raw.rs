//! Sending and capturing whole Ethernet packets.
#![allow(unsafe_code)]

use std::fs::File;
use std::os::fd::{AsRawFd, OwnedFd};
use std::time::Duration;
use std::{io, mem};

use optiq_netns::Device;
use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::{Errno, retry_on_intr};
use rustix::net::{self, AddressFamily, SendFlags, SocketFlags, SocketType, sockopt};

use super::{PATIENCE, wait_until};

pub const BROADCAST: [u8; 6] = [0xff; 6];

/// The EtherType of test packets, which IEEE sets aside for experiments. Hosts ignore it.
pub const ETHERTYPE: [u8; 2] = [0x88, 0xb5];

/// A packet of `len` bytes. Its payload is `number`, big-endian, then bytes that follow from it.
pub fn ethernet(to: [u8; 6], from: [u8; 6], len: usize, number: u32) -> Vec<u8> {
    let start = [&to[..], &from, &ETHERTYPE, &number.to_be_bytes()].concat();
    let filler = (u64::from(number)..).map(|at| (at % 251) as u8);
    start.into_iter().chain(filler).take(len).collect()
}

/// A packet socket on one device. It does not capture what its own host sends.
pub struct RawSocket(OwnedFd);

impl RawSocket {
    pub fn open(device: &Device) -> Self {
        // With no protocol it captures nothing until it is bound.
        let open = || {
            net::socket_with(
                AddressFamily::PACKET,
                SocketType::RAW,
                SocketFlags::CLOEXEC,
                None,
            )
        };
        let socket = Self(device.namespace().run(|| Ok(open()?)).unwrap());
        socket.enable(libc::PACKET_AUXDATA);
        socket.enable(libc::PACKET_IGNORE_OUTGOING);
        sockopt::set_socket_recv_buffer_size_force(&socket.0, 256 << 20).unwrap();
        let address = libc::sockaddr_ll {
            sll_family: libc::AF_PACKET as u16,
            sll_protocol: (libc::ETH_P_ALL as u16).to_be(),
            sll_ifindex: device.link().unwrap().index as i32,
            sll_hatype: 0,
            sll_pkttype: 0,
            sll_halen: 0,
            sll_addr: [0; 8],
        };
        let len = size_of_val(&address) as u32;
        // SAFETY: the pointer and length are those of `address`.
        check(unsafe { libc::bind(socket.0.as_raw_fd(), (&raw const address).cast(), len) });
        socket
    }

    fn enable(&self, option: i32) {
        let (fd, on) = (self.0.as_raw_fd(), 1_i32);
        // SAFETY: the pointer and length are those of `on`.
        check(unsafe { libc::setsockopt(fd, libc::SOL_PACKET, option, (&raw const on).cast(), 4) });
    }

    /// Sends one packet, waiting while the wire has no room for it.
    #[track_caller]
    pub fn send(&self, packet: &[u8]) {
        wait_until("room on the wire", || match self.try_send(packet) {
            Err(Errno::NOBUFS) => false,
            sent => sent.map(|()| true).unwrap(),
        });
    }

    pub fn try_send(&self, packet: &[u8]) -> Result<(), Errno> {
        net::send(&self.0, packet, SendFlags::empty()).map(drop)
    }

    /// The next packet, as it was on the wire.
    #[track_caller]
    pub fn receive(&self) -> Vec<u8> {
        self.receive_within(PATIENCE).expect("no packet came")
    }

    /// The next `count` packets.
    #[track_caller]
    pub fn receive_many(&self, count: usize) -> Vec<Vec<u8>> {
        let next = |_| self.receive_within(PATIENCE);
        let packets: Vec<_> = (0..count).map_while(next).collect();
        assert_eq!(packets.len(), count, "too few packets came");
        packets
    }

    /// All that have come so far. After `Switch::stop`, that is all that ever will.
    pub fn drain(&self) -> Vec<Vec<u8>> {
        std::iter::from_fn(|| self.receive_within(Duration::ZERO)).collect()
    }

    pub fn receive_within(&self, limit: Duration) -> Option<Vec<u8>> {
        let limit = Timespec::try_from(limit).unwrap();
        let mut watched = [PollFd::new(&self.0, PollFlags::IN)];
        while retry_on_intr(|| poll(&mut watched, Some(&limit))).unwrap() > 0 {
            match self.read() {
                // The kernel reports once that the link went down.
                Err(error) if error.kind() == io::ErrorKind::NetworkDown => {}
                packet => return Some(packet.unwrap()),
            }
        }
        None
    }

    fn read(&self) -> io::Result<Vec<u8>> {
        #[repr(C)]
        struct Control(libc::cmsghdr, libc::tpacket_auxdata);

        let mut buffer = [0_u8; 66_000];
        let mut part = libc::iovec {
            iov_base: buffer.as_mut_ptr().cast(),
            iov_len: buffer.len(),
        };
        // SAFETY: both are C structures for which zero bytes are a valid value.
        let (mut control, mut message): (Control, libc::msghdr) = unsafe { mem::zeroed() };
        message.msg_iov = &raw mut part;
        message.msg_iovlen = 1;
        message.msg_control = (&raw mut control).cast();
        message.msg_controllen = size_of::<Control>() as _;
        // SAFETY: `message` points at `buffer` and `control`, with their lengths.
        let len = unsafe { libc::recvmsg(self.0.as_raw_fd(), &raw mut message, 0) };
        let len = usize::try_from(len).map_err(|_| io::Error::last_os_error())?;

        let mut packet = buffer[..len].to_vec();
        let Control(_, facts) = control;
        // The kernel takes the outer VLAN tag off before any socket sees the packet.
        if facts.tp_status & libc::TP_STATUS_VLAN_VALID != 0 {
            let tag = [facts.tp_vlan_tpid, facts.tp_vlan_tci].map(u16::to_be_bytes);
            packet.splice(12..12, tag.concat());
        }
        Ok(packet)
    }
}

#[track_caller]
fn check(result: i32) {
    assert_eq!(result, 0, "{}", io::Error::last_os_error());
}

/// The descriptor of a tap device, as QEMU holds it. Each read or write is one packet.
pub fn open_tap(device: &Device, has_offloads: bool) -> File {
    let open = || File::options().read(true).write(true).open("/dev/net/tun");
    let tap = device.namespace().run(open).unwrap();
    // SAFETY: it is a C structure for which zero bytes are a valid value.
    let mut request: libc::ifreq = unsafe { mem::zeroed() };
    for (to, from) in request.ifr_name.iter_mut().zip(device.name().bytes()) {
        *to = from as _;
    }
    let header = if has_offloads { libc::IFF_VNET_HDR } else { 0 };
    request.ifr_ifru.ifru_flags = (libc::IFF_TAP | libc::IFF_NO_PI | header) as _;
    // SAFETY: the request takes a pointer to an `ifreq`.
    check(unsafe { libc::ioctl(tap.as_raw_fd(), libc::TUNSETIFF, &raw mut request) });
    if has_offloads {
        // That of `virtio_net_hdr_v1`.
        let header_len = 12_i32;
        let offloads = libc::TUN_F_CSUM | libc::TUN_F_TSO4 | libc::TUN_F_TSO6 | libc::TUN_F_TSO_ECN;
        // SAFETY: the request takes a pointer to an `int`.
        check(unsafe {
            libc::ioctl(
                tap.as_raw_fd(),
                libc::TUNSETVNETHDRSZ,
                &raw const header_len,
            )
        });
        // SAFETY: the request takes no pointer.
        check(unsafe {
            libc::ioctl(
                tap.as_raw_fd(),
                libc::TUNSETOFFLOAD,
                libc::c_ulong::from(offloads),
            )
        });
    }
    tap
}
