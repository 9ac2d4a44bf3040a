//! Carries records from the workers to the management thread. A worker never waits for it.

use std::sync::Arc;

use crossbeam_channel::{Receiver, Sender};
use optiq_control::Demand;
use optiq_model::{Counter, FrameRecord, FrameView, Observer, Record, ring};
use rtrb::{Consumer, Producer};

/// Shared among the threads. At a million packets a second it bridges a quarter of a second.
const LOG_RING_ROWS: usize = 1 << 18;
pub const LOG_RING_BYTES: u64 = (LOG_RING_ROWS * size_of::<Record>()) as u64;

/// One thread's observer.
#[derive(Default)]
pub(crate) struct Tap {
    pub log: Option<(Producer<Record>, Arc<Counter>)>,
    pub frames: Option<FrameTap>,
}

/// A frame is copied only if a blank record is at hand, so the watcher sets the rate.
pub(crate) struct FrameTap {
    pub blank: Receiver<FrameRecord>,
    pub filled: Sender<FrameRecord>,
    pub sequence: u64,
}

impl Observer for Tap {
    #[inline]
    fn wants_packets(&self) -> bool {
        self.log.is_some()
    }

    #[inline]
    fn packet(&mut self, record: &Record) {
        if let Some((ring, missed)) = &mut self.log
            && ring.push(*record).is_err()
        {
            missed.add(1);
        }
    }

    fn frame(&mut self, view: &FrameView) {
        let Some(tap) = &mut self.frames else {
            return;
        };
        tap.sequence += 1;
        if let Ok(mut record) = tap.blank.try_recv() {
            record.fill(tap.sequence, view);
            // A watcher that has more records out than the channel holds loses one.
            let _ = tap.filled.try_send(record);
        }
    }

    fn skip_frames(&mut self, count: u64, _: &Demand) -> bool {
        let Some(tap) = &mut self.frames else {
            return true;
        };
        let is_unwatched = tap.blank.is_empty();
        tap.sequence += if is_unwatched { count } else { 0 };
        is_unwatched
    }
}

/// The reading end of all threads' packet logs.
#[derive(Default)]
pub struct LogReader {
    rings: Vec<(Consumer<Record>, Arc<Counter>)>,
}

impl LogReader {
    pub(crate) fn add_thread(&mut self, threads: usize) -> (Producer<Record>, Arc<Counter>) {
        let (producer, consumer) = ring(LOG_RING_ROWS / threads, true);
        let missed = Arc::<Counter>::default();
        self.rings.push((consumer, missed.clone()));
        (producer, missed)
    }

    /// Appends up to `most` records of each thread.
    pub fn read(&mut self, most: usize, records: &mut Vec<Record>) {
        for (ring, _) in &mut self.rings {
            if let Ok(chunk) = ring.read_chunk(ring.slots().min(most)) {
                records.extend(chunk);
            }
        }
    }

    /// The records that found their ring full.
    pub fn missed(&self) -> u64 {
        self.rings.iter().map(|(_, missed)| missed.get()).sum()
    }
}
