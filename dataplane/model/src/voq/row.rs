//! One input's VOQs: the one place where a packet is admitted, and where grants take packets off.

use std::sync::Arc;

use optiq_control::{Cells, Circuit, DemandWriter, Grant, Model, PortId, Timing, VoqLimits};

use super::buffers::Buffers;
use super::chunks::Chunks;
use super::run::{Progress, Run};
use super::store::{Chunk, Place, Store};
use crate::descriptor::{Descriptor, PacketMemory, discard};
use crate::drops::DropReason;
use crate::observer::Observer;
use crate::sizing::Sizing;
use crate::stats::RowCounters;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Admission {
    Queued,
    Dropped,
    /// An output is behind with reading descriptors. The packet must be offered again.
    NoRoomYet,
}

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

fn ones(words: &[u64]) -> impl Iterator<Item = usize> {
    words.iter().enumerate().flat_map(|(index, &word)| {
        let rests = std::iter::successors(Some(word), |&rest| Some(rest & rest.wrapping_sub(1)));
        (rests.take_while(|&rest| rest != 0))
            .map(move |rest| 64 * index + rest.trailing_zeros() as usize)
    })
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

    /// Packets must come in the order of their arrivals.
    #[inline(always)]
    pub fn admit(
        &mut self,
        packet: &Descriptor,
        output: PortId,
        context: &mut (impl Observer + PacketMemory),
    ) -> Admission {
        let (voq, store) = (&mut self.voqs[output.index()], &*self.store);
        let (waiting, tail) = (voq.waiting, voq.tail);
        let with_it = waiting + Cells(packet.cells.into());
        if with_it > self.limits.drop_above {
            return self.refuse(packet, output, DropReason::VoqFull, context);
        }
        if !self.buffers.has_one_for(output, packet.arrival) {
            return self.refuse(packet, output, DropReason::NoBuffer, context);
        }
        if store.left_in_chunk(tail) == 1 {
            let Some(next) = self.chunks.take() else {
                return Admission::NoRoomYet;
            };
            store.link(store.chunk_of(tail), next);
        }
        self.buffers.take(output);
        (voq.waiting, voq.packets, voq.tail) = (with_it, voq.packets + 1, store.after(tail, 1));
        self.in_use[output.index() / 64] |= 1 << (output.index() % 64);
        store.write(tail, packet);
        if self.limits.mark_above.is_some_and(|limit| waiting > limit)
            && context.mark(packet.handle)
        {
            self.counters.ecn_marked.add(1);
        }
        Admission::Queued
    }

    #[cold]
    fn refuse(
        &self,
        packet: &Descriptor,
        output: PortId,
        reason: DropReason,
        context: &mut (impl Observer + PacketMemory),
    ) -> Admission {
        let copy = (packet.record(self.input, output), packet.handle);
        discard(copy, reason, &self.counters.dropped, context);
        Admission::Dropped
    }

    /// Whether cells wait. Exact from the end of a frame until the next grant.
    #[inline]
    pub fn is_backlogged(&self) -> bool {
        self.in_use.iter().any(|&word| word != 0)
    }

    pub fn write_demand(&self, demand: &mut DemandWriter) {
        ones(&self.in_use).for_each(|output| {
            let circuit = Circuit::between(self.input.index(), output);
            demand.push(circuit, self.voqs[output].waiting);
        });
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
        self.counters.voqs[output.index()]
            .carried
            .add(grant.cells.0);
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
            ones(&[*word]).for_each(|bit| {
                let output = 64 * index + bit;
                let voq = &mut self.voqs[output];
                if voq.crossed > 0 {
                    let crossed = std::mem::take(&mut voq.crossed);
                    self.buffers.cross(PortId(output as u16), crossed, start);
                }
                self.counters.voqs[output].waiting.set(voq.waiting.0);
                *word &= !(u64::from(voq.packets == 0) << bit);
            });
        }
    }

    /// Gives `take` the packets that have not crossed, once the switch has stopped.
    pub fn abandon(self, mut take: impl FnMut(&Descriptor, PortId)) {
        for (voq, output) in self.voqs.iter().zip(0..) {
            let mut place = voq.head;
            for _ in 0..voq.packets {
                take(&self.store.read(place), PortId(output));
                place = self.store.after(place, 1);
            }
        }
    }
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
