//! One input's VOQs: the one place where a packet is admitted, and where grants take packets off.

use std::sync::Arc;

use optiq_control::bits::{members, ones};
use optiq_control::{
    Cells, Circuit, DemandWriter, Grant, Model, PortId, Timing, VoqLimits, ends_around,
};
use prefetch_index::prefetch_index;

use super::buffers::Buffers;
use super::chunks::Chunks;
use super::run::{Progress, Run};
use super::store::{Chunk, Place, Store};
use crate::descriptor::{Descriptor, PacketMemory, discard};
use crate::drops::DropReason;
use crate::line::{Copies, Entry};
use crate::observer::Observer;
use crate::sizing::Sizing;
use crate::stats::RowCounters;

/// How many places ahead of those being taken the cache is asked for.
const PLACES_AHEAD: u32 = 64;
/// For how many of a batch's packets it is asked for the ends of their VOQs.
const PACKETS_AHEAD: usize = 128;

/// The packets that have cells without a grant.
#[derive(Clone, Copy, Default)]
pub(super) struct Voq {
    waiting: Cells,
    packets: u32,
    head: Place,
    /// Vacant.
    tail: Place,
    /// The cells of the first packet that earlier grants have brought across.
    across: u32,
    /// The packets that have crossed since the last [`Row::end_frame`].
    crossed: u32,
    /// The cells granted since the start.
    carried: Cells,
}

pub(crate) struct Row {
    pub limits: VoqLimits,
    input: PortId,
    timing: Timing,
    voqs: Box<[Voq]>,
    /// A bit for each VOQ that has had packets since the last [`Row::end_frame`].
    in_use: Box<[u64]>,
    store: Arc<Store>,
    chunks: Chunks,
    buffers: Buffers,
    counters: Arc<RowCounters>,
}

impl Row {
    pub fn new(
        input: PortId,
        model: &Model,
        sizing: &Sizing,
        store: Arc<Store>,
        progress: Arc<[Progress]>,
        counters: Arc<RowCounters>,
    ) -> Self {
        let voq = |output| {
            let start = store.start_of(Chunk(output));
            Voq {
                head: start,
                tail: start,
                ..Voq::default()
            }
        };
        Self {
            limits: model.limits,
            input,
            timing: model.timing,
            voqs: (0..model.ports as u32).map(voq).collect(),
            in_use: vec![0; model.ports.div_ceil(64)].into(),
            store,
            chunks: Chunks::new(sizing, progress),
            buffers: Buffers::new(sizing, model.ports),
            counters,
        }
    }

    pub fn input(&self) -> PortId {
        self.input
    }

    pub fn begin_frame(&mut self, frame: u64) {
        self.buffers.release(self.timing.frame_start(frame));
        self.chunks.reclaim();
    }

    /// Asks the cache for the places where these packets will go.
    #[inline]
    pub fn prefetch(&self, entries: &[Entry]) {
        let mut rest = &entries[..entries.len().min(PACKETS_AHEAD)];
        (0..rest.len().min(self.voqs.len())).for_each(|output| prefetch_index(&self.voqs, output));
        while let Some(&Entry {
            copies: Copies::One(output, run),
            ..
        }) = rest.first()
        {
            self.store.prefetch(self.voqs[output.index()].tail, 1);
            rest = rest.get(run.into()..).unwrap_or_default();
        }
    }

    /// Queues or drops packets for one output, which must come in the order of their arrivals.
    /// Returns how many, and the cells queued. It stops early if an output is behind with reading
    /// descriptors, and the rest must then be offered again.
    #[inline(always)]
    pub fn admit(
        &mut self,
        entries: &[Entry],
        output: PortId,
        context: &mut (impl Observer + PacketMemory),
    ) -> (usize, Cells) {
        let (store, voq) = (&*self.store, &mut self.voqs[output.index()]);
        let (mut rest, waiting_before) = (entries, voq.waiting);
        while let [Entry { packet: first, .. }, others @ ..] = rest {
            let share = self.buffers.share(output, first.arrival);
            let stretch = store.stretch(voq.tail);
            let (count, waiting) = stretch.fill(
                &rest[..share.min(rest.len())],
                voq.waiting,
                self.limits.drop_above,
            );
            if count == 0 {
                let is_full = voq.waiting + Cells(first.cells.into()) > self.limits.drop_above;
                let reason = if is_full {
                    DropReason::VoqFull
                } else {
                    DropReason::NoBuffer
                };
                discard(
                    (first.record(self.input, output), first.handle),
                    reason,
                    &self.counters.dropped,
                    context,
                );
                rest = others;
                continue;
            }
            voq.tail = if count < stretch.len() {
                voq.tail.plus(count)
            } else if let Some(next) = extend(store, &mut self.chunks, voq.tail) {
                next
            } else {
                break;
            };
            let queued;
            (queued, rest) = rest.split_at(count);
            if let Some(threshold) = self
                .limits
                .mark_above
                .filter(|&threshold| waiting > threshold)
            {
                self.counters
                    .ecn_marked
                    .add(mark(queued, voq.waiting, threshold, context));
            }
            (voq.waiting, voq.packets) = (waiting, voq.packets + count as u32);
            self.buffers.take(output, count as u32);
            self.in_use[output.index() / 64] |= 1 << (output.index() % 64);
        }
        (entries.len() - rest.len(), voq.waiting - waiting_before)
    }

    /// Whether cells wait. Exact from the end of a frame until the next grant.
    #[inline]
    pub fn is_backlogged(&self) -> bool {
        self.in_use.iter().any(|&word| word != 0)
    }

    pub fn write_demand(&self, demand: &mut DemandWriter) {
        members(self.in_use.iter().copied()).for_each(|output| {
            let circuit = Circuit::between(self.input.index(), output);
            demand.push(circuit, self.voqs[output].waiting);
        });
    }

    /// Asks the cache for what a grant will need.
    #[inline]
    pub fn prefetch_voq(&self, output: PortId) {
        prefetch_index(&self.voqs, output.index());
    }

    /// The size of the first packet of a VOQ that has one.
    pub fn first_packet(&self, output: PortId) -> Cells {
        Cells(self.store.read(self.voqs[output.index()].head).cells.into())
    }

    /// Its cells that have not crossed.
    pub fn rest_of_first(&self, output: PortId) -> Cells {
        self.first_packet(output) - Cells(self.voqs[output.index()].across.into())
    }

    /// The nearest grants, down and up, that end with a packet. So many cells must wait.
    pub fn ends_around(&self, output: PortId, cells: Cells) -> (Cells, Cells) {
        let voq = &self.voqs[output.index()];
        let places = std::iter::successors(Some(voq.head), |&it| Some(self.store.after(it, 1)));
        let lengths = places.map(|place| Cells(self.store.read(place).cells.into()));
        ends_around(lengths, Cells(voq.across.into()), cells)
    }

    /// Takes a grant's cells off its VOQ. The packets that it completes, if any, become the
    /// output's run of this number.
    #[inline]
    pub fn grant(&mut self, grant: &Grant, number: u64) -> Option<Run> {
        let (output, store) = (grant.circuit.output, &*self.store);
        let voq = &mut self.voqs[output.index()];
        let (first, across) = (voq.head, Cells(voq.across.into()));
        voq.waiting -= grant.cells;
        // Only a grant that leaves some cells has to look for the packets' boundaries.
        let (packets, rest) = match voq.waiting {
            Cells(0) => (voq.packets, 0),
            _ => whole_packets(store, first, across + grant.cells),
        };
        (voq.packets, voq.across, voq.crossed) =
            (voq.packets - packets, rest, voq.crossed + packets);
        let mut left = packets;
        while left >= store.left_in_chunk(voq.head) {
            left -= store.left_in_chunk(voq.head);
            self.chunks.retire(store.chunk_of(voq.head), output, number);
            voq.head = store.after(voq.head, store.left_in_chunk(voq.head));
        }
        voq.head = store.after(voq.head, left);
        voq.carried += grant.cells;
        (packets > 0).then(|| Run {
            input: self.input,
            first,
            packets,
            path: grant.path,
            pace: grant.pace(across, &self.timing),
        })
    }

    /// Accounts for the grants since the last call, whose cells cross in this frame.
    pub fn end_frame(&mut self, frame: u64) {
        let start = self.timing.frame_start(frame);
        for (index, word) in self.in_use.iter_mut().enumerate() {
            ones(*word).for_each(|bit| {
                let output = 64 * index + bit;
                let voq = &mut self.voqs[output];
                if voq.crossed > 0 {
                    let crossed = std::mem::take(&mut voq.crossed);
                    self.buffers.cross(PortId(output as u16), crossed, start);
                }
                self.counters.voqs[output].carried.set(voq.carried.0);
                self.counters.voqs[output].waiting.set(voq.waiting.0);
                *word &= !(u64::from(voq.packets == 0) << bit);
            });
        }
    }

    /// Gives `take` the packets that have not crossed, once the switch has stopped.
    pub fn abandon(mut self, mut take: impl FnMut(&Descriptor, PortId)) {
        self.end_frame(0);
        for (voq, output) in self.voqs.iter().zip(0..) {
            let mut place = voq.head;
            for _ in 0..voq.packets {
                take(&self.store.read(place), PortId(output));
                place = self.store.after(place, 1);
            }
        }
    }
}

/// Marks those of the packets just queued that found more than `threshold` waiting, and counts them.
#[inline(never)]
fn mark(
    queued: &[Entry],
    mut waiting: Cells,
    threshold: Cells,
    memory: &mut impl PacketMemory,
) -> u64 {
    let mut marked = 0;
    for Entry { packet, .. } in queued {
        marked += u64::from(waiting > threshold && memory.mark(packet.handle));
        waiting += Cells(packet.cells.into());
    }
    marked
}

/// Links a chunk behind that of this place, and returns its start, if there is one to be had.
#[inline(never)]
fn extend(store: &Store, chunks: &mut Chunks, last: Place) -> Option<Place> {
    let next = chunks.take()?;
    store.link(store.chunk_of(last), next);
    let len = store.left_in_chunk(store.start_of(next));
    if let Some(upcoming) =
        chunks.upcoming((PLACES_AHEAD >> len.ilog2()).saturating_sub(1) as usize)
    {
        store.prefetch(store.start_of(upcoming), len);
    }
    Some(store.start_of(next))
}

/// How many packets from `place` on these cells make up, and the cells left over. More must wait.
#[inline]
fn whole_packets(store: &Store, mut place: Place, Cells(mut cells): Cells) -> (u32, u32) {
    let mut packets = 0;
    while let Some(rest) = cells.checked_sub(store.read(place).cells.into()) {
        (cells, packets, place) = (rest, packets + 1, store.after(place, 1));
    }
    (packets, cells as u32)
}
