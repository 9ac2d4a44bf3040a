//! Control's side of the VOQs and outputs: takes granted cells off the rows, and posts the runs.

use std::collections::VecDeque;
use std::sync::Arc;

use optiq_control::{Cells, Circuit, Entry, Grant, Packets, PortId};

use crate::stats::FabricCounters;
use crate::sync::Producer;
use crate::voq::{Progress, Row, Run};

/// The least room for runs that find their ring full.
const LEAST_OVERFLOW: usize = 1024;

/// How many grants ahead the cache is asked for.
const GRANTS_AHEAD: usize = 16;

struct Outlet {
    ring: Producer<Run>,
    /// The number of the last run for this output.
    runs: u64,
}

pub(crate) struct Outbox {
    /// Each input's row, while control has it. A network has none.
    pub(super) rows: Vec<Option<Box<Row>>>,
    pub(super) counters: Arc<FabricCounters>,
    /// Whether any cells were granted in this frame.
    pub(super) has_granted: bool,
    outlets: Vec<Outlet>,
    progress: Arc<[Progress]>,
    /// Runs that found their output's ring full, and all that came after them.
    overflow: VecDeque<(PortId, Run)>,
}

impl Outbox {
    pub fn new(
        rows: Vec<Option<Box<Row>>>,
        rings: Vec<Producer<Run>>,
        progress: Arc<[Progress]>,
        counters: Arc<FabricCounters>,
    ) -> Self {
        let voqs = rows.iter().flatten().count().pow(2);
        Self {
            overflow: VecDeque::with_capacity(voqs.max(LEAST_OVERFLOW)),
            rows,
            counters,
            has_granted: false,
            outlets: rings
                .into_iter()
                .map(|ring| Outlet { ring, runs: 0 })
                .collect(),
            progress,
        }
    }

    #[inline]
    pub(super) fn row(&mut self, input: PortId) -> &mut Row {
        let row = self.rows[input.index()].as_mut();
        row.expect("control holds the rows while it grants")
    }

    pub(super) fn rows(&mut self) -> impl Iterator<Item = &mut Box<Row>> {
        self.rows.iter_mut().flatten()
    }

    pub(super) fn rest_of_first(&self, circuit: Circuit) -> Cells {
        let row = self.rows[circuit.input.index()].as_ref();
        row.map_or(Cells(0), |row| row.rest_of_first(circuit.output))
    }

    pub(super) fn post_all(&mut self, grants: &[Grant]) {
        for (index, grant) in grants.iter().enumerate() {
            if let Some(Grant { circuit, .. }) = grants.get(index + GRANTS_AHEAD) {
                self.row(circuit.input).prefetch_voq(circuit.output);
            }
            self.post(grant);
        }
    }

    #[inline(always)]
    pub(super) fn post(&mut self, grant: &Grant) {
        let output = grant.circuit.output;
        self.counters.cells[grant.path as usize].add(grant.cells.0);
        self.has_granted = true;
        let number = self.outlets[output.index()].runs + 1;
        let Some(run) = self.row(grant.circuit.input).grant(grant, number) else {
            return;
        };
        let outlet = &mut self.outlets[output.index()];
        outlet.runs = number;
        if !self.overflow.is_empty() || outlet.ring.push(run).is_err() {
            self.overflow.push_back((output, run));
        }
    }

    /// Whether an output is so far behind that control must wait for it.
    #[inline]
    pub(super) fn is_blocked(&self) -> bool {
        !self.overflow.is_empty()
    }

    /// Posts what now has room, and says whether there was any.
    pub(super) fn retry(&mut self) -> bool {
        let before = self.overflow.len();
        while let Some(&(output, run)) = self.overflow.front() {
            if self.outlets[output.index()].ring.push(run).is_err() {
                let progress = &self.progress[output.index()];
                progress.wait_for(progress.finished() + 1);
                break;
            }
            self.overflow.pop_front();
        }
        self.overflow.len() < before
    }
}

impl Packets for Outbox {
    fn first(&self, circuit: Circuit) -> Cells {
        let row = self.rows[circuit.input.index()].as_ref();
        row.map_or(Cells(0), |row| row.first_packet(circuit.output))
    }

    fn ends_around(&self, Entry { circuit, cells }: Entry) -> (Cells, Cells) {
        let row = self.rows[circuit.input.index()].as_ref();
        row.map_or((cells, cells), |row| row.ends_around(circuit.output, cells))
    }
}
