//! One mapping of equal buffers for all ports, in partitions that cannot starve each other.
#![allow(unsafe_code)]

use std::io;
use std::mem::ManuallyDrop;
use std::ops::Range;
use std::ptr;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::buffer::{BUFFER_BYTES, Fresh, Returns, Slot};
use super::mapping::Mapping;

/// The memory that one buffer costs.
pub(crate) const BUFFER_COST: usize = BUFFER_BYTES + size_of::<Slot>();

/// In place of a count of holders: the kernel has the buffer.
const LENT: u16 = u16::MAX;

pub struct Pool {
    /// Packets point into this without counting, so it is freed only if all are home.
    memory: ManuallyDrop<Memory>,
}

struct Memory {
    mapping: Mapping,
    slots: Vec<Slot>,
    partitions: Vec<Partition>,
    /// For each partition.
    returns: Vec<Returns>,
}

struct Partition {
    buffers: Range<usize>,
    has_allocator: AtomicBool,
}

// SAFETY: a slot's cells are used only by its owner, and it changes owners through `Returns`.
unsafe impl Send for Pool {}
// SAFETY: as above.
unsafe impl Sync for Pool {}

impl Pool {
    /// A pool with partitions of the given numbers of buffers.
    pub fn new(sizes: &[usize]) -> io::Result<Arc<Self>> {
        let total: usize = sizes.iter().sum();
        let len = (total.max(1) * BUFFER_BYTES).next_multiple_of(rustix::param::page_size());
        let mapping = Mapping::anonymous(len)?;
        let mut end = 0;
        let partition = |size| {
            end += size;
            Partition {
                buffers: end - size..end,
                has_allocator: AtomicBool::new(false),
            }
        };
        let partitions: Vec<_> = sizes.iter().map(partition).collect();
        let mut slots = Vec::with_capacity(total);
        let returns: Vec<_> = sizes.iter().map(|_| Returns::new()).collect();
        for (Partition { buffers, .. }, returns) in partitions.iter().zip(&returns) {
            slots.extend(buffers.clone().map(|_| Slot::new(returns)));
            for slot in slots[buffers.clone()].iter().rev() {
                // SAFETY: the slot is new, and stays put because `slots` has its full capacity.
                unsafe { returns.push(slot, slot) };
            }
        }
        let memory = ManuallyDrop::new(Memory {
            mapping,
            slots,
            partitions,
            returns,
        });
        Ok(Arc::new(Self { memory }))
    }

    /// Takes a partition's pages now, on the NUMA node of the calling thread.
    pub(crate) fn make_resident(&self, partition: usize) -> io::Result<()> {
        let buffers = &self.memory.partitions[partition].buffers;
        (self.mapping()).make_resident(buffers.start * BUFFER_BYTES..buffers.end * BUFFER_BYTES)
    }

    /// The allocator of a partition. There is one at a time.
    pub fn allocator(self: &Arc<Self>, partition: usize) -> Allocator {
        let own = &self.memory.partitions[partition];
        assert!(!own.has_allocator.swap(true, Acquire), "partition in use");
        Allocator {
            pool: Arc::clone(self),
            partition,
            newest: ptr::null(),
            older: Vec::with_capacity(own.buffers.len()),
        }
    }

    #[inline]
    pub(crate) fn mapping(&self) -> &Mapping {
        &self.memory.mapping
    }

    /// Where `bytes` start in the mapping, if they are in it.
    #[inline]
    pub(crate) fn address_of(&self, bytes: &[u8]) -> Option<u64> {
        let offset = (bytes.as_ptr().addr()).wrapping_sub(self.mapping().start().addr());
        (offset < self.mapping().len()).then_some(offset as u64)
    }

    /// The buffers that packets or the kernel hold.
    pub fn buffers_out(&self) -> usize {
        let slots = self.memory.slots.iter();
        slots.filter(|slot| slot.holders.load(Relaxed) != 0).count()
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        let lists = self.memory.returns.iter();
        // SAFETY: a list that was taken is ours.
        let home = lists.flat_map(|returns| unsafe { walk(returns.take()) });
        if home.count() == self.memory.slots.len() {
            // SAFETY: every slot is home, so no packet points into the memory.
            unsafe { ManuallyDrop::drop(&mut self.memory) };
        }
    }
}

/// # Safety
/// The caller owns the list that starts at `first`, for as long as it uses the slots.
unsafe fn walk<'a>(first: *const Slot) -> impl Iterator<Item = &'a Slot> {
    // SAFETY: as promised by the caller.
    unsafe { std::iter::successors(first.as_ref(), |slot| slot.link.get().as_ref()) }
}

/// Takes buffers from one partition, the most recently freed first, as those are still in cache.
pub struct Allocator {
    pool: Arc<Pool>,
    partition: usize,
    /// The free list in use.
    newest: *const Slot,
    /// The free lists that it displaced. None is empty, so this never outgrows its capacity.
    older: Vec<*const Slot>,
}

// SAFETY: it is the sole owner of the slots on its lists.
unsafe impl Send for Allocator {}

impl Allocator {
    #[inline]
    pub(crate) fn pool(&self) -> &Pool {
        &self.pool
    }

    #[inline]
    fn own(&self) -> &Partition {
        &self.pool.memory.partitions[self.partition]
    }

    #[inline]
    fn returns(&self) -> &Returns {
        &self.pool.memory.returns[self.partition]
    }

    /// Puts the buffers that have come home first in line. Worth calling once a burst.
    #[inline]
    pub fn collect(&mut self) {
        let returned = self.returns().take();
        if !returned.is_null() {
            if !self.newest.is_null() {
                self.older.push(self.newest);
            }
            self.newest = returned;
        }
    }

    /// A free slot and its buffer's place in the mapping.
    #[inline]
    fn pop(&mut self) -> Option<(&Slot, usize)> {
        if self.newest.is_null() {
            self.collect();
        }
        if self.newest.is_null() {
            self.newest = self.older.pop()?;
        }
        // SAFETY: the lists hold slots of the pool, which we keep alive.
        let slot = unsafe { &*self.newest };
        let index =
            (self.newest.addr() - self.pool.memory.slots.as_ptr().addr()) / size_of::<Slot>();
        self.newest = slot.link.get();
        Some((slot, index * BUFFER_BYTES))
    }

    #[inline]
    pub(crate) fn take(&mut self) -> Option<Fresh> {
        let start = self.pool.mapping().start();
        let (slot, address) = self.pop()?;
        // Headers that are all 2 KiB apart would compete for the same few cache sets.
        let stagger = address / BUFFER_BYTES % 4 * 64;
        // SAFETY: the slot was free, and the stagger leaves the capacity within its buffer.
        Some(unsafe { Fresh::empty(slot, start.add(address + stagger)) })
    }

    /// The address of a buffer for the kernel to receive into.
    ///
    /// # Safety
    /// Dropping the allocator takes the buffer back, so the kernel must be unable to write it by then.
    #[inline]
    pub(crate) unsafe fn lend(&mut self) -> Option<u64> {
        let (slot, address) = self.pop()?;
        slot.holders.store(LENT, Relaxed);
        Some(address as u64)
    }

    /// Takes back a lent buffer in which the kernel has put `len` bytes at `address`.
    ///
    /// # Safety
    /// The kernel has handed the buffer back.
    #[inline]
    pub(crate) unsafe fn redeem(&mut self, address: u64, len: u32) -> Option<Fresh> {
        let (address, len) = (usize::try_from(address).ok()?, u16::try_from(len).ok()?);
        let index = address / BUFFER_BYTES;
        let slot = self.pool.memory.slots.get(index)?;
        let is_ours = self.own().buffers.contains(&index) && slot.holders.load(Relaxed) == LENT;
        let fits = address % BUFFER_BYTES + usize::from(len) <= BUFFER_BYTES;
        // SAFETY: only we own our lent slots, and the bytes are within this one's buffer.
        (is_ours && fits)
            .then(|| unsafe { Fresh::full(slot, self.pool.mapping().start().add(address), len) })
    }
}

impl Drop for Allocator {
    fn drop(&mut self) {
        let own = self.own();
        for slot in &self.pool.memory.slots[own.buffers.clone()] {
            if slot.holders.load(Relaxed) == LENT {
                slot.holders.store(0, Relaxed);
                // SAFETY: lent slots are ours.
                unsafe { self.returns().push(slot, slot) };
            }
        }
        for &first in self.older.iter().chain([&self.newest]) {
            // SAFETY: the lists are ours, and we do not use them again.
            unsafe {
                if let Some(last) = walk(first).last() {
                    self.returns().push(first, last);
                }
            }
        }
        own.has_allocator.store(false, Release);
    }
}
