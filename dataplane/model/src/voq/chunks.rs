//! The chunks of a store that are in no VOQ. They decide when a packet is admitted, never whether.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::Arc;

use optiq_control::PortId;

use super::run::Progress;
use super::store::Chunk;
use crate::sizing::Sizing;

/// A chunk whose packets are all granted, and which its output may still be reading.
#[derive(Clone, Copy, Default)]
struct Retired {
    chunk: Chunk,
    output: PortId,
    last_run: u64,
}

pub(super) struct Chunks {
    /// A stack, since the chunk that was freed last is likely still in the cache.
    free: Vec<Chunk>,
    unused: Range<u32>,
    retired: VecDeque<Retired>,
    progress: Arc<[Progress]>,
}

impl Chunks {
    /// The chunk of each output's number is its VOQ's first.
    pub fn new(sizing: &Sizing, progress: Arc<[Progress]>) -> Self {
        Self {
            free: sizing.queue(sizing.chunks).into(),
            unused: progress.len() as u32..sizing.chunks as u32,
            retired: sizing.queue(sizing.chunks),
            progress,
        }
    }

    pub fn bytes(sizing: &Sizing) -> usize {
        sizing.chunks * (size_of::<Chunk>() + size_of::<Retired>())
    }

    /// `None` while an output is behind, and that output is told so.
    #[inline]
    pub fn take(&mut self) -> Option<Chunk> {
        self.free.pop().or_else(|| self.take_reclaimed_or_unused())
    }

    /// The chunk that will be taken after so many others, as things stand.
    #[inline]
    pub fn upcoming(&self, others: usize) -> Option<Chunk> {
        self.free.iter().nth_back(others).copied()
    }

    #[inline(never)]
    fn take_reclaimed_or_unused(&mut self) -> Option<Chunk> {
        self.reclaim();
        let chunk = self.free.pop().or_else(|| self.unused.next().map(Chunk));
        if let (None, Some(oldest)) = (chunk, self.retired.front()) {
            self.progress[oldest.output.index()].wait_for(oldest.last_run);
        }
        chunk
    }

    #[inline]
    pub fn retire(&mut self, chunk: Chunk, output: PortId, last_run: u64) {
        self.retired.push_back(Retired {
            chunk,
            output,
            last_run,
        });
    }

    /// Frees the chunks that the outputs are done with.
    pub fn reclaim(&mut self) {
        let is_read = |it: &mut Retired| self.progress[it.output.index()].finished() >= it.last_run;
        while let Some(retired) = self.retired.pop_front_if(is_read) {
            self.free.push(retired.chunk);
        }
    }
}
