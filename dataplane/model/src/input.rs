//! An input: puts packets on its line, and gathers them into its VOQs frame by frame.

use std::sync::Arc;

use optiq_control::{Model, PortId, Slot, Timing};

use crate::classifier::{Routes, Verdict};
use crate::descriptor::{Descriptor, PacketMemory, Train, discard};
use crate::drops::DropReason;
use crate::handover::{Arrival, Closing, LinkToControl};
use crate::line::{Entry, Line};
use crate::observer::Observer;
use crate::sizing::{BURST, Sizing};
use crate::stats::IngressCounters;
use crate::voq::{Row, Store};

/// The frame that is being gathered.
struct Open {
    end: Slot,
    end_ns: u64,
    /// `None` under a fixed schedule, and in a network.
    row: Option<Box<Row>>,
}

pub struct Input {
    port: PortId,
    ports: usize,
    timing: Timing,
    line: Line,
    line_capacity: usize,
    /// `None` while control has the turn.
    open: Option<Open>,
    /// The last receive time, and the first slot that a packet could use then.
    stamp: (u64, Slot),
    /// Control has been told that no packet is received before this.
    promised_ns: u64,
    slack_ns: u64,
    new_routes: Option<Arc<Routes>>,
    link: LinkToControl,
    store: Arc<Store>,
    counters: Arc<IngressCounters>,
}

impl Input {
    pub(crate) fn new(
        port: PortId,
        model: &Model,
        sizing: &Sizing,
        link: LinkToControl,
        store: Arc<Store>,
        counters: Arc<IngressCounters>,
    ) -> Self {
        Self {
            port,
            ports: model.ports,
            timing: model.timing,
            line: Line::new(port, model.ports, sizing.line),
            line_capacity: sizing.line_capacity(),
            open: None,
            stamp: (0, Slot(0)),
            promised_ns: 0,
            slack_ns: 0,
            new_routes: None,
            link,
            store,
            counters,
        }
    }

    /// Takes its memory before the first packet, and on the NUMA node of the calling thread.
    pub fn make_resident(&mut self) {
        self.store.make_resident();
        self.line.reserve(self.line_capacity);
    }

    pub fn port(&self) -> PortId {
        self.port
    }

    /// False while control or an output is so far behind that packets had better stay in the port.
    #[inline]
    pub fn has_room_for_burst(&self) -> bool {
        self.line.len() + BURST <= self.line_capacity
    }

    /// The packets on the line that are in no VOQ yet.
    #[inline]
    pub fn on_line(&self) -> usize {
        self.line.len()
    }

    /// That of the first of them.
    #[inline]
    pub(crate) fn next_arrival(&self) -> Option<Slot> {
        self.line.next_arrival()
    }

    /// Whether it has packets that control has not heard of.
    #[inline]
    pub fn holds_packets(&self) -> bool {
        let row = self.open.as_ref().and_then(|open| open.row.as_ref());
        self.line.len() > 0 || row.is_some_and(|row| row.is_backlogged())
    }

    /// The earliest receive time that the next packet may have.
    #[inline]
    pub fn earliest_receipt_ns(&self) -> u64 {
        self.stamp.0.max(self.promised_ns)
    }

    /// How late a frame may close without making a packet late.
    #[inline]
    pub fn slack_ns(&self) -> u64 {
        self.slack_ns
    }

    /// Routes that have taken effect since the last call, for the classifier.
    #[inline]
    pub fn take_routes(&mut self) -> Option<Arc<Routes>> {
        self.try_open();
        self.new_routes.take()
    }

    /// Puts packets on the line. None may be received before [`Self::earliest_receipt_ns`].
    #[inline(always)]
    pub fn receive(&mut self, mut train: Train, context: &mut (impl Observer + PacketMemory)) {
        let (port, ports, verdict) = (self.port, self.ports, train.verdict);
        // Counted first, so that no packet is seen to be dropped before it is seen to come.
        (self.counters).count_received(train.packets, verdict.copies(ports));
        if train.received_ns != self.stamp.0 {
            self.stamp = (
                train.received_ns,
                self.timing.slot_at_or_after(train.received_ns),
            );
        }
        while !train.packets.is_empty()
            && let room @ 1.. = self.line.room(&train, self.stamp.1, &self.timing)
        {
            let first = train.split_off_first(room, ports);
            let entries = self.line.take_slots(&first, self.stamp.1, &self.timing);
            if let Verdict::Drop(reason) = verdict {
                for Entry { packet, .. } in entries {
                    discard(
                        (packet.record(port, port), packet.handle),
                        reason,
                        &self.counters.dropped,
                        context,
                    );
                }
                continue;
            }
            let count = first.packets.len();
            self.line.keep(count, verdict);
            if let marked @ 1.. = self.line.mark_last(count, self.stamp.1, context) {
                self.counters.ecn_marked.add(marked);
            }
        }
        if !train.packets.is_empty() {
            self.refuse(train, context);
        }
    }

    /// Drops packets that find the line's queue full.
    #[cold]
    fn refuse(&self, train: Train, context: &mut (impl Observer + PacketMemory)) {
        let reason = match train.verdict {
            Verdict::Drop(reason) => reason,
            _ => DropReason::LineFull,
        };
        for (&(handle, bytes), index) in train.packets.iter().zip(0..) {
            let packet = Descriptor {
                id: train.first_id + index * self.ports as u64,
                received_ns: train.received_ns,
                bytes,
                ..Descriptor::NONE
            };
            for output in train.verdict.outputs(self.port, self.ports) {
                discard(
                    (packet.record(self.port, output), handle),
                    reason,
                    &self.counters.dropped,
                    context,
                );
            }
        }
    }

    /// Counts packets that the port lost before they could be read.
    pub fn count_lost(&self, reason: DropReason, count: u64) {
        self.counters.lost_unseen.add(count);
        self.counters.received.add(count);
        self.counters.dropped.add(reason, count);
    }

    /// Gathers the open frame, and closes it if it is over. All packets that came before
    /// `read_until_ns` must have been received. Says whether it did anything.
    #[inline]
    pub fn advance(
        &mut self,
        read_until_ns: u64,
        context: &mut (impl Observer + PacketMemory),
    ) -> bool {
        let mut has_moved = self.try_open();
        let Some(Open { end, end_ns, .. }) = self.open else {
            return false;
        };
        let next_in_frame = |line: &Line| line.next_arrival().filter(|&arrival| arrival <= end);
        if next_in_frame(&self.line).is_some() {
            has_moved |= self.gather(context);
        }
        let next = next_in_frame(&self.line);
        if let Some(Open { row: None, .. }) = self.open {
            self.promised_ns = self.promised_ns.max(read_until_ns);
            let now = self.timing.slot_at_or_after(self.promised_ns);
            let unseen = self.line.earliest_arrival(now).min(end);
            self.link.watermark.raise(next.unwrap_or(unseen));
        }
        if read_until_ns >= end_ns && next.is_none() {
            self.close(read_until_ns);
            return true;
        }
        has_moved
    }

    #[inline]
    fn try_open(&mut self) -> bool {
        let is_offered = self.open.is_none() && !self.link.openings.is_empty();
        if is_offered {
            self.open();
        }
        is_offered
    }

    #[inline(never)]
    fn open(&mut self) {
        let Ok(mut opening) = self.link.openings.pop() else {
            return;
        };
        if let Some(row) = &mut opening.row {
            row.begin_frame(opening.frame);
        }
        let end = self.timing.frame_start(opening.frame + 1);
        self.open = Some(Open {
            end,
            end_ns: self.timing.nanos(end),
            row: opening.row,
        });
        self.slack_ns = opening.slack_ns;
        self.new_routes = opening.routes.or(self.new_routes.take());
    }

    /// Moves the open frame's packets from the line to their VOQs, as far as there is room.
    /// Says whether any moved.
    #[inline(never)]
    pub(crate) fn gather(&mut self, context: &mut (impl Observer + PacketMemory)) -> bool {
        match &mut self.open {
            Some(Open {
                end,
                row: Some(row),
                ..
            }) => {
                row.prefetch(self.line.arriving(*end));
                self.line.pass_on(
                    *end,
                    #[inline(always)]
                    |entries, output| row.admit(entries, output, context).0,
                )
            }
            Some(Open { end, row: None, .. }) => self.line.pass_on(*end, |entries, output| {
                let push = |&&Entry { packet, .. }: &&Entry| {
                    self.link.arrivals.push(Arrival { packet, output }).is_ok()
                };
                entries.iter().take_while(push).count()
            }),
            None => false,
        }
    }

    /// For a simulated network: gives `take` each copy of the open frame's packets, at once.
    #[inline]
    pub(crate) fn pass_on(&mut self, mut take: impl FnMut(&Descriptor, PortId)) {
        if let Some(Open { end, .. }) = self.open {
            self.line.pass_each(end, &mut take);
        }
    }

    #[inline(never)]
    fn close(&mut self, read_until_ns: u64) {
        let now = self.timing.slot_at_or_after(read_until_ns);
        let last_slot = |arrival: Slot| now.min(Slot(arrival.0 - 1));
        let next_frame = (self.timing).frame_from(self.line.next_arrival().map_or(now, last_slot));
        let next_frame_ns = self.timing.nanos(self.timing.frame_start(next_frame));
        self.promised_ns = self.promised_ns.max(next_frame_ns.min(read_until_ns));
        let row = self.open.take().and_then(|open| open.row);
        let is_taken = self.link.closings.push(Closing { row, next_frame }).is_ok();
        assert!(
            is_taken,
            "control takes each closing before it opens the next frame"
        );
    }

    /// Once the switch has stopped: drops what is on the line or in `arrivals`, and gives up the row.
    pub(crate) fn abandon(
        &mut self,
        arrivals: impl Iterator<Item = Arrival>,
        context: &mut (impl Observer + PacketMemory),
    ) -> Option<Box<Row>> {
        let mut drop_copy = |packet: &Descriptor, output| {
            let copy = (packet.record(self.port, output), packet.handle);
            discard(copy, DropReason::Shutdown, &self.counters.dropped, context);
        };
        arrivals.for_each(|Arrival { packet, output }| drop_copy(&packet, output));
        self.line.pass_each(Slot(u64::MAX), drop_copy);
        self.try_open();
        self.open.take()?.row
    }
}
