//! A batch scheduler in a network: demand is summed by node, and the schedule laid over the uplinks.

use fixedbitset::FixedBitSet;
use optiq_config::Release;

use super::laying::{Piece, lay};
use crate::nodes::queue::{Packet, PacketId, Packets, Queue};
use crate::nodes::shape::NetworkShape;
use crate::schedulers::BatchScheduler;
use crate::{
    Cells, Circuit, Demand, Entry, Model, Plan, Planner, SchedulerFault, Slot, Tick, Timing,
    ends_around,
};

/// The cells of one pair of nodes that cross back to back on one uplink.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Run {
    circuit: Circuit,
    start: Tick,
    uplink: usize,
    cells: Cells,
}

/// The packets that wait, by node and destination.
struct Waiting {
    nodes: usize,
    queues: Box<[Queue]>,
    /// The cells of each queue's first packet that earlier frames have brought across.
    across: Box<[Cells]>,
    in_use: FixedBitSet,
}

pub(super) struct Batches {
    planner: Planner,
    delay: Cells,
    shape: NetworkShape,
    timing: Timing,
    release: Release,
    waiting: Waiting,
    demand: Demand,
    pieces: Vec<Piece>,
    runs: Vec<Run>,
    /// The packets that the frame completes: when, and their order.
    crossing: Vec<(Tick, u64, PacketId)>,
    /// How many have crossed since the start.
    crossed: u64,
}

/// What a frame carries.
pub struct Planned<'a> {
    /// By node.
    pub demand: &'a Demand,
    /// As on a single uplink.
    pub plan: Plan<'a>,
}

impl Waiting {
    fn pair(&self, circuit: Circuit) -> usize {
        circuit.input.index() * self.nodes + circuit.output.index()
    }
}

impl crate::Packets for (&Waiting, &Packets) {
    fn first(&self, circuit: Circuit) -> Cells {
        let (waiting, packets) = self;
        let mut lengths = waiting.queues[waiting.pair(circuit)].lengths(packets);
        lengths.next().unwrap_or_default()
    }

    fn ends_around(&self, Entry { circuit, cells }: Entry) -> (Cells, Cells) {
        let ((waiting, packets), pair) = (self, self.0.pair(circuit));
        ends_around(
            waiting.queues[pair].lengths(packets),
            waiting.across[pair],
            cells,
        )
    }
}

impl Batches {
    /// It allocates nothing until a frame carries more than `room` packets.
    pub fn new(
        model: &Model,
        shape: NetworkShape,
        scheduler: &BatchScheduler,
        room: usize,
    ) -> Self {
        let NetworkShape { nodes, uplinks, .. } = shape;
        let (configurations, circuits) = scheduler.empty_schedule(nodes).capacity();
        Self {
            planner: Planner::new(&model.of_nodes(), scheduler),
            delay: model.delay,
            shape,
            timing: model.timing,
            release: model.release,
            waiting: Waiting {
                nodes,
                queues: Queue::many(nodes * nodes),
                across: vec![Cells(0); nodes * nodes].into(),
                in_use: FixedBitSet::with_capacity(nodes * nodes),
            },
            demand: Demand::with_room(nodes),
            pieces: Vec::with_capacity(configurations + uplinks),
            runs: Vec::with_capacity(circuits + uplinks * nodes),
            crossing: Vec::with_capacity(room),
            crossed: 0,
        }
    }

    /// A packet's queue, and the cells in it that have crossed already.
    pub fn route(&mut self, packet: &Packet) -> (&mut Queue, Cells) {
        let ((node, destination), waiting) = (packet.ends(), &mut self.waiting);
        let pair = node * waiting.nodes + destination;
        waiting.in_use.insert(pair);
        (&mut waiting.queues[pair], waiting.across[pair])
    }

    pub fn queues(&mut self) -> &mut [Queue] {
        &mut self.waiting.queues
    }

    pub fn has_packets(&self) -> bool {
        !self.waiting.in_use.is_clear()
    }

    /// Plans the crossing, during `frame`, of all that waits. `carry` hears of the cells on each
    /// uplink, and `at_peer` of when each packet that is completed reaches its peer.
    pub fn plan(
        &mut self,
        frame: u64,
        packets: &mut Packets,
        mut carry: impl FnMut(usize, Cells),
        mut at_peer: impl FnMut(PacketId, Slot),
    ) -> Result<Option<Planned<'_>>, SchedulerFault> {
        let (shape, timing) = (&self.shape, &self.timing);
        let waiting = &mut self.waiting;
        self.demand.clear();
        for pair in waiting.in_use.ones() {
            let circuit = Circuit::between(pair / waiting.nodes, pair % waiting.nodes);
            (self.demand).push(circuit, waiting.queues[pair].cells - waiting.across[pair]);
        }
        if self.demand.entries().is_empty() {
            return Ok(None);
        }
        let plan = (self.planner).plan(frame, &self.demand, &(&*waiting, &*packets))?;
        lay(plan.schedule, self.delay, shape.uplinks, &mut self.pieces);
        self.runs.clear();
        for grant in plan.grants {
            let first = self
                .pieces
                .partition_point(|piece| piece.unlaid < grant.tick);
            let (mut pieces, mut left) = (self.pieces[first..].iter(), grant.cells);
            while let Some(piece) = pieces.next().filter(|_| left > Cells(0)) {
                let cells = left.min(piece.hold);
                self.runs.push(Run {
                    circuit: grant.circuit,
                    start: piece.start,
                    uplink: piece.uplink,
                    cells,
                });
                left -= cells;
            }
        }
        self.runs.sort_unstable();
        for runs in self.runs.chunk_by(|a, b| a.circuit == b.circuit) {
            let pair = waiting.pair(runs[0].circuit);
            let (queue, across) = (&mut waiting.queues[pair], &mut waiting.across[pair]);
            // Runs on two uplinks may overlap. A packet is across once all cells up to its last are.
            let mut earlier_end = Tick(0);
            for run in runs {
                carry(
                    run.circuit.input.index() * shape.uplinks + run.uplink,
                    run.cells,
                );
                *across += run.cells;
                while let Some(id) = queue.pop_if(packets, |cells| cells <= *across) {
                    *across -= packets[id].cells();
                    let tick = earlier_end.max(run.start + (run.cells - *across));
                    self.crossing.push((tick, packets[id].order, id));
                }
                earlier_end = earlier_end.max(run.start + run.cells);
            }
            waiting.in_use.set(pair, queue.head().is_some());
        }
        // They reach an output in the order in which they cross, even if released all at once.
        self.crossing.sort_unstable();
        for (across, _, id) in self.crossing.drain(..) {
            let into_frame = match self.release {
                Release::Phased => shape.at_peer(Tick(0), timing) + timing.frame,
                Release::Eager => shape.at_peer(across, timing),
            };
            let packet = &mut packets[id];
            self.crossed += 1;
            (packet.node, packet.hops) = (packet.destination, packet.hops + 1);
            packet.order = self.crossed;
            at_peer(id, Slot(timing.frame_start(frame).0 + into_frame.0));
        }
        let demand = &self.demand;
        Ok(Some(Planned { demand, plan }))
    }
}
