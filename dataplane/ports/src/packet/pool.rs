//! One mapping of equal buffers for all ports, in partitions that cannot starve each other.
#![allow(unsafe_code)]

use std::io;
use std::mem::ManuallyDrop;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::buffer::{Fresh, Home, Slot};
use super::mapping::Mapping;
use super::prefetch::prefetch;
use super::returns::Returns;
use super::size::BufferSize;

/// How many buffers ahead the cache is asked for.
const LOOK_AHEAD: usize = 12;

/// In place of a count of holders: the kernel has the buffer.
const LENT: u16 = u16::MAX;

pub struct Pool {
    /// Packets point into this without counting, so it is freed only if all are home.
    memory: ManuallyDrop<Memory>,
}

struct Memory {
    size: BufferSize,
    mapping: Mapping,
    slots: Vec<Slot>,
    partitions: Vec<Partition>,
    /// For each partition.
    homes: Vec<Home>,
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
    /// A pool with partitions of the given numbers of small buffers.
    pub fn new(sizes: &[usize]) -> io::Result<Arc<Self>> {
        Self::of_size(BufferSize::Small, sizes)
    }

    pub(crate) fn of_size(size: BufferSize, sizes: &[usize]) -> io::Result<Arc<Self>> {
        let total: usize = sizes.iter().sum();
        let len = (total.max(1) * size.bytes()).next_multiple_of(rustix::param::page_size());
        let mapping = Mapping::anonymous(len)?;
        let mut end = 0;
        let partition = |count| {
            end += count;
            Partition {
                buffers: end - count..end,
                has_allocator: AtomicBool::new(false),
            }
        };
        let partitions: Vec<_> = sizes.iter().map(partition).collect();
        // The slots stay put, because the vector has its full capacity.
        let mut slots = Vec::<Slot>::with_capacity(total);
        let home = |Partition { buffers, .. }: &Partition| Home {
            returns: Returns::full(buffers.len()),
            first_slot: slots.as_ptr().wrapping_add(buffers.start).addr(),
        };
        let homes: Vec<_> = partitions.iter().map(home).collect();
        for (partition, home) in partitions.iter().zip(&homes) {
            slots.extend(partition.buffers.clone().map(|_| Slot::new(home)));
        }
        let memory = ManuallyDrop::new(Memory {
            size,
            mapping,
            slots,
            partitions,
            homes,
        });
        Ok(Arc::new(Self { memory }))
    }

    /// Takes a partition's pages now, on the NUMA node of the calling thread.
    pub(crate) fn make_resident(&self, partition: usize) -> io::Result<()> {
        let buffers = &self.memory.partitions[partition].buffers;
        let bytes = self.buffer_size().bytes();
        (self.mapping()).make_resident(buffers.start * bytes..buffers.end * bytes)
    }

    /// The allocator of a partition. There is one at a time.
    pub fn allocator(self: &Arc<Self>, partition: usize) -> Allocator {
        let own = &self.memory.partitions[partition];
        assert!(!own.has_allocator.swap(true, Acquire), "partition in use");
        Allocator {
            pool: Arc::clone(self),
            partition,
            first: own.buffers.start,
            free: Vec::with_capacity(own.buffers.len()),
        }
    }

    #[inline]
    pub(crate) fn mapping(&self) -> &Mapping {
        &self.memory.mapping
    }

    #[inline(always)]
    pub(crate) fn buffer_size(&self) -> BufferSize {
        self.memory.size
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
        if self.memory.homes.iter().all(|home| home.returns.is_full()) {
            // SAFETY: every slot is home, so no packet points into the memory.
            unsafe { ManuallyDrop::drop(&mut self.memory) };
        }
    }
}

/// Takes buffers from one partition, the most recently freed first, as those are still in cache.
pub struct Allocator {
    pool: Arc<Pool>,
    partition: usize,
    /// The pool's number for the partition's buffer 0.
    first: usize,
    /// A stack of the partition's numbers.
    free: Vec<u32>,
}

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
        &self.pool.memory.homes[self.partition].returns
    }

    /// Puts the buffers that have come home first in line. Worth calling once a burst.
    #[inline]
    pub fn collect(&mut self) {
        (self.pool.memory.homes[self.partition].returns).pop_all(&mut self.free);
    }

    /// The pool's numbers for a free buffer, and for one that will soon be taken.
    #[inline(always)]
    fn pop(&mut self) -> Option<(usize, usize)> {
        if self.free.is_empty() {
            self.collect();
        }
        let number = self.free.pop()?;
        let soon = self
            .free
            .iter()
            .nth_back(LOOK_AHEAD)
            .map_or(number, |&soon| soon);
        prefetch(
            self.pool
                .memory
                .slots
                .as_ptr()
                .wrapping_add(self.first + soon as usize),
        );
        Some((self.first + number as usize, self.first + soon as usize))
    }

    #[inline(always)]
    pub(crate) fn take(&mut self) -> Option<Fresh> {
        let (number, soon) = self.pop()?;
        let size = self.pool.buffer_size();
        // Headers that are all one buffer apart would compete for the same few cache sets.
        let data = |number: usize| {
            (self.pool.mapping().start()).wrapping_add(number * size.bytes() + number % 4 * 64)
        };
        prefetch(data(soon));
        // SAFETY: the slot was free, and the offset leaves the capacity within its buffer.
        Some(unsafe {
            Fresh::empty(
                &self.pool.memory.slots[number],
                data(number),
                size.capacity(),
            )
        })
    }

    /// The address of a buffer for the kernel to receive into.
    ///
    /// # Safety
    /// Dropping the allocator takes the buffer back, so the kernel must be unable to write it by then.
    #[inline]
    pub(crate) unsafe fn lend(&mut self) -> Option<u64> {
        let (number, _) = self.pop()?;
        self.pool.memory.slots[number].holders.store(LENT, Relaxed);
        Some((number * self.pool.buffer_size().bytes()) as u64)
    }

    /// Asks the cache for a packet at this address, and for what is known of its buffer.
    #[inline]
    pub(crate) fn prefetch(&self, address: u64) {
        let Memory {
            size,
            mapping,
            slots,
            ..
        } = &*self.pool.memory;
        prefetch(mapping.start().wrapping_add(address as usize));
        prefetch(slots.as_ptr().wrapping_add(size.locate(address as usize).0));
    }

    /// Takes back a lent buffer in which the kernel has put `len` bytes at `address`.
    ///
    /// # Safety
    /// The kernel has handed the buffer back.
    #[inline]
    pub(crate) unsafe fn redeem(&mut self, address: u64, len: u32) -> Option<Fresh> {
        let (address, len) = (usize::try_from(address).ok()?, u16::try_from(len).ok()?);
        let (index, offset) = self.pool.buffer_size().locate(address);
        let slot = self.pool.memory.slots.get(index)?;
        let is_ours = self.own().buffers.contains(&index) && slot.holders.load(Relaxed) == LENT;
        let fits = offset + usize::from(len) <= self.pool.buffer_size().bytes();
        // SAFETY: only we own our lent slots, and the bytes are within this one's buffer.
        (is_ours && fits)
            .then(|| unsafe { Fresh::full(slot, self.pool.mapping().start().add(address), len) })
    }
}

impl Drop for Allocator {
    fn drop(&mut self) {
        for (slot, number) in self.pool.memory.slots[self.own().buffers.clone()]
            .iter()
            .zip(0..)
        {
            if slot.holders.load(Relaxed) == LENT {
                slot.holders.store(0, Relaxed);
                self.free.push(number);
            }
        }
        if !self.free.is_empty() {
            // SAFETY: we keep the pool alive.
            unsafe { Returns::push(self.returns(), self.free.iter().copied()) };
        }
        self.own().has_allocator.store(false, Release);
    }
}
