//! Control: gathers each frame's demand, and turns it into grants.

mod fixed;
mod journeys;
mod network;
mod outbox;
mod settings;
mod show;

use optiq_control::{Circuit, DemandWriter, Model, SchedulerFault, Slot, Timing};

pub(crate) use self::journeys::Held;
pub(crate) use self::network::Network;
pub(crate) use self::outbox::Outbox;
pub use self::settings::{Change, Mailbox};
use self::settings::{Fabric, Settings};
use self::show::show_plan;
use crate::descriptor::PacketMemory;
use crate::handover::{Arrival, LinkToInput, Opening};
use crate::observer::Observer;
use crate::voq::Row;

pub struct Control {
    pub mailbox: Option<Mailbox>,
    timing: Timing,
    settings: Settings,
    inputs: Vec<LinkToInput>,
    outbox: Outbox,
    pub(crate) network: Option<Box<Network>>,
    /// The frame that the inputs are gathering.
    frame: u64,
    /// The inputs below this have closed it.
    closed: usize,
    /// The first frame for which any of those could have a packet.
    next_frame: u64,
    /// Whether cells wait that a later frame will carry.
    has_backlog: bool,
    demand: DemandWriter,
    fault: Option<SchedulerFault>,
}

impl Control {
    pub(crate) fn new(
        model: &Model,
        inputs: Vec<LinkToInput>,
        outbox: Outbox,
        network: Option<Network>,
    ) -> Self {
        let mut control = Self {
            mailbox: None,
            timing: model.timing,
            settings: Settings::new(model),
            demand: DemandWriter::new(network.as_ref().map_or(model.ports, |_| 0)),
            network: network.map(Box::new),
            inputs,
            outbox,
            frame: 0,
            closed: 0,
            next_frame: 0,
            has_backlog: false,
            fault: None,
        };
        control.open(0, None);
        control
    }

    /// When the open frame ends.
    pub fn frame_end_ns(&self) -> u64 {
        self.timing.nanos(self.timing.frame_start(self.frame + 1))
    }

    /// Whether departures become known within a frame, and not only at its end.
    pub(crate) fn is_fixed(&self) -> bool {
        matches!(self.settings.fabric, Fabric::Fixed(_))
    }

    /// For a simulation under a fixed schedule: see [`fixed::Fixed::next_event`].
    pub(crate) fn next_fixed_event(&self, on_lines: Option<Slot>) -> Option<Slot> {
        match &self.settings.fabric {
            Fabric::Fixed(fixed) => fixed.next_event(&self.inputs, on_lines, &self.outbox),
            _ => None,
        }
    }

    /// When cells may next move, if those that wait have no circuit now and no more come.
    fn stalled_until(&self) -> Option<Slot> {
        match (&self.settings.fabric, &self.network) {
            (Fabric::Fixed(fixed), _) if fixed.fabric.has_work() => fixed.fabric.stalled_until(),
            (_, Some(network)) if !network.fabric.awaits_plan() => network.fabric.next_event(),
            _ => None,
        }
    }

    /// Whether an input has pushed a packet that control has not taken.
    fn has_arrivals(&self) -> bool {
        self.inputs.iter().any(|input| !input.arrivals.is_empty())
    }

    /// For a simulation: hands a network all that the inputs have pushed, however far ahead.
    pub(crate) fn take_all_arrivals(&mut self, memory: &mut impl PacketMemory) {
        if let Some(network) = &mut self.network {
            network.take_arrivals(&mut self.inputs, Slot(u64::MAX), memory);
        }
    }

    /// What was wrong with a schedule of the user's own scheduler. Control goes no further then.
    #[inline]
    pub fn fault(&self) -> Option<&SchedulerFault> {
        self.fault.as_ref()
    }

    /// Whether it has work that needs the other workers awake.
    pub fn has_work(&self) -> bool {
        let is_fabric_busy = match &self.settings.fabric {
            Fabric::Batches(_) => {
                let mut closed = self.outbox.rows[..self.closed].iter().flatten();
                self.has_backlog || closed.any(|row| row.is_backlogged())
            }
            Fabric::Fixed(fixed) => fixed.fabric.has_work() || self.has_arrivals(),
            Fabric::Network => self.has_packets_in_network() || self.has_arrivals(),
        };
        let has_mail = (self.mailbox.as_ref()).is_some_and(|mailbox| !mailbox.requests.is_empty());
        is_fabric_busy || self.outbox.has_granted || self.outbox.is_blocked() || has_mail
    }

    fn has_packets_in_network(&self) -> bool {
        (self.network.as_ref()).is_some_and(|network| network.fabric.packets() > 0)
    }

    /// Does what the inputs' progress allows, and says whether that was anything.
    #[inline]
    pub fn step(&mut self, context: &mut (impl Observer + PacketMemory)) -> bool {
        if self.outbox.is_blocked() {
            return self.outbox.retry();
        }
        self.take_closings();
        let mut is_over = self.closed == self.inputs.len() && self.fault.is_none();
        let mut has_moved = false;
        if let Fabric::Fixed(fixed) = &mut self.settings.fabric {
            let stepped = fixed.run(&mut self.inputs, &mut self.outbox, context);
            (has_moved, is_over) = (stepped.has_moved, is_over && stepped.is_complete);
        } else if let Some(network) = &mut self.network {
            let frame_end = is_over.then(|| self.timing.frame_start(self.frame + 1));
            has_moved = network.step(&mut self.inputs, frame_end, context);
        }
        if is_over {
            self.end_frame(context);
        }
        has_moved || is_over
    }

    #[inline]
    fn take_closings(&mut self) {
        while let Some(input) = self.inputs.get_mut(self.closed)
            && let Ok(closing) = input.closings.pop()
        {
            if closing.row.is_some() {
                self.outbox.rows[self.closed] = closing.row;
            }
            self.next_frame = self.next_frame.min(closing.next_frame);
            self.closed += 1;
        }
    }

    #[inline(never)]
    fn end_frame(&mut self, observer: &mut (impl Observer + PacketMemory)) {
        self.demand.clear();
        self.outbox
            .rows()
            .for_each(|row| row.write_demand(&mut self.demand));
        if let Fabric::Fixed(fixed) = &mut self.settings.fabric {
            self.outbox.rows().for_each(|row| row.end_frame(self.frame));
            if self.outbox.has_granted || fixed.fabric.has_work() {
                self.outbox.counters.busy_frames.add(1);
                fixed.show(self.frame, self.demand.demand(), observer);
            }
        }
        self.outbox.has_granted = false;

        let mut change =
            (self.mailbox.as_ref()).and_then(|mailbox| mailbox.requests.try_recv().ok());
        if let Some(change) = &mut change {
            self.apply(change, observer);
        }
        let has_backlog = match &self.settings.fabric {
            Fabric::Fixed(fixed) => Ok(fixed.fabric.has_work()),
            Fabric::Batches(_) => self.plan_batch(observer),
            Fabric::Network => (self.network.as_mut()).map_or(Ok(false), |it| {
                it.end_frame(self.frame, self.settings.delay, observer)
            }),
        };
        self.has_backlog = match has_backlog {
            Ok(has_backlog) => has_backlog,
            Err(fault) => return self.fault = Some(fault),
        };
        // Frames in which nothing waits and nothing comes are skipped.
        let frame = match (self.has_backlog, &change) {
            (false, _) => self.next_frame,
            (true, None) => self.skip_stalled_frames(observer),
            (true, Some(_)) => self.frame + 1,
        };
        self.open(frame, change.as_ref());
        if let (Some(change), Some(mailbox)) = (change, &self.mailbox) {
            // If the sender is no longer waiting, the old settings are freed here.
            let _ = mailbox.applied.try_send(Change { frame, ..change });
        }
    }

    /// Passes over the frames in which cells wait for a circuit and none comes or crosses. Returns
    /// the one after them.
    fn skip_stalled_frames(&mut self, observer: &mut impl Observer) -> u64 {
        let first = self.frame + 1;
        let stalled = self
            .stalled_until()
            .map(|slot| self.timing.frame_from(slot));
        let end = stalled.map_or(first, |it| it.min(self.next_frame).max(first));
        // With batches only a frame that has one counts.
        if !(self.network.as_ref()).is_some_and(|it| it.fabric.is_batched()) {
            self.outbox.counters.busy_frames.add(end - first);
        }
        let Fabric::Fixed(fixed) = &mut self.settings.fabric else {
            return end;
        };
        let demand = self.demand.demand();
        for frame in first..end {
            if observer.skip_frames(end - frame, demand) {
                break;
            }
            fixed.show(frame, demand, observer);
        }
        end
    }

    /// Swaps the settings. The VOQs stay as they are, so no packet is lost.
    fn apply(&mut self, change: &mut Change, context: &mut (impl Observer + PacketMemory)) {
        if let (Some(network), Some(rules)) = (&mut self.network, &mut change.rules) {
            network.change(rules, context);
        }
        std::mem::swap(&mut self.settings, &mut change.settings);
        self.outbox
            .rows()
            .for_each(|row| row.limits = self.settings.limits);
        if let Fabric::Fixed(fixed) = &mut self.settings.fabric {
            fixed.take_over(self.frame + 1, self.demand.demand());
        }
    }

    /// Schedules the batch for the next frame, and says whether some of it is left over.
    fn plan_batch(&mut self, observer: &mut impl Observer) -> Result<bool, SchedulerFault> {
        let (demand, frame) = (self.demand.demand(), self.frame + 1);
        let (Fabric::Batches(planner), [_, ..]) = (&mut self.settings.fabric, demand.entries())
        else {
            return Ok(false);
        };
        let plan = planner.plan(frame, demand, &self.outbox)?;
        self.outbox.post_all(plan.grants);
        show_plan(
            frame,
            (demand, &plan),
            self.settings.delay,
            &self.outbox.counters,
            observer,
        );
        self.outbox.rows().for_each(|row| row.end_frame(frame));
        Ok(!plan.is_whole)
    }

    fn open(&mut self, frame: u64, change: Option<&Change>) {
        (self.frame, self.closed, self.next_frame) = (frame, 0, u64::MAX);
        if let Fabric::Fixed(fixed) = &mut self.settings.fabric {
            fixed.begin_frame(frame);
            self.outbox.rows().for_each(|row| row.begin_frame(frame));
        }
        let has_batches = matches!(self.settings.fabric, Fabric::Batches(_));
        for (input, row) in self.inputs.iter_mut().zip(&mut self.outbox.rows) {
            let opening = Opening {
                frame,
                row: row.take_if(|_| has_batches),
                routes: change.map(Change::routes),
                slack_ns: self.settings.slack_ns,
            };
            let is_taken = input.openings.push(opening).is_ok();
            assert!(
                is_taken,
                "an input takes each opening before it closes the frame"
            );
        }
    }

    /// Whether the fabric would ever serve this VOQ.
    pub(crate) fn reaches(&self, circuit: Circuit) -> bool {
        match &self.settings.fabric {
            Fabric::Batches(_) | Fabric::Network => true,
            Fabric::Fixed(fixed) => fixed.fabric.reaches(circuit),
        }
    }

    /// Posts runs that had found no room, and says whether there were any.
    pub(crate) fn post_overflow(&mut self) -> bool {
        self.outbox.retry()
    }

    /// Once the switch has stopped: an input's row unless the input has it, and its arrivals.
    pub(crate) fn abandon(
        &mut self,
        input: usize,
    ) -> (Option<Box<Row>>, impl Iterator<Item = Arrival>) {
        let link = &mut self.inputs[input];
        let closed = link.closings.pop().ok().and_then(|closing| closing.row);
        let row = self.outbox.rows[input].take().or(closed);
        (row, std::iter::from_fn(|| link.arrivals.pop().ok()))
    }
}
