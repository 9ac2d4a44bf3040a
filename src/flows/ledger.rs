//! The account of a run's flows: which are due, the flow log, and the figures for the summary.

use std::collections::HashMap;
use std::fs::File;
use std::io;

use anyhow::{Context, Result};
use optiq_control::Timing;
use optiq_files::flows::{Agenda, Due, NEVER, Store};
use optiq_flows::Framing;

use super::tally::{Passage, Tally};
use super::text_cell::text_cell;
use crate::results::FlowSummary;

const LOG_COLUMNS: [&str; 9] = [
    "id",
    "src",
    "dst",
    "bytes",
    "start_ns",
    "finish_ns",
    "fct_ns",
    "slowdown",
    "retransmitted",
];
const UNREADABLE: &str = "cannot read the flows back from their temporary files";

pub struct Ledger<'a> {
    agenda: Agenda<'a>,
    in_progress: HashMap<u64, Due>,
    timing: Timing,
    framing: Framing,
    tally: Tally<'a>,
    log: Option<(String, csv::Writer<File>)>,
}

/// Keeps the kind of the error, by which a closed pipe is known.
pub(super) fn io_error(error: csv::Error) -> io::Error {
    match error.into_kind() {
        csv::ErrorKind::Io(error) => error,
        other => io::Error::other(format!("{other:?}")),
    }
}

impl<'a> Ledger<'a> {
    /// `log` is the flow log, and its name for messages.
    pub fn new(
        store: &'a Store,
        timing: Timing,
        framing: Framing,
        log: Option<(String, File)>,
    ) -> Result<Self> {
        let mut ledger = Self {
            agenda: Agenda::new(store).context(UNREADABLE)?,
            in_progress: HashMap::new(),
            timing,
            framing,
            tally: Tally::new(store.groups()),
            log: log.map(|(name, file)| (name, csv::Writer::from_writer(file))),
        };
        ledger.write(|log| log.write_record(LOG_COLUMNS).map_err(io_error))?;
        Ok(ledger)
    }

    fn write(&mut self, work: impl FnOnce(&mut csv::Writer<File>) -> io::Result<()>) -> Result<()> {
        let Some((name, log)) = &mut self.log else {
            return Ok(());
        };
        work(log).with_context(|| format!("cannot write {name}"))
    }

    /// [`NEVER`] if no flow can start until another ends.
    pub fn next_start_ns(&self) -> u64 {
        self.agenda.next_start_ns()
    }

    /// Takes the next flow, which is then in progress until it is ended by its key.
    pub fn begin_next(&mut self) -> Result<Option<&Due>> {
        let due = self.agenda.pop().context(UNREADABLE)?;
        Ok(due.map(|due| &*self.in_progress.entry(due.stored.key).or_insert(due)))
    }

    pub fn in_progress(&self) -> &HashMap<u64, Due> {
        &self.in_progress
    }

    pub fn ended(&self) -> u64 {
        self.tally.count()
    }

    pub fn end(&mut self, key: u64, passage: Passage) -> Result<()> {
        let Some(Due { stored, .. }) = self.in_progress.remove(&key) else {
            return Ok(());
        };
        let (
            flow,
            Passage {
                start_ns,
                finish_ns,
                ..
            },
        ) = (&stored.flow, passage);
        self.agenda.finish(&stored, finish_ns).context(UNREADABLE)?;
        let completion = (finish_ns < NEVER).then(|| {
            let fct_ns = finish_ns - start_ns;
            let ideal_ns = self.framing.ideal_ns(&self.timing, start_ns, flow.bytes);
            (fct_ns, fct_ns as f64 / ideal_ns as f64)
        });
        self.tally.add(flow, passage, completion);
        self.write(|log| {
            let time = |ns: u64| (ns < NEVER).then_some(ns);
            let row = (
                text_cell(&flow.id),
                (flow.src.0, flow.dst.0, flow.bytes),
                (time(start_ns), time(finish_ns)),
                completion.map(|(fct_ns, _)| fct_ns),
                completion.map(|(_, slowdown)| format!("{slowdown:.6}")),
                passage.retransmitted,
            );
            log.serialize(row).map_err(io_error)
        })
    }

    /// Counts the flows that have not begun as unfinished. None may be in progress.
    pub fn close(mut self, transport: &str) -> Result<FlowSummary> {
        while let Some(key) = self.begin_next()?.map(|due| due.stored.key) {
            self.end(key, Passage::NOT_STARTED)?;
        }
        self.write(csv::Writer::flush)?;
        Ok(self.tally.summary(transport))
    }
}
