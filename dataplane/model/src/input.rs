//! An input: puts packets on its line, and gathers them into its VOQs frame by frame.

use std::sync::Arc;

use optiq_control::{Model, PortId, Slot, Timing};

use crate::classifier::{Routes, Verdict};
use crate::descriptor::{Descriptor, PacketMemory, Received, discard};
use crate::drops::DropReason;
use crate::handover::{Arrival, Closing, LinkToControl};
use crate::line::{Copies, Line};
use crate::observer::Observer;
use crate::sizing::{BURST, Sizing};
use crate::stats::IngressCounters;
use crate::voq::{Admission, Row, Store};

/// The frame that is being gathered.
struct Open {
    end: Slot,
    end_ns: u64,
    /// `None` under a fixed schedule.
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
            line: Line::new(port, model.ports, model.timing, sizing.line_queue),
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
    pub fn receive<'a>(
        &mut self,
        packets: impl ExactSizeIterator<Item = Received<'a>>,
        context: &mut (impl Observer + PacketMemory),
    ) {
        // Counted first, so that no packet is seen to be dropped before it is seen to come.
        self.counters.received.add(packets.len() as u64);
        let mut bytes = 0;
        for received in packets {
            if received.received_ns != self.stamp.0 {
                let earliest = self.timing.slot_at_or_after(received.received_ns);
                self.stamp = (received.received_ns, earliest);
            }
            bytes += u64::from(received.bytes);
            let cells = self.timing.cells(received.bytes);
            let arrival = self.line.take_slots(self.stamp.1, cells);
            let packet = Descriptor {
                handle: received.handle,
                id: received.id,
                received_ns: received.received_ns,
                arrival: arrival.unwrap_or_default(),
                bytes: received.bytes,
                cells: cells.0 as u32,
            };
            match (received.verdict, arrival) {
                (Verdict::Forward(output), Some(_)) => self.line.push(packet, Copies::One(output)),
                (verdict, _) => self.copy_or_drop(packet, verdict, arrival.is_some(), context),
            }
        }
        self.counters.bytes.add(bytes);
    }

    #[cold]
    fn copy_or_drop(
        &mut self,
        packet: Descriptor,
        verdict: Verdict,
        has_slots: bool,
        context: &mut (impl Observer + PacketMemory),
    ) {
        let outputs = verdict.outputs(self.port, self.ports);
        let extra_copies = outputs.clone().count() as u64 - 1;
        self.counters.received.add(extra_copies);
        self.counters.flood_copies.add(extra_copies);
        let reason = match verdict {
            Verdict::Drop(reason) => reason,
            Verdict::Flood if has_slots => return self.line.push(packet, self.line.flood()),
            Verdict::Multicast(outputs) if has_slots => {
                let copies = self.line.list(outputs);
                return self.line.push(packet, copies);
            }
            _ => DropReason::LineFull,
        };
        for output in outputs {
            let copy = (packet.record(self.port, output), packet.handle);
            discard(copy, reason, &self.counters.dropped, context);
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
        let mut has_moved = false;
        match &mut self.open {
            Some(Open {
                end,
                row: Some(row),
                ..
            }) => self.line.pass_on(*end, |packet, output| {
                let is_taken = row.admit(packet, output, context) != Admission::NoRoomYet;
                has_moved |= is_taken;
                is_taken
            }),
            Some(Open { end, row: None, .. }) => self.line.pass_on(*end, |&packet, output| {
                let is_taken = self.link.arrivals.push(Arrival { packet, output }).is_ok();
                has_moved |= is_taken;
                is_taken
            }),
            None => {}
        }
        has_moved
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
            true
        };
        arrivals.for_each(|Arrival { packet, output }| _ = drop_copy(&packet, output));
        self.line.pass_on(Slot(u64::MAX), drop_copy);
        self.try_open();
        self.open.take()?.row
    }
}
