//! What is kept of a simulation as it runs: history, sample frames, packet log and captures.

use std::fs::File;
use std::io::Write;

use anyhow::Context;
use optiq_config::Config;
use optiq_control::{Demand, Model, Timing};
use optiq_model::{FrameView, Observer, Record, Snapshot};

use super::capture::CaptureWriter;
use crate::interrupt::Interrupt;
use crate::results::{
    Evidence, FrameSamples, History, LogFormat, LogSummary, Mode, Reading, Summary,
};

const LOG_BUFFER_BYTES: usize = 128 << 10;

/// The files that are written while a simulation runs, and what may end it early.
pub struct Outputs {
    interrupt: Interrupt,
    pub log: Option<Log>,
    /// With its name for messages.
    pub flow_log: Option<(String, File)>,
    /// By port. It may be empty.
    pub captures: Vec<Option<CaptureWriter>>,
}

impl Outputs {
    pub fn none(interrupt: &Interrupt) -> Self {
        Self {
            interrupt: interrupt.clone(),
            log: None,
            flow_log: None,
            captures: Vec::new(),
        }
    }
}

pub struct Log {
    name: String,
    file: File,
    format: LogFormat,
    text: Vec<u8>,
    rows: u64,
}

impl Log {
    pub fn new(name: String, file: File, format: LogFormat) -> Self {
        let mut text = Vec::new();
        format.write_header(&mut text);
        Self {
            name,
            file,
            format,
            text,
            rows: 0,
        }
    }

    fn flush(&mut self) -> anyhow::Result<()> {
        let written = self.file.write_all(&self.text);
        self.text.clear();
        written.with_context(|| format!("cannot write {}", self.name))
    }
}

pub struct Recorder {
    timing: Timing,
    history: History,
    samples: FrameSamples,
    outputs: Outputs,
    failure: Option<anyhow::Error>,
}

impl Recorder {
    pub fn new(timing: Timing, outputs: Outputs) -> Self {
        Self {
            timing,
            history: History::new(0, timing.nanos(timing.frame_start(1))),
            samples: FrameSamples::default(),
            outputs,
            failure: None,
        }
    }

    /// Starts the history with the frame of the first packet, which may be years after time 0.
    pub fn start_at(&mut self, first_ns: u64) {
        let frame = self.timing.frames_begun(first_ns + 1) - 1;
        self.history.start_ns = self.timing.nanos(self.timing.frame_start(frame));
    }

    /// Completes the files, and gives the summary of the run.
    pub fn finish(
        self,
        config: &Config,
        model: &Model,
        counts: &Snapshot,
    ) -> anyhow::Result<Summary> {
        self.outputs.interrupt.check()?;
        self.failure.map_or(Ok(()), Err)?;
        let mut evidence = Evidence::new(&config.fabric);
        evidence.end_interval(Reading::punctual(counts.elapsed_ns, counts));
        let mut summary = Summary::new(Mode::Simulation, config, model, counts, &evidence);
        summary.history = self.history;
        summary.sample_frames = self.samples.frames();
        if let Some(mut log) = self.outputs.log {
            log.flush()?;
            summary.log = Some(LogSummary {
                rows: log.rows,
                missing_rows: 0,
            });
        }
        self.outputs
            .captures
            .into_iter()
            .flatten()
            .try_for_each(CaptureWriter::finish)?;
        Ok(summary)
    }
}

impl Observer for Recorder {
    #[inline]
    fn packet(&mut self, record: &Record) {
        match record.dropped {
            None => self
                .history
                .add(record.departure_ns, record.bytes.into(), 0),
            Some(_) => self.history.add(record.received_ns, 0, 1),
        }
        if let Some(log) = &mut self.outputs.log {
            log.format.write_row(record, &mut log.text);
            log.rows += 1;
            if log.text.len() >= LOG_BUFFER_BYTES
                && let Err(error) = log.flush()
            {
                self.failure.get_or_insert(error);
            }
        }
    }

    #[inline]
    fn output(&mut self, record: &Record, content: &[u8]) {
        if let Some(Some(capture)) = self.outputs.captures.get_mut(record.output.index())
            && let Err(error) = capture.write(record.departure_ns, content, record.bytes)
        {
            self.failure.get_or_insert(error);
        }
    }

    #[inline]
    fn has_failed(&self) -> bool {
        self.failure.is_some() || self.outputs.interrupt.is_raised()
    }

    fn frame(&mut self, view: &FrameView) {
        self.samples.offer(view.demand.entries(), || view.into());
    }

    fn skip_frames(&mut self, _: u64, demand: &Demand) -> bool {
        self.samples.place_for(demand.entries()).is_none()
    }
}
