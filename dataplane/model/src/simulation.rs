//! The switch on a virtual clock.

use std::sync::Arc;

use foldhash::HashMap;
use optiq_config::Config;
use optiq_control::{Demand, Model, PortId, SchedulerFault};

use crate::classifier::{Classifier, Verdict, mark_congestion};
use crate::descriptor::{Handle, PacketMemory, Train};
use crate::observer::{FrameView, Observer, Record};
use crate::output::Departure;
use crate::parts::{Parts, abandon};
use crate::sizing::{BURST, Sizing};
use crate::stats::{Snapshot, TimingCounters};

/// An input gathers its packets in batches, since a row stays in the cache for a batch. The inputs
/// share out this many, which bounds the memory of their lines.
const UNGATHERED_PACKETS: usize = 1 << 18;
const MOST_GATHERED_AT_ONCE: usize = 4096;

/// The bytes of a packet from a capture.
struct Content {
    bytes: Box<[u8]>,
    is_flooded: bool,
    copies_left: usize,
}

/// The observer, and the packets that have content. A packet's handle is its id.
struct Context<O> {
    observer: O,
    contents: HashMap<u64, Content>,
    last_departure_ns: u64,
}

impl<O: Observer> Observer for Context<O> {
    #[inline]
    fn packet(&mut self, record: &Record) {
        self.observer.packet(record);
        if record.dropped.is_some() {
            return;
        }
        self.last_departure_ns = self.last_departure_ns.max(record.departure_ns);
        if !self.contents.is_empty()
            && let Some(content) = self.contents.get(&record.id)
        {
            self.observer.output(record, &content.bytes);
            self.free(Handle(record.id));
        }
    }

    fn frame(&mut self, view: &FrameView) {
        self.observer.frame(view);
    }

    fn skip_frames(&mut self, count: u64, demand: &Demand) -> bool {
        self.observer.skip_frames(count, demand)
    }
}

impl<O: Observer> PacketMemory for Context<O> {
    /// A packet with no content counts as ECN-capable. Flooded copies share their bytes.
    fn mark(&mut self, Handle(id): Handle) -> bool {
        match self
            .contents
            .get_mut(&id)
            .filter(|content| !content.bytes.is_empty())
        {
            Some(content) => !content.is_flooded && mark_congestion(&mut content.bytes),
            None => {
                self.observer.marked(id);
                true
            }
        }
    }

    fn free(&mut self, Handle(id): Handle) {
        if let Some(content) = self.contents.get_mut(&id) {
            content.copies_left -= 1;
            if content.copies_left == 0 {
                self.contents.remove(&id);
            }
        }
    }
}

/// Steps the same inputs, control and outputs as a live switch, and skips idle frames.
///
/// Packets must be offered in the order of their receive times, which must be at most
/// [`optiq_control::Timing::horizon_ns`], and on ports that the switch has. The observer hears of
/// each packet by the end of the frame in which its fate is decided: in order for each output, but
/// not overall.
pub struct Simulation<O> {
    parts: Parts,
    classifier: Classifier,
    meters: Arc<TimingCounters>,
    context: Context<O>,
    departures: [Departure; BURST],
    gathered_at_once: usize,
    now_ns: u64,
    frame_end_ns: u64,
}

impl<O: Observer> Simulation<O> {
    pub fn new(config: &Config, model: &Model, observer: O) -> Self {
        Self::with_sizing(config, model, &Sizing::offline(config, model), observer)
    }

    /// With the limits that a live switch has by default, so that its log replays to its drops.
    pub fn as_live(config: &Config, model: &Model, observer: O) -> Self {
        let sizing = Sizing {
            is_resident: false,
            ..Sizing::live(config, model)
        };
        Self::with_sizing(config, model, &sizing, observer)
    }

    fn with_sizing(config: &Config, model: &Model, sizing: &Sizing, observer: O) -> Self {
        let mut parts = Parts::new(model, sizing);
        Self {
            meters: parts.counters.add_thread(),
            parts,
            classifier: Classifier::new(config),
            context: Context {
                observer,
                contents: HashMap::default(),
                last_departure_ns: 0,
            },
            departures: [Departure::default(); _],
            gathered_at_once: (UNGATHERED_PACKETS / model.ports).min(MOST_GATHERED_AT_ONCE),
            now_ns: 0,
            frame_end_ns: 0,
        }
    }

    pub fn observer(&mut self) -> &mut O {
        &mut self.context.observer
    }

    /// Whether the user's own scheduler has failed, which [`Self::finish`] will report.
    #[inline]
    pub fn has_failed(&self) -> bool {
        self.parts.control.fault().is_some()
    }

    /// Offers a packet that has only a length.
    #[inline]
    pub fn offer(
        &mut self,
        id: u64,
        received_ns: u64,
        input: PortId,
        verdict: Verdict,
        bytes: u32,
    ) {
        self.advance_to(received_ns);
        let input = &mut self.parts.inputs[input.index()];
        let train = Train {
            packets: &[(Handle(id), bytes)],
            first_id: id,
            received_ns,
            verdict,
        };
        input.receive(train, &mut self.context);
        if input.on_line() >= self.gathered_at_once {
            input.gather(&mut self.context);
        }
    }

    /// Offers a packet of `bytes` that starts with `content`, and lets the classifier choose its output.
    /// No other packet may have its id.
    pub fn offer_packet(
        &mut self,
        id: u64,
        received_ns: u64,
        input: PortId,
        content: &[u8],
        bytes: u32,
    ) {
        let verdict = self.classifier.classify(input, content, received_ns);
        let content = Content {
            bytes: content.into(),
            is_flooded: verdict == Verdict::Flood,
            copies_left: verdict.copies(self.parts.inputs.len()),
        };
        self.context.contents.insert(id, content);
        self.offer(id, received_ns, input, verdict, bytes);
    }

    /// The next time at which the observer may hear of something, if no packet is offered before.
    pub fn next_event_ns(&self) -> Option<u64> {
        let Parts {
            inputs, control, ..
        } = &self.parts;
        let holds_packets = inputs.iter().any(|input| input.holds_packets());
        let stalled_ns = control.stalled_until_ns().filter(|_| !holds_packets);
        ((control.has_work() || holds_packets) && !self.has_failed())
            .then(|| self.frame_end_ns.max(stalled_ns.unwrap_or(0)))
    }

    /// Moves the clock on. No packet may then be offered before this time.
    #[inline]
    pub fn advance_to(&mut self, now_ns: u64) {
        assert!(now_ns >= self.now_ns, "time does not go back");
        self.now_ns = now_ns;
        if now_ns >= self.frame_end_ns {
            while self.step() {}
            self.frame_end_ns = self.parts.control.frame_end_ns();
        }
    }

    /// Steps each part once, and says whether any moved.
    fn step(&mut self) -> bool {
        let mut has_moved = false;
        for input in &mut self.parts.inputs {
            has_moved |= input.advance(self.now_ns, &mut self.context);
        }
        has_moved |= self.parts.control.step(&mut self.context);
        // Nothing changes a departure once it is granted, so outputs may run ahead.
        for output in &mut self.parts.outputs {
            while output.may_have_due(u64::MAX) {
                let count = output.take_due(u64::MAX, &mut self.departures);
                output.count_sent(
                    &self.departures[..count],
                    |due_ns| due_ns,
                    &self.meters,
                    &mut self.context,
                );
                output.release();
                has_moved = true;
            }
        }
        has_moved
    }

    /// Runs until every packet has left, or is known never to leave.
    pub fn finish(mut self) -> Result<(Snapshot, O), SchedulerFault> {
        let last_receipt_ns = self.now_ns;
        while let Some(event_ns) = self.next_event_ns() {
            self.advance_to(event_ns);
        }
        let Parts {
            inputs,
            control,
            outputs,
            counters,
        } = &mut self.parts;
        if let Some(fault) = control.fault() {
            return Err(fault.clone());
        }
        abandon(inputs, control, outputs, &mut self.context);
        let elapsed_ns = self.context.last_departure_ns.max(last_receipt_ns);
        Ok((counters.snapshot(elapsed_ns), self.context.observer))
    }
}
