//! Traces, and running them through a simulation.

use std::collections::BTreeMap;

use optiq_config::Config;
use optiq_control::{Model, PortId};
use optiq_model::{Observer, Record, Simulation, Snapshot, Verdict};

/// A slot is 1 µs, T is 100 and C is 10, so that times can be checked by hand.
pub const ROUND_NUMBERS: &str = "cell_size = 125\nframe = '100us'\nreconfiguration_delay = '5us'";
pub const FRAME_NS: u64 = 100_000;

#[derive(Clone, Debug)]
pub struct Offer {
    pub received_ns: u64,
    pub input: u16,
    pub outputs: Vec<u16>,
    pub bytes: u32,
    pub is_bulk: bool,
}

impl Offer {
    pub fn make<O: Observer>(&self, id: u64, simulation: &mut Simulation<O>) {
        let outputs: Vec<PortId> = self.outputs.iter().copied().map(PortId).collect();
        let offer = match self.is_bulk {
            true => Simulation::offer_bulk,
            false => Simulation::offer,
        };
        let (input, verdict) = (PortId(self.input), Verdict::for_outputs(&outputs));
        offer(simulation, id, self.received_ns, input, verdict, self.bytes);
    }
}

pub fn offer(received_ns: u64, input: u16, output: u16, bytes: u32) -> Offer {
    Offer {
        received_ns,
        input,
        outputs: vec![output],
        bytes,
        is_bulk: false,
    }
}

/// A packet every `gap_ns` during `time`.
pub fn flow(
    input: u16,
    output: u16,
    bytes: u32,
    gap_ns: u64,
    time: std::ops::Range<u64>,
) -> Vec<Offer> {
    time.step_by(gap_ns as usize)
        .map(|at| offer(at, input, output, bytes))
        .collect()
}

/// `fabric` is the text after `[fabric]`, and may go on with other tables.
pub fn settings(ports: usize, fabric: &str) -> (Config, Model) {
    let config =
        Config::parse(&format!("[fabric]\nports = {ports}\n{fabric}"), "test.toml").unwrap();
    let model = Model::new(&config).unwrap();
    (config, model)
}

pub struct Outcome {
    pub model: Model,
    pub counts: Snapshot,
    /// By id, which is the place in the trace once that is sorted by time, and then by output.
    pub log: Vec<Record>,
}

impl Outcome {
    pub fn delay_ns(&self, record: &Record) -> u64 {
        record.departure_ns - self.model.timing.nanos(record.arrival)
    }

    pub fn sent(&self) -> impl Iterator<Item = &Record> {
        self.log.iter().filter(|record| record.dropped.is_none())
    }

    pub fn departures(&self) -> Vec<u64> {
        self.log.iter().map(|record| record.departure_ns).collect()
    }

    /// The cells of each input and output that left during `time`.
    pub fn carried(&self, time: std::ops::Range<u64>) -> BTreeMap<(u16, u16), u64> {
        let mut cells = BTreeMap::new();
        for record in self
            .sent()
            .filter(|record| time.contains(&record.departure_ns))
        {
            *cells.entry((record.input.0, record.output.0)).or_default() +=
                self.model.timing.cells(record.bytes).0;
        }
        cells
    }
}

/// Also checks what must hold for any traffic.
pub fn simulate(ports: usize, fabric: &str, mut trace: Vec<Offer>) -> Outcome {
    let (config, model) = settings(ports, fabric);
    let mut simulation = Simulation::new(&config, &model, Vec::new());
    trace.sort_by_key(|offer| offer.received_ns);
    for (id, offer) in (0..).zip(&trace) {
        offer.make(id, &mut simulation);
    }
    let (counts, mut log) = simulation.finish().unwrap();
    log.sort_by_key(|record| (record.id, record.output));
    assert_eq!(
        log.len(),
        trace.iter().map(|offer| offer.outputs.len()).sum::<usize>()
    );
    assert_eq!((counts.received, counts.queued), (log.len() as u64, 0));
    assert_lines_are_obeyed(&model, &log);
    Outcome { model, counts, log }
}

/// No two packets share a slot of an output line, none leaves before it could have crossed, and
/// each VOQ keeps its order. Packets that have two propagation delays do not show their slots.
pub fn assert_lines_are_obeyed(model: &Model, log: &[Record]) {
    let timing = &model.timing;
    if timing.has_two_propagations() {
        return;
    }
    let mut sent: Vec<&Record> = log
        .iter()
        .filter(|record| record.dropped.is_none())
        .collect();
    sent.sort_by_key(|record| (record.output, record.departure_ns));
    let (mut line_free_ns, mut last_id) = (BTreeMap::new(), BTreeMap::new());
    for record in sent {
        let on_line_ns = timing.nanos(optiq_control::Slot(timing.cells(record.bytes).0));
        // Each time is rounded up on its own, hence the 1 ns.
        let start_ns = record.departure_ns - timing.propagation_ns - on_line_ns + 1;
        assert!(
            start_ns > timing.nanos(record.arrival),
            "{record:?} left before it crossed"
        );
        let free_ns =
            line_free_ns.insert(record.output, record.departure_ns - timing.propagation_ns);
        assert!(
            free_ns <= Some(start_ns),
            "{record:?} overlaps the packet before it"
        );
        let before = last_id.insert((record.input, record.output), record.id);
        let may_overtake = model.network.is_some();
        assert!(
            may_overtake || before < Some(record.id),
            "{record:?} is out of order"
        );
    }
}
