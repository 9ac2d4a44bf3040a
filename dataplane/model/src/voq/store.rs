//! The descriptors of one input's VOQs, in chunks that are linked into a list for each VOQ.
//!
//! A ring for each VOQ would need the memory of the longest queue N² times over. The words are
//! atomic only so that threads may share them: every access is a plain load or store, and the
//! hand-overs put them in order.

use std::sync::atomic::Ordering::Relaxed;

use optiq_control::{Cells, Slot};
use prefetch_index::prefetch_index;

use crate::descriptor::{Descriptor, Handle};
use crate::line::Entry;
use crate::sizing::Sizing;
use crate::sync::{AtomicU32, AtomicU64, zeros};

/// The words of a descriptor without its id, which only the log needs.
const WORDS: usize = 4;
const LEAST_PAGE: usize = 4096;
const CACHE_LINE: usize = 64;
const WORDS_A_LINE: usize = CACHE_LINE / size_of::<u64>();

/// The place of a descriptor in its store.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Place(u32);

impl Place {
    pub fn index(self) -> usize {
        self.0 as usize
    }

    /// A later place of the same chunk.
    #[inline(always)]
    pub fn plus(self, count: usize) -> Self {
        Self(self.0 + count as u32)
    }
}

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

    /// Takes its pages now, so that no packet waits for one. It changes no word.
    pub fn make_resident(&self) {
        for words in [&self.words, &self.ids] {
            for word in words.iter().step_by(LEAST_PAGE / size_of::<u64>()) {
                let _ = word.compare_exchange(0, 0, Relaxed, Relaxed);
            }
        }
        for link in self.links.iter().step_by(LEAST_PAGE / size_of::<u32>()) {
            let _ = link.compare_exchange(0, 0, Relaxed, Relaxed);
        }
    }

    /// The places from this one to the end of its chunk.
    #[inline(always)]
    pub fn stretch(&self, place: Place) -> Stretch<'_> {
        let (first, len) = (place.0 as usize, self.left_in_chunk(place) as usize);
        Stretch {
            words: self.words[self.start + first * WORDS..][..len * WORDS]
                .as_chunks()
                .0,
            ids: self.ids.get(first..).unwrap_or_default(),
        }
    }

    #[inline(always)]
    pub fn read(&self, place: Place) -> Descriptor {
        self.stretch(place).read(0)
    }

    /// Asks the cache for up to so many places of one chunk.
    #[inline(always)]
    pub fn prefetch(&self, place: Place, count: u32) {
        let first = self.start + place.0 as usize * WORDS;
        let last =
            first + (count.min(self.left_in_chunk(place)) as usize).saturating_sub(1) * WORDS;
        let mut word = first;
        while word < last {
            prefetch_index(&self.words, word);
            word += WORDS_A_LINE;
        }
        prefetch_index(&self.words, last);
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

/// Places that lie side by side.
#[derive(Clone, Copy)]
pub(crate) struct Stretch<'a> {
    words: &'a [[AtomicU64; WORDS]],
    ids: &'a [AtomicU64],
}

impl Stretch<'_> {
    #[inline(always)]
    pub fn len(&self) -> usize {
        self.words.len()
    }

    /// Writes packets from its start, for as long as they bring `waiting` to at most `limit`.
    /// Returns how many, and what then waits.
    #[inline(always)]
    pub(super) fn fill(
        &self,
        entries: &[Entry],
        mut waiting: Cells,
        limit: Cells,
    ) -> (usize, Cells) {
        let mut count = 0;
        for ([handle, received_ns, arrival, size], &Entry { packet, .. }) in
            self.words.iter().zip(entries)
        {
            let with_it = waiting + Cells(packet.cells.into());
            if with_it > limit {
                break;
            }
            handle.store(packet.handle.0, Relaxed);
            received_ns.store(packet.received_ns, Relaxed);
            arrival.store(packet.arrival.0, Relaxed);
            size.store(
                u64::from(packet.cells) << 32 | u64::from(packet.bytes),
                Relaxed,
            );
            (count, waiting) = (count + 1, with_it);
        }
        for (id, entry) in self.ids.iter().zip(&entries[..count]) {
            id.store(entry.packet.id, Relaxed);
        }
        (count, waiting)
    }

    #[inline(always)]
    pub fn first(self, count: usize) -> Self {
        Self {
            words: &self.words[..count],
            ..self
        }
    }

    /// Where ids are not kept, the handle stands for the id.
    #[inline(always)]
    pub fn read(&self, index: usize) -> Descriptor {
        let words @ [handle, ..] = &self.words[index];
        Descriptor {
            id: self.ids.get(index).unwrap_or(handle).load(Relaxed),
            ..read_for_timing(words)
        }
    }

    /// Its packets without their ids, which only the log needs.
    #[inline(always)]
    pub fn for_timing(&self) -> impl Iterator<Item = Descriptor> {
        self.words.iter().map(read_for_timing)
    }
}

#[inline(always)]
fn read_for_timing([handle, received_ns, arrival, size]: &[AtomicU64; WORDS]) -> Descriptor {
    let size = size.load(Relaxed);
    Descriptor {
        handle: Handle(handle.load(Relaxed)),
        received_ns: received_ns.load(Relaxed),
        arrival: Slot(arrival.load(Relaxed)),
        bytes: size as u32,
        cells: (size >> 32) as u32,
        ..Descriptor::NONE
    }
}
