//! The descriptors of one input's VOQs, in chunks that are linked into a list for each VOQ.
//!
//! A ring for each VOQ would need the memory of the longest queue N² times over. The words are
//! atomic only so that threads may share them: every access is a plain load or store, and the
//! hand-overs put them in order.

use std::sync::atomic::Ordering::Relaxed;

use optiq_control::Slot;

use crate::descriptor::{Descriptor, Handle};
use crate::sizing::Sizing;
use crate::sync::{AtomicU32, AtomicU64, zeros};

/// The words of a descriptor without its id, which only the log needs.
const WORDS: usize = 4;
const CACHE_LINE: usize = 64;
const WORDS_A_LINE: usize = CACHE_LINE / size_of::<u64>();

/// The place of a descriptor in its store.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Place(u32);

/// A number of places side by side, which is a power of two.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Chunk(pub u32);

pub(crate) struct Store {
    words: Box<[AtomicU64]>,
    /// The first word that starts a cache line.
    start: usize,
    /// Empty if ids are not kept.
    ids: Box<[AtomicU64]>,
    /// For each chunk that is full, the next of its VOQ.
    links: Box<[AtomicU32]>,
    chunk_bits: u32,
}

impl Store {
    pub fn new(sizing: &Sizing) -> Self {
        let words: Box<[AtomicU64]> = zeros(sizing.places() * WORDS + WORDS_A_LINE);
        Self {
            start: words.as_ptr().addr().wrapping_neg() % CACHE_LINE / size_of::<u64>(),
            words,
            ids: zeros(if sizing.keeps_ids { sizing.places() } else { 0 }),
            links: zeros(sizing.chunks),
            chunk_bits: sizing.chunk_len.ilog2(),
        }
    }

    pub(super) fn bytes(sizing: &Sizing) -> usize {
        let words = WORDS + usize::from(sizing.keeps_ids);
        sizing.places() * words * size_of::<u64>() + sizing.chunks * size_of::<u32>()
    }

    /// Writes all of a store that is still empty, so that no packet waits for a page.
    pub fn make_resident(&self) {
        (self.words.iter().chain(&self.ids)).for_each(|word| word.store(0, Relaxed));
        self.links.iter().for_each(|link| link.store(0, Relaxed));
    }

    #[inline(always)]
    fn words(&self, Place(place): Place) -> &[AtomicU64; WORDS] {
        let first = self.start + place as usize * WORDS;
        (self.words[first..first + WORDS].first_chunk()).expect("the range is that long")
    }

    #[inline(always)]
    pub(super) fn write(&self, place: Place, packet: &Descriptor) {
        let [handle, received_ns, arrival, size] = self.words(place);
        handle.store(packet.handle.0, Relaxed);
        received_ns.store(packet.received_ns, Relaxed);
        arrival.store(packet.arrival.0, Relaxed);
        size.store(
            u64::from(packet.cells) << 32 | u64::from(packet.bytes),
            Relaxed,
        );
        if let Some(id) = self.ids.get(place.0 as usize) {
            id.store(packet.id, Relaxed);
        }
    }

    /// Where ids are not kept, the handle stands for the id.
    #[inline(always)]
    pub fn read(&self, place: Place) -> Descriptor {
        let [handle, received_ns, arrival, size] = self.words(place);
        let (id, size) = (self.ids.get(place.0 as usize), size.load(Relaxed));
        Descriptor {
            handle: Handle(handle.load(Relaxed)),
            id: id.unwrap_or(handle).load(Relaxed),
            received_ns: received_ns.load(Relaxed),
            arrival: Slot(arrival.load(Relaxed)),
            bytes: size as u32,
            cells: (size >> 32) as u32,
        }
    }

    #[inline(always)]
    pub(super) fn start_of(&self, chunk: Chunk) -> Place {
        Place(chunk.0 << self.chunk_bits)
    }

    #[inline(always)]
    pub(super) fn chunk_of(&self, place: Place) -> Chunk {
        Chunk(place.0 >> self.chunk_bits)
    }

    /// The places from this one to the end of its chunk.
    #[inline(always)]
    pub(super) fn left_in_chunk(&self, place: Place) -> u32 {
        let len = 1 << self.chunk_bits;
        len - (place.0 & (len - 1))
    }

    #[inline(always)]
    pub(super) fn link(&self, full: Chunk, next: Chunk) {
        self.links[full.0 as usize].store(next.0, Relaxed);
    }

    /// The place so many further on in its VOQ, which is at most the start of the next chunk.
    #[inline(always)]
    pub fn after(&self, place: Place, count: u32) -> Place {
        if count < self.left_in_chunk(place) {
            return Place(place.0 + count);
        }
        self.start_of(Chunk(
            self.links[self.chunk_of(place).0 as usize].load(Relaxed),
        ))
    }
}
