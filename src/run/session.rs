//! A running switch as the management thread sees it.

use std::sync::Arc;
use std::time::{Duration, Instant};

use optiq_config::Config;
use optiq_control::Model;
use optiq_control::schedulers::BatchScheduler;
use optiq_model::{Change, FrameRecord, Routes, Snapshot};
use optiq_ports::Devices;
use optiq_workers::{Clock, Failure, Switch, Workers};

use super::fidelity::Fidelity;
use super::log_writer::LogWriter;
use crate::results::{Frame, FrameSamples, History, LogSummary, Mode, Reading, Summary};

/// How often the counters are read for the history, and a few frames are sampled.
const SAMPLING: Duration = Duration::from_millis(50);
const FRAMES_A_SAMPLE: usize = 2;

pub struct Session {
    pub config: Config,
    pub model: Model,
    /// The user's scheduler that the switch started with, in force or not.
    pub own_scheduler: Option<BatchScheduler>,
    pub switch: Switch,
    pub devices: Devices,
    log: Option<LogWriter>,
    /// The settings that the workers have been sent and have not applied yet.
    changing: Option<(Config, Model)>,
    changes: u64,
    /// The last two, so that no worker is the one to free them.
    routes: [Option<Arc<Routes>>; 2],
    fidelity: Fidelity,
    history: History,
    /// The time, bytes sent and drops that the history has got to.
    recorded: (u64, u64, u64),
    next_sample: Instant,
    samples: FrameSamples,
    latest_frame: Option<Frame>,
    spare_records: Vec<FrameRecord>,
    records_out: usize,
}

impl Session {
    pub(super) fn new(
        config: Config,
        model: Model,
        switch: Switch,
        devices: Devices,
        log: Option<LogWriter>,
    ) -> Self {
        let bin_ns = 2.0 * SAMPLING.as_nanos() as f64 / config.fabric.dilation.to_f64();
        Self {
            own_scheduler: model.own_scheduler().cloned(),
            fidelity: Fidelity::new(&config, model.timing),
            config,
            model,
            switch,
            devices,
            log,
            changing: None,
            changes: 0,
            routes: [None, None],
            history: History::new(0, bin_ns as u64),
            recorded: (0, 0, 0),
            next_sample: Instant::now(),
            samples: FrameSamples::default(),
            latest_frame: None,
            spare_records: Vec::new(),
            records_out: 0,
        }
    }

    pub(super) fn maintain(&mut self) {
        self.devices.maintain();
        self.forget_hosts_behind_dead_links();
        if Instant::now() >= self.next_sample {
            self.next_sample = Instant::now() + SAMPLING;
            self.record_history();
            self.fidelity.observe(self.errors());
            self.ask_for_frames(FRAMES_A_SAMPLE);
        }
    }

    /// For as long as a link is down, since packets from before may still be read.
    fn forget_hosts_behind_dead_links(&self) {
        let is_down = |port| !self.devices.status(port).link_up;
        let down: Vec<bool> = (0..self.model.ports).map(is_down).collect();
        if down.contains(&true) {
            (self.switch.workers.classifier).forget(|port| down[port.index()]);
        }
    }

    fn errors(&self) -> Reading {
        let Switch { workers, clock, .. } = &self.switch;
        Reading::of(
            &workers.counters,
            self.fidelity.evidence.tolerance_ns,
            clock.now_ns(),
        )
    }

    fn record_history(&mut self) {
        let counts = self.switch.workers.counters.packet_counts();
        let now = (
            self.switch.clock.now_ns(),
            counts.ports.iter().map(|port| port.sent_bytes).sum(),
            counts.dropped.total(),
        );
        let before = std::mem::replace(&mut self.recorded, now);
        self.history
            .add_between(before.0, now.0, now.1 - before.1, now.2 - before.2);
    }

    fn ask_for_frames(&mut self, count: usize) {
        while self.records_out < count {
            let record = self
                .spare_records
                .pop()
                .unwrap_or_else(|| FrameRecord::with_room(self.model.ports));
            if self.switch.workers.blank_frames.try_send(record).is_err() {
                break;
            }
            self.records_out += 1;
        }
    }

    /// Shows the frames that have come, each with its sequence number. With `every_frame` the
    /// control worker is asked for all that follow, and otherwise for a few samples.
    pub fn take_frames(&mut self, every_frame: bool, mut show: impl FnMut(u64, &Frame)) {
        while let Ok(record) = self.switch.workers.frames.try_recv() {
            let frame = self.latest_frame.insert(Frame::from(&record));
            show(record.sequence, frame);
            self.samples.offer(&record.demand, || frame.clone());
            self.spare_records.push(record);
            self.records_out -= 1;
        }
        if every_frame {
            self.ask_for_frames(Workers::FRAME_RECORDS);
        }
    }

    pub fn is_changing(&self) -> bool {
        self.changing.is_some()
    }

    /// Has the workers take these settings at the next frame boundary. No change may be under way.
    pub fn begin_change(&mut self, config: Config, model: Model) {
        let change = Change::new(&config, &model);
        self.routes = [self.routes[1].take(), Some(change.routes())];
        if self.switch.workers.changes.try_send(change).is_ok() {
            self.changing = Some((config, model));
            self.switch.wake();
        }
    }

    /// The first frame under the new settings, once the workers have taken them.
    pub fn finish_change(&mut self) -> Option<u64> {
        let applied = self.switch.workers.applied.try_recv().ok()?;
        (self.config, self.model) = self.changing.take()?;
        self.changes += 1;
        Some(applied.frame)
    }

    pub fn summary(&self) -> Summary {
        self.reading().0
    }

    /// The summary so far, and the counters that it was made from.
    pub fn reading(&self) -> (Summary, Snapshot) {
        let counts = self.switch.snapshot();
        let log = self.log.as_ref().map(LogWriter::summary);
        (self.summarize(&counts, log), counts)
    }

    fn summarize(&self, counts: &Snapshot, log: Option<LogSummary>) -> Summary {
        // Being asked must not change the intervals, so the last one ends in a copy.
        let mut fidelity = self.fidelity.clone();
        fidelity.observe(self.errors());
        let mut summary = Summary {
            started_unix_ns: Some(self.switch.clock.started_unix_ns()),
            started_monotonic_ns: Some(self.switch.clock.started_monotonic_ns()),
            changes: self.changes,
            history: self.history.clone(),
            sample_frames: self.samples.frames(),
            latest_frame: self.latest_frame.clone(),
            ..Summary::new(
                Mode::Live,
                &self.config,
                &self.model,
                counts,
                &fidelity.evidence,
            )
        };
        if let Some(missing) = log
            .as_ref()
            .map(|log| log.missing_rows)
            .filter(|&missing| missing > 0)
        {
            summary.warnings.push(format!("the packet log lacks {missing} rows, which could not be written in time; log to a faster disk with room"));
        }
        summary.log = log;
        for (index, port) in summary.ports.iter_mut().enumerate() {
            let status = self.devices.status(index);
            (port.driver, port.detail, port.link_up) = (
                Some(status.driver.to_string()),
                Some(status.detail),
                Some(status.link_up),
            );
            port.mtu = Some(status.mtu);
        }
        summary
    }

    /// Stops the switch and completes the log. Returns the summary, and what went wrong if anything.
    pub(super) fn finish(mut self) -> (Summary, Option<String>) {
        let stopped = self.switch.stop();
        self.finish_change();
        self.take_frames(false, |_, _| {});
        self.record_history();
        let culprit = match self.model.own_scheduler() {
            Some(own) => format!("the {} scheduler or in optiq", own.name),
            None => "optiq".to_owned(),
        };
        let mut failure = stopped.failure.map(|failure| match failure {
            Failure::Scheduler(fault) => format!("the switch has stopped: {fault}"),
            Failure::Panic(message) => format!(
                "a worker panicked, so the switch has stopped: {message}. This is a bug in {culprit}"
            ),
        });
        let whole_log = stopped.snapshot.received - stopped.snapshot.lost_unseen;
        let log = self.log.take().map(|log| {
            let (rows, error) = log.finish(stopped.last_records);
            failure = failure.take().or(error);
            LogSummary {
                rows,
                missing_rows: whole_log.saturating_sub(rows),
            }
        });
        let mut summary = self.summarize(&stopped.snapshot, log);
        summary.latest_frame = None;
        summary.buffers_leaked = Some(self.devices.close() as u64);
        summary.warnings.extend(failure.clone());
        (summary, failure)
    }
}
