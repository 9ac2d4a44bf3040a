//! The packet path of a DPDK port: one call into C for each burst.
#![allow(unsafe_code)]

use std::sync::Arc;

use optiq_model::{BURST, DropReason};

use super::eal::Pool;
use super::ethdev::Ethdev;
use super::shim;
use crate::dpdk::plan::Planned;
use crate::halves::{Drivers, Sink, Tally};
use crate::offload::{ETHERNET_HEADER, SHORTEST_ON_A_WIRE, VLAN_TAG};
use crate::packet::{Packet, Recycler};
use crate::seam::{Burst, Dropped, Left, Receive};

/// Vector drivers give no more than this in one call, however many wait.
const LEAST_FULL_BURST: usize = 32;

/// The only users of a port's two queues. Taking the port itself rules out a second pair.
pub fn drivers(
    device: Ethdev,
    port: &Planned,
    copies: Pool,
    is_veth: bool,
) -> (Drivers, Arc<Ethdev>) {
    let (id, device) = (device.started_id(), Arc::new(device));
    let drivers = Drivers {
        source: Box::new(Receiver {
            id,
            longest: port.mtu + (ETHERNET_HEADER + 2 * VLAN_TAG) as u32,
            is_veth,
            drops: Tally::default(),
            _device: Arc::clone(&device),
        }),
        sink: Box::new(Sender {
            id,
            shortest: if port.address.is_pci() {
                SHORTEST_ON_A_WIRE
            } else {
                0
            },
            sends_chains: device.settings.sends_chains,
            copies,
            _device: Arc::clone(&device),
        }),
    };
    (drivers, device)
}

struct Receiver {
    id: u16,
    longest: u32,
    /// The packets come from a host on this machine, which leaves its checksums unfinished.
    is_veth: bool,
    drops: Tally,
    _device: Arc<Ethdev>,
}

impl Receiver {
    #[cold]
    fn drop_misfits(&mut self, burst: &mut Vec<Packet>) {
        let is_misfit = |packet: &mut Packet| {
            let reason = match packet.wire_len() {
                len if len > self.longest => DropReason::TooBig,
                len if len < ETHERNET_HEADER as u32 => DropReason::Malformed,
                _ => return false,
            };
            self.drops.add(reason, 1);
            true
        };
        burst.extract_if(.., is_misfit).for_each(drop);
    }
}

impl Receive for Receiver {
    fn receive(&mut self, burst: &mut Burst) -> Left {
        let packets = &mut burst.packets;
        let room = packets.spare_capacity_mut();
        // SAFETY: the port is started, its receive queue is ours alone, and there is that room. A
        // packet may be an mbuf's address, and those that the driver wrote are ours now.
        unsafe {
            let count = shim::optiq_receive(
                self.id,
                room.as_mut_ptr().cast(),
                room.len().min(BURST) as u16,
            );
            packets.set_len(packets.len() + usize::from(count));
        }
        let left = if packets.len() < LEAST_FULL_BURST {
            Left::Nothing
        } else {
            Left::MaybeMore
        };
        let lengths = ETHERNET_HEADER as u32..=self.longest;
        if !packets
            .iter()
            .all(|packet| lengths.contains(&packet.wire_len()))
        {
            self.drop_misfits(packets);
        }
        if self.is_veth {
            packets.iter_mut().for_each(Packet::finish_if_unfinished);
        }
        left
    }

    fn take_drops(&mut self, report: &mut dyn FnMut(DropReason, u64)) {
        self.drops.report(report);
    }
}

/// It never reaps: a NIC frees mbufs as it needs its ring again, and the pools allow for full rings.
struct Sender {
    id: u16,
    shortest: u32,
    sends_chains: bool,
    copies: Pool,
    _device: Arc<Ethdev>,
}

impl Sender {
    /// Moves a packet into one mbuf, if there is one to be had.
    #[inline(never)]
    fn copy(&self, packet: &mut Packet) -> Option<()> {
        packet.finish_checksum();
        let len = u16::try_from(packet.wire_len().max(self.shortest)).ok()?;
        *packet = self.copies.copy(packet.parts(), len)?;
        Some(())
    }
}

impl Sink for Sender {
    fn send(&mut self, burst: &mut Vec<Packet>, count: usize, _: &mut Dropped, _: &mut Recycler) {
        let mut ready = 0;
        for packet in &mut burst[..count] {
            let is_sendable = packet.mbuf().is_some_and(|mbuf| {
                mbuf.wire_len() >= self.shortest && (self.sends_chains || !mbuf.is_chain())
            });
            if !is_sendable && self.copy(packet).is_none() {
                break;
            }
            ready += 1;
        }
        // SAFETY: the port is started, its transmit queue is ours alone, and so many packets are
        // mbufs' addresses. The references of those that it takes are the driver's from now on.
        let sent = unsafe { shim::optiq_send(self.id, burst.as_mut_ptr().cast(), ready) };
        burst.drain(..usize::from(sent)).for_each(std::mem::forget);
    }
}
