//! Writes the packet log on a thread of its own, so that a slow disk holds up nothing else.

use std::fs::File;
use std::io::{self, Write};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender};
use optiq_model::Record;
use optiq_workers::LogReader;

use crate::results::{LogFormat, LogSummary, OutputFile};

const ROWS_AT_ONCE: usize = 1024;
const PAUSE: Duration = Duration::from_millis(10);
/// At the end, how long to wait for a file or pipe that takes nothing.
const PATIENCE: Duration = Duration::from_secs(5);

#[derive(Default)]
struct Progress {
    written: AtomicU64,
    /// The rows that a failed file did not take, or that found no room in the rings.
    missing: AtomicU64,
}

pub struct LogWriter {
    name: String,
    progress: Arc<Progress>,
    last_records: Sender<Vec<Record>>,
    thread: JoinHandle<Option<io::Error>>,
}

impl LogWriter {
    pub fn start(
        output: &mut OutputFile,
        reader: LogReader,
        format: LogFormat,
    ) -> anyhow::Result<Self> {
        let (last_records, finish) = crossbeam_channel::bounded(1);
        let name = output.path().display().to_string();
        let progress = Arc::<Progress>::default();
        let log_file = LogFile {
            file: output.begin()?,
            name: name.clone(),
            format,
            needs_header: true,
            text: Vec::new(),
            error: None,
            lost: 0,
            progress: progress.clone(),
        };
        let thread = thread::Builder::new()
            .name("optiq-log".into())
            .spawn(move || log_file.run(reader, &finish))?;
        Ok(Self {
            name,
            progress,
            last_records,
            thread,
        })
    }

    pub fn summary(&self) -> LogSummary {
        LogSummary {
            rows: self.progress.written.load(Relaxed),
            missing_rows: self.progress.missing.load(Relaxed),
        }
    }

    /// Writes the rest. Returns the number of rows in the file, and why if it failed.
    pub fn finish(self, last_records: Vec<Record>) -> (u64, Option<String>) {
        let _ = self.last_records.send(last_records);
        let (mut written, mut waited) = (0, Duration::ZERO);
        while !self.thread.is_finished() && waited < PATIENCE {
            thread::sleep(PAUSE);
            let before = std::mem::replace(&mut written, self.summary().rows);
            waited = if written == before {
                waited + PAUSE
            } else {
                Duration::ZERO
            };
        }
        let rows = self.summary().rows;
        let why = match self.thread.is_finished().then(|| self.thread.join()) {
            Some(Ok(error)) => error.map(|error| error.to_string()),
            Some(Err(_)) => Some("its writer panicked".to_owned()),
            None => Some("nothing reads it".to_owned()),
        };
        (
            rows,
            why.map(|why| format!("the packet log {} is not whole: {why}", self.name)),
        )
    }
}

struct LogFile {
    file: File,
    name: String,
    format: LogFormat,
    needs_header: bool,
    text: Vec<u8>,
    error: Option<io::Error>,
    lost: u64,
    progress: Arc<Progress>,
}

impl LogFile {
    fn run(mut self, mut reader: LogReader, finish: &Receiver<Vec<Record>>) -> Option<io::Error> {
        let (mut records, mut last_records) = (Vec::new(), None);
        loop {
            records.clear();
            reader.read(ROWS_AT_ONCE, &mut records);
            self.write(&records);
            self.progress
                .missing
                .store(self.lost + reader.missed(), Relaxed);
            match &last_records {
                Some(last_records) if records.is_empty() => {
                    self.write(Vec::as_slice(last_records));
                    return self.error;
                }
                None if records.len() < ROWS_AT_ONCE => match finish.recv_timeout(PAUSE) {
                    Err(RecvTimeoutError::Timeout) => {}
                    received => last_records = Some(received.unwrap_or_default()),
                },
                _ => {}
            }
        }
    }

    fn write(&mut self, records: &[Record]) {
        if self.error.is_none()
            && (self.needs_header || !records.is_empty())
            && let Err(error) = self.append(records)
        {
            tracing::warn!(
                "cannot write {}: {error}; forwarding goes on without the log",
                self.name
            );
            self.error = Some(error);
        }
        if self.error.is_none() {
            self.progress
                .written
                .fetch_add(records.len() as u64, Relaxed);
        } else {
            self.lost += records.len() as u64;
        }
    }

    fn append(&mut self, records: &[Record]) -> io::Result<()> {
        // A pipe has no length.
        let facts = self.file.metadata()?;
        let length = facts.is_file().then_some(facts.len());
        self.text.clear();
        // A log that was rotated by copying and truncating starts again.
        if std::mem::take(&mut self.needs_header) || length == Some(0) {
            self.format.write_header(&mut self.text);
        }
        for record in records {
            self.format.write_row(record, &mut self.text);
        }
        self.file.write_all(&self.text).inspect_err(|_| {
            // Half a row would make the whole log an invalid trace.
            let _ = length.map(|length| self.file.set_len(length));
        })
    }
}
