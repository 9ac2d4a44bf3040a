//! Which modes of AF_XDP carry all of a device's packets. It makes no system call.

#[cfg(test)]
mod tests;

use super::stamp::PREFIX_BYTES;
use crate::error::Fault;
use crate::nic::Nic;
use crate::offload::{ETHERNET_HEADER, VLAN_TAG};
use crate::packet::BufferSize;

/// The most buffers that the kernel takes for one packet.
const MOST_PARTS: usize = 17;
/// What recent kernels keep at the end of each buffer in zero-copy mode, if packets may have parts.
const TAILROOM: usize = 320;
/// What fits a page of 4 KiB beside the room that XDP keeps.
const ONE_PAGE_MTU: u32 = 3506;

pub const NO_NATIVE_XDP: &str = "the device has no native XDP";
pub const MTU_AGAINST_XDP: &str = "the MTU is too large for XDP on this device";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Mode {
    pub is_zero_copy: bool,
    /// The most buffers of a packet that is sent.
    pub most_parts: usize,
    pub largest_mtu: u32,
    /// The buffers that the NIC itself keeps for each queue.
    posted: u32,
}

impl Mode {
    /// The buffers that are lent to each of so many queues. A NIC that cannot fill its own ring
    /// keeps asking for more.
    pub fn queue_depth(&self, queues: u32) -> u32 {
        let least = if queues == 1 { 2048 } else { 1024 };
        (2 * self.posted).next_power_of_two().max(least)
    }
}

/// The modes to try on a device, zero-copy first.
#[derive(Debug)]
pub struct Plan {
    pub zero_copy: Option<Mode>,
    pub copy: Option<Mode>,
    /// Why a device that has zero-copy must do without.
    pub why_copy: Option<String>,
}

fn mtu_of(bytes: usize) -> u32 {
    (bytes - PREFIX_BYTES - ETHERNET_HEADER - 2 * VLAN_TAG) as u32
}

/// The zero-copy modes of a device, the one with the smaller packets first.
fn zero_copy_modes(nic: &Nic, size: BufferSize) -> Vec<Mode> {
    let quirks = nic.quirks();
    let send_parts = (nic.xdp).map_or(quirks.has_early_zero_copy.into(), |it| it.zero_copy_parts);
    let mode = |receive_parts: usize, room: usize, most_parts| Mode {
        is_zero_copy: true,
        most_parts,
        largest_mtu: mtu_of(receive_parts * (room - room % quirks.buffer_step)),
        posted: nic.receive_ring,
    };
    let parts = quirks.receive_parts.min(send_parts as usize);
    let whole = (parts > 0).then(|| mode(1, size.capacity(), 1));
    let in_parts =
        (parts > 1).then(|| mode(parts, size.capacity() - TAILROOM, send_parts as usize));
    whole.into_iter().chain(in_parts).collect()
}

impl Plan {
    /// `takes_parts` says whether the kernel's sockets take a packet in several buffers.
    pub fn new(nic: &Nic, size: BufferSize, takes_parts: bool) -> Self {
        let carries = |mode: &Mode| nic.link.mtu <= mode.largest_mtu;
        let modes = zero_copy_modes(nic, size);
        let zero_copy = modes.iter().copied().find(carries);
        let too_small = modes.last().filter(|_| zero_copy.is_none());
        let most_parts = if takes_parts { MOST_PARTS } else { 1 };
        let copy = Mode {
            is_zero_copy: false,
            most_parts,
            largest_mtu: mtu_of(most_parts * size.capacity()),
            posted: 0,
        };
        Self {
            zero_copy,
            copy: Some(copy).filter(carries),
            why_copy: too_small.map(|mode| {
                let mtu = mode.largest_mtu;
                format!("zero-copy would lose the packets beyond an MTU of {mtu}")
            }),
        }
    }

    /// The buffers that the device should have: large ones if they give it a better mode.
    pub fn buffer_size(nic: &Nic, takes_parts: bool) -> BufferSize {
        let [small, large] = BufferSize::ALL.map(|size| Self::new(nic, size, takes_parts));
        let is_better = match small.zero_copy {
            // In parts, a small buffer would not even hold an ordinary full-size packet.
            Some(mode) => mode.most_parts > 1,
            None => large.zero_copy.is_some() || small.copy.is_none() && large.copy.is_some(),
        };
        if is_better {
            BufferSize::Large
        } else {
            BufferSize::Small
        }
    }

    /// Takes in how many queues the device has with the program on it.
    ///
    /// Those that came with the program go with it, and virtio_net then keeps a pointer to their
    /// sockets' buffers, on which the kernel crashes later. After SIGKILL that cannot be helped.
    pub fn allow_for(&mut self, nic: &Nic, queues: u32) {
        if queues > nic.queues.in_use && self.zero_copy.take().is_some() {
            self.why_copy = Some(format!(
                "zero-copy on the queues that XDP adds can crash the kernel, and after `ethtool -L \
                 {} combined {}` it adds none",
                nic.link.name, nic.queues.most
            ));
        }
    }

    fn modes(&self) -> impl Iterator<Item = Mode> {
        self.zero_copy.into_iter().chain(self.copy)
    }

    /// The most buffers that a port lends to the device's queues, once its program is attached.
    pub fn buffers_lent(&self, nic: &Nic) -> usize {
        let queues = match nic.quirks().adds_queues {
            true => nic.queues.most,
            false => nic.queues.in_use,
        };
        let depth = self.modes().map(|mode| mode.queue_depth(queues)).max();
        queues as usize * depth.unwrap_or(0) as usize
    }

    /// Why there is no mode, if there is none.
    pub fn obstacle(&self, nic: &Nic) -> Option<Fault> {
        self.modes().next().is_none().then(|| mtu_too_large(nic))
    }
}

pub fn mtu_too_large(nic: &Nic) -> Fault {
    let [whole, in_parts] = [1, MOST_PARTS].map(|it| mtu_of(it * BufferSize::Small.capacity()));
    Fault::new(
        format!("AF_XDP cannot take an MTU of {} here", nic.link.mtu),
        format!("lower it to {in_parts}, or before Linux 6.6 to {whole}"),
    )
}

/// Why a NIC that says what it can do will take no native XDP, if it will not.
pub fn lack_of_native_xdp(nic: &Nic) -> Option<&'static str> {
    match nic.xdp.filter(|_| nic.link.is_physical())? {
        xdp if !xdp.is_native => Some(NO_NATIVE_XDP),
        xdp if !xdp.takes_jumbo && nic.link.mtu > ONE_PAGE_MTU => Some(MTU_AGAINST_XDP),
        _ => None,
    }
}

/// The setting for which a NIC's driver has turned XDP down, as far as one can be found.
pub fn setting_against_xdp(nic: &Nic) -> Option<Fault> {
    let (name, half) = (&nic.link.name, nic.queues.most / 2);
    if nic.quirks().needs_spare_queues && (1..nic.queues.in_use).contains(&half) {
        return Some(Fault::new(
            "the device takes XDP only while half of its queues are free",
            format!("free them with `ethtool -L {name} combined {half}`"),
        ));
    }
    nic.has("rx-lro").then(|| {
        Fault::new(
            "the device takes no XDP while LRO is on",
            format!("turn it off with `ethtool -K {name} lro off`"),
        )
    })
}
