//! The switch on a virtual clock.

mod context;
mod network;

use std::sync::Arc;

use optiq_config::Config;
use optiq_control::{Model, PortId, SchedulerFault, Timing};

use self::context::Context;
use crate::classifier::{Classifier, Verdict};
use crate::descriptor::{Handle, Train};
use crate::input::Input;
use crate::observer::Observer;
use crate::output::{Delivery, Departure, Output};
use crate::parts::{Parts, abandon};
use crate::sizing::{BURST, Sizing};
use crate::stats::{Snapshot, TimingCounters};

/// An input gathers its packets in batches, since a row stays in the cache for a batch. The inputs
/// share out this many, which bounds the memory of their lines.
const UNGATHERED_PACKETS: usize = 1 << 18;
const MOST_GATHERED_AT_ONCE: usize = 4096;

/// A network is run after so many packets, so that they stay in the cache on their way.
const OFFERS_A_RUN: usize = 64;

/// Steps the same inputs, control and outputs as a live switch, and skips idle frames.
///
/// Packets must be offered in the order of their receive times, which must be at most
/// [`optiq_control::Timing::horizon_ns`], and on ports that the switch has. The observer hears of
/// each packet by its departure, or by the end of the frame in which it is dropped: in order for
/// each output, but not overall.
pub struct Simulation<O> {
    parts: Parts,
    classifier: Classifier,
    meters: Arc<TimingCounters>,
    context: Context<O>,
    departures: [Departure; BURST],
    delivered: Vec<(PortId, Delivery)>,
    gathered_at_once: usize,
    /// Those since a network was last run.
    offers: usize,
    has_bulk: bool,
    timing: Timing,
    now_ns: u64,
    frame_end_ns: u64,
    /// A packet that would wait for longer is given up, before any count overflows.
    latest_ns: u64,
    /// Whether there may be work for the end of the open frame, or of a later one.
    is_busy: bool,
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
            context: Context::new(observer),
            departures: [Departure::default(); _],
            gathered_at_once: (UNGATHERED_PACKETS / model.ports).min(MOST_GATHERED_AT_ONCE),
            delivered: Vec::new(),
            offers: 0,
            has_bulk: model.network.is_some_and(|it| it.bulk_dscp.is_some()),
            timing: model.timing,
            now_ns: 0,
            frame_end_ns: 0,
            latest_ns: model.timing.horizon_ns() + model.timing.horizon_ns() / 4,
            is_busy: false,
        }
    }

    pub fn observer(&mut self) -> &mut O {
        &mut self.context.observer
    }

    /// Whether the observer has failed, or the user's own scheduler, which [`Self::finish`] will report.
    #[inline]
    pub fn has_failed(&self) -> bool {
        self.parts.control.fault().is_some() || self.context.observer.has_failed()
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
        self.pass_frames(received_ns);
        self.is_busy = true;
        let (port, input) = (input, &mut self.parts.inputs[input.index()]);
        let train = Train {
            packets: &[(Handle(id), bytes)],
            first_id: id,
            received_ns,
            verdict,
        };
        input.receive(train, &mut self.context);
        if self.parts.control.network.is_some() {
            self.enter_network(port);
            self.offers += 1;
            if self.offers >= OFFERS_A_RUN {
                self.run_network();
            }
        } else if input.on_line() >= self.gathered_at_once {
            input.gather(&mut self.context);
        }
    }

    /// The same for a packet that a network's second routing is to take, if it has one.
    #[inline(never)]
    pub fn offer_bulk(
        &mut self,
        id: u64,
        received_ns: u64,
        input: PortId,
        verdict: Verdict,
        bytes: u32,
    ) {
        if self.has_bulk && !matches!(verdict, Verdict::Drop(_)) {
            (self.context).note_bulk(id, verdict.copies(self.parts.inputs.len()));
        }
        self.offer(id, received_ns, input, verdict, bytes);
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
        let copies = verdict.copies(self.parts.inputs.len());
        (self.context).keep_content(id, content, verdict == Verdict::Flood, copies);
        self.offer(id, received_ns, input, verdict, bytes);
    }

    /// The next time at which the observer may hear of something, if no packet is offered before.
    /// A caller that advances to each such time hears of every packet by its departure.
    #[inline]
    pub fn next_event_ns(&self) -> Option<u64> {
        let (control, timing) = (&self.parts.control, &self.timing);
        let frame_end_ns = self.is_busy.then_some(self.frame_end_ns);
        let event_ns = match &control.network {
            _ if self.has_failed() => None,
            Some(network) => {
                let event_ns = network.fabric.next_event().map(|slot| timing.nanos(slot));
                event_ns.into_iter().chain(frame_end_ns).min()
            }
            None if control.is_fixed() && self.is_busy => {
                let on_lines = self
                    .parts
                    .inputs
                    .iter()
                    .filter_map(Input::next_arrival)
                    .min();
                let event = control.next_fixed_event(on_lines);
                event.map(|slot| timing.nanos(slot)).or(frame_end_ns)
            }
            None => frame_end_ns,
        };
        let on_fibres = (self.parts.outputs.iter()).take_while(|_| timing.has_two_propagations());
        let event_ns = on_fibres
            .filter_map(Output::next_due_ns)
            .chain(event_ns)
            .min();
        event_ns
            .filter(|&ns| ns <= self.latest_ns)
            .map(|ns| ns.max(self.now_ns))
    }

    /// Moves the clock on. No packet may then be offered before this time.
    #[inline]
    pub fn advance_to(&mut self, now_ns: u64) {
        self.pass_frames(now_ns);
        if self.parts.control.is_fixed() {
            self.step_all();
        }
        if self.timing.has_two_propagations() {
            self.step_outputs(now_ns);
        }
        self.run_network();
    }

    #[inline]
    fn pass_frames(&mut self, now_ns: u64) {
        assert!(now_ns >= self.now_ns, "time does not go back");
        self.now_ns = now_ns;
        if now_ns >= self.frame_end_ns {
            self.step_all();
        }
    }

    #[inline(never)]
    fn step_all(&mut self) {
        while self.step() {}
        self.frame_end_ns = self.parts.control.frame_end_ns();
        let has_work = match self.parts.control.network {
            Some(_) => self.fill_network(),
            None => self.parts.control.has_work(),
        };
        self.is_busy = has_work || self.parts.inputs.iter().any(Input::holds_packets);
    }

    /// Steps each part once, and says whether any moved.
    fn step(&mut self) -> bool {
        let mut has_moved = false;
        for input in &mut self.parts.inputs {
            has_moved |= input.advance(self.now_ns, &mut self.context);
        }
        has_moved |= self.parts.control.step(&mut self.context);
        let frame_ns = self.timing.nanos(self.timing.frame_start(1));
        has_moved |= self.step_outputs(self.parts.control.frame_end_ns().saturating_sub(frame_ns));
        self.send_delivered();
        has_moved
    }

    /// Nothing changes a departure once it is granted, so outputs may run ahead. But where a later
    /// grant may depart sooner, they go only to a time before which none will.
    fn step_outputs(&mut self, settled_ns: u64) -> bool {
        let may_overtake = self.timing.has_two_propagations();
        let (until_ns, mut has_moved) = (if may_overtake { settled_ns } else { u64::MAX }, false);
        for output in &mut self.parts.outputs {
            has_moved |= may_overtake && output.read_ahead(&mut self.departures);
            while output.may_have_due(until_ns) {
                let count = output.take_due(until_ns, &mut self.departures);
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
            // Nobody replies any more, so whole frames will do.
            self.advance_to(event_ns.max(self.frame_end_ns));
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
