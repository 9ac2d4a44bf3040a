//! The part of a network that may change while it runs: its circuits, routings and limits.

use super::batches::Batches;
use crate::nodes::queue::{Loss, Packet, Queue};
use crate::nodes::routing::Routing;
use crate::nodes::shape::NetworkShape;
use crate::nodes::sliced::Sliced;
use crate::nodes::timetable::{Slice, Timetable};
use crate::{Cells, Model, Scheduling, Tick, VoqLimits};

/// It has the queues, so that a change can be built off the packet path.
pub struct NetworkRules {
    pub(super) shape: NetworkShape,
    pub(super) limits: VoqLimits,
    pub(super) dark: Cells,
    pub(super) sliced: Option<Sliced>,
    /// That of bulk is the second.
    pub(super) routings: Vec<Box<dyn Routing>>,
    pub(super) batches: Option<Box<Batches>>,
}

impl NetworkRules {
    /// `None` for a single optical switch. It allocates nothing until the network holds more than
    /// `room` packets.
    pub fn new(model: &Model, room: usize) -> Option<Self> {
        let shape = model.network?;
        let (sliced, batches) = match &model.scheduling {
            Scheduling::Sliced(sliced) => (Some(sliced.clone()), None),
            Scheduling::Batches(scheduler) => {
                (None, Some(Batches::new(model, shape, scheduler, room)))
            }
            Scheduling::Fixed(_) | Scheduling::Ideal => (None, None),
        };
        Some(Self {
            shape,
            limits: model.limits,
            dark: model.delay,
            routings: sliced.iter().flat_map(Sliced::build_routings).collect(),
            sliced,
            batches: batches.map(Box::new),
        })
    }

    #[inline]
    pub(super) fn timetable(&self) -> Option<&Timetable> {
        self.sliced.as_ref().map(Sliced::timetable)
    }

    /// Which of the routings a packet follows, if there are any.
    #[inline]
    pub(super) fn class_of(&self, packet: &Packet) -> Option<usize> {
        let last = self.routings.len().checked_sub(1)?;
        Some(last.min(packet.is_bulk.into()))
    }

    /// A packet's queue, and the cells that wait in it.
    #[inline]
    pub(super) fn route(
        &mut self,
        packet: &mut Packet,
        class: Option<usize>,
        now: Tick,
        slice: &Slice,
    ) -> Result<(&mut Queue, Cells), Loss> {
        let (queue, across) = match (class, &mut self.batches) {
            (Some(class), _) => (self.routings[class].route(packet, now, slice)?, Cells(0)),
            (None, Some(batches)) => batches.route(packet),
            (None, None) => return Err(Loss::NoRoute),
        };
        let waiting = queue.cells - across;
        Ok((queue, waiting))
    }

    pub(super) fn queues(&mut self) -> impl Iterator<Item = &mut Queue> {
        let routed = self
            .routings
            .iter_mut()
            .flat_map(|routing| routing.queues());
        routed.chain(self.batches.iter_mut().flat_map(|batches| batches.queues()))
    }
}
