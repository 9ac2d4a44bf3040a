//! Starts each flow when it is due, on a connection that was opened ahead, and notes how it ends.

use std::io::{self, ErrorKind};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use optiq_config::text::quote;
use optiq_files::flows::NEVER;

use super::clock::{Clock, monotonic};
use super::foresight::{Foresight, hosts_of};
use super::sockets::{Event, Sockets};
use crate::flows::{Ledger, Passage, Samples};
use crate::progress::Progress;
use crate::stop::StopSignals;

/// An idle core is slow to wake, so the wait for a start ends this early, and the rest is spun.
const LONGEST_SPIN: Duration = Duration::from_micros(250);
/// But only this part of the time since the last start, which leaves the hosts their cores.
const SPIN_PART: u32 = 8;
/// How often progress is shown, and signals and silent flows are looked for.
const TICK: Duration = Duration::from_millis(200);
const SOCKETS_FAILED: &str =
    "cannot have another connection (if too many are open, raise `ulimit -Hn` or lower the load)";

/// How late the flows started, and what else went wrong.
#[derive(Default)]
pub struct Faults {
    pub lateness_ns: Samples,
    pub late: u64,
    /// Why the first flow that failed did.
    pub first_failure: Option<String>,
}

pub struct Runner<'a> {
    pub ledger: Ledger<'a>,
    pub foresight: Foresight<'a>,
    pub sockets: Sockets,
    pub signals: StopSignals,
    pub progress: Progress,
    /// The switch's until the flows begin, and then their own.
    pub clock: Clock,
    pub patience_ns: u64,
    pub tolerance_ns: u64,
    /// The bytes above which a flow is bulk, and the DSCP value that says so.
    pub bulk: Option<(u64, u8)>,
    pub faults: Faults,
    pub next_tick: Duration,
}

impl Runner<'_> {
    /// Opens the first connections.
    pub fn prepare(&mut self) -> Result<()> {
        loop {
            while self.open_ahead()? {}
            if self.sockets.opening() == 0 {
                return Ok(());
            }
            self.serve(Duration::MAX)?;
        }
    }

    pub fn run(&mut self) -> Result<()> {
        let mut last_due = Duration::ZERO;
        loop {
            let due = match self.ledger.next_start_ns() {
                NEVER if self.ledger.in_progress().is_empty() => return Ok(()),
                NEVER => Duration::MAX,
                start_ns => self.clock.instant(start_ns),
            };
            let spin = (due.saturating_sub(last_due) / SPIN_PART).min(LONGEST_SPIN);
            let (now, mut deadline) = (monotonic(), due - spin);
            if due <= now {
                self.start_next()?;
                last_due = due;
            } else if now < deadline && self.open_ahead()? {
                deadline = now;
            }
            self.serve(deadline)?;
        }
    }

    fn open_ahead(&mut self) -> Result<bool> {
        (self.foresight.open_ahead(&mut self.sockets)).context(SOCKETS_FAILED)
    }

    fn start_next(&mut self) -> Result<()> {
        let Some(due) = self.ledger.begin_next()? else {
            return Ok(());
        };
        let (key, flow) = (due.stored.key, &due.stored.flow);
        self.foresight.note_due(key);
        let dscp = self
            .bulk
            .filter(|bulk| flow.bytes > bulk.0)
            .map(|bulk| bulk.1);
        (self.sockets.open(key, hosts_of(flow)))
            .and_then(|()| self.sockets.start(key, flow.bytes, dscp))
            .context(SOCKETS_FAILED)
    }

    fn serve(&mut self, deadline: Duration) -> Result<()> {
        let events = self.sockets.wait(deadline.min(self.next_tick));
        for (key, event) in events.context(SOCKETS_FAILED)? {
            self.hear(key, event)?;
        }
        let now = monotonic();
        if now >= self.next_tick {
            self.next_tick = now + TICK;
            self.progress.show(self.ledger.ended() as usize);
            let long_ago = now.saturating_sub(self.clock.span(self.patience_ns));
            for key in self.sockets.silent_since(long_ago) {
                let why = "nothing came for as long as --patience allows";
                self.hear(key, Event::Failed(io::Error::other(why)))?;
            }
            if self.signals.asked().is_some() {
                bail!("interrupted; the flows that had not finished count as unfinished");
            }
        }
        Ok(())
    }

    fn hear(&mut self, key: u64, event: Event) -> Result<()> {
        let error = match event {
            Event::Finished(instant) => return self.end(key, self.clock.modelled_ns(instant)),
            Event::Failed(error) => error,
        };
        if let Some(due) = self.ledger.in_progress().get(&key) {
            let flow = &due.stored.flow;
            let (id, src, dst) = (quote(&flow.id), flow.src, flow.dst);
            let failure = format!("flow {id} from h{src} to h{dst} failed: {error}");
            if error.kind() == ErrorKind::InvalidData {
                bail!(failure);
            }
            self.faults.first_failure.get_or_insert(failure);
        }
        self.end(key, NEVER)
    }

    /// Closes a connection, and ends its flow if that was due.
    fn end(&mut self, key: u64, finish_ns: u64) -> Result<()> {
        let mut passage = Passage::NOT_STARTED;
        if let Some(closed) = self.sockets.close(key) {
            self.foresight.note_end(closed.hosts, finish_ns == NEVER);
            passage = Passage {
                start_ns: (closed.started).map_or(NEVER, |instant| self.clock.modelled_ns(instant)),
                finish_ns,
                retransmitted: closed.retransmitted,
            };
        }
        if let Some(due) = self.ledger.in_progress().get(&key)
            && passage.start_ns < NEVER
        {
            let lateness_ns = passage.start_ns.saturating_sub(due.start_ns);
            self.faults.lateness_ns.add(lateness_ns);
            self.faults.late += u64::from(lateness_ns > self.tolerance_ns);
        }
        self.ledger.end(key, passage)
    }

    /// Gives up on the flows in progress.
    pub fn abandon(&mut self) -> Result<()> {
        let mut keys: Vec<u64> = self.ledger.in_progress().keys().copied().collect();
        keys.sort_unstable();
        keys.into_iter().try_for_each(|key| self.end(key, NEVER))
    }
}
