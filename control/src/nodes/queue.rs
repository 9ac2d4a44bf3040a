//! The packets in a network, and first-in, first-out queues that are lists of them.

use std::ops::{Index, IndexMut};

use crate::{Cells, PortId};

/// A packet's place, from 1. It is used again once the packet has gone.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct PacketId(pub(crate) u32);

impl PacketId {
    const NONE: Self = Self(0);

    #[inline]
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

/// Why the network drops a packet.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Loss {
    NoBuffer,
    QueueFull,
    NoRoute,
    /// No circuit on its way stays lit for long enough.
    TooLong,
    HopLimit,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Packet {
    /// Of packets that reach a node at one time, the lowest joins its queue first.
    pub order: u64,
    pub next: PacketId,
    pub cells: u32,
    /// Where it is, or is on its way to.
    pub node: u16,
    /// Its output's node.
    pub destination: u16,
    pub input: PortId,
    pub output: PortId,
    pub hops: u8,
    pub is_bulk: bool,
    pub has_arrived: bool,
    /// For its routing's own use. It starts as zeros, and another routing may have written it.
    pub note: [u8; 2],
}

impl Packet {
    #[inline]
    pub fn cells(&self) -> Cells {
        Cells(self.cells.into())
    }

    /// Its node and its output's.
    #[inline]
    pub fn ends(&self) -> (usize, usize) {
        (self.node.into(), self.destination.into())
    }
}

pub(crate) struct Packets {
    all: Vec<Packet>,
    /// A stack, since the place that was freed last is likely still in the cache.
    vacant: PacketId,
    count: usize,
}

impl Packets {
    /// It allocates nothing until more than `room` are in it.
    pub fn with_room(room: usize) -> Self {
        let mut all = vec![Packet::default(); room + 1];
        all.truncate(1);
        Self {
            all,
            vacant: PacketId::NONE,
            count: 0,
        }
    }

    #[inline]
    pub fn count(&self) -> usize {
        self.count
    }

    #[inline]
    pub fn add(&mut self, packet: Packet) -> PacketId {
        self.count += 1;
        let id = self.vacant;
        if id == PacketId::NONE {
            self.all.push(packet);
            return PacketId(self.all.len() as u32 - 1);
        }
        self.vacant = std::mem::replace(&mut self[id], packet).next;
        id
    }

    #[inline]
    pub fn remove(&mut self, id: PacketId) {
        self.count -= 1;
        self[id].next = std::mem::replace(&mut self.vacant, id);
        self[id].cells = 0;
    }

    pub fn ids(&self) -> impl Iterator<Item = PacketId> {
        (1..self.all.len() as u32)
            .map(PacketId)
            .filter(|&id| self[id].cells > 0)
    }
}

impl Index<PacketId> for Packets {
    type Output = Packet;

    #[inline]
    fn index(&self, id: PacketId) -> &Packet {
        &self.all[id.index()]
    }
}

impl IndexMut<PacketId> for Packets {
    #[inline]
    fn index_mut(&mut self, id: PacketId) -> &mut Packet {
        &mut self.all[id.index()]
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Queue {
    head: PacketId,
    tail: PacketId,
    pub cells: Cells,
}

impl Queue {
    pub fn many(count: usize) -> Box<[Self]> {
        vec![Self::default(); count].into()
    }

    #[inline]
    pub fn head(&self) -> Option<PacketId> {
        (self.head != PacketId::NONE).then_some(self.head)
    }

    #[inline]
    pub fn push(&mut self, id: PacketId, packets: &mut Packets) {
        packets[id].next = PacketId::NONE;
        self.cells += packets[id].cells();
        match self.head {
            PacketId::NONE => self.head = id,
            _ => packets[self.tail].next = id,
        }
        self.tail = id;
    }

    #[inline]
    pub fn pop(&mut self, packets: &Packets) -> Option<PacketId> {
        self.pop_if(packets, |_| true)
    }

    /// Takes the first packet, if one of its length may go.
    #[inline]
    pub fn pop_if(
        &mut self,
        packets: &Packets,
        may_go: impl FnOnce(Cells) -> bool,
    ) -> Option<PacketId> {
        let id = self.head().filter(|&id| may_go(packets[id].cells()))?;
        self.head = packets[id].next;
        self.cells -= packets[id].cells();
        Some(id)
    }

    pub fn lengths(&self, packets: &Packets) -> impl Iterator<Item = Cells> {
        let mut rest = *self;
        std::iter::from_fn(move || rest.pop(packets).map(|id| packets[id].cells()))
    }
}
