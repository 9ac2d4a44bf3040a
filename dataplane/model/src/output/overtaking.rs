//! An output whose packets may overtake each other: in a network, or where the packet switch has a
//! propagation delay of its own.

use std::collections::VecDeque;

use optiq_control::{Path, Slot, Timing};

use super::departure::Departure;
use crate::sizing::{BURST, Sizing};
use crate::sync::Consumer;
use crate::voq::Place;

/// A packet that has its slots on the output line, and no descriptor in any store.
#[derive(Clone, Copy, Default)]
pub(crate) struct Delivery {
    pub departure: Departure,
    pub id: u64,
}

pub(crate) struct Overtaking {
    /// From a network.
    deliveries: Option<Consumer<Delivery>>,
    /// By path. Each is in the order of departure.
    fibres: [VecDeque<Delivery>; 2],
    /// Those of the last departures, by their places.
    ids: [u64; BURST],
    last_place: usize,
    /// For each input, the latest arrival that has departed.
    latest: Box<[Slot]>,
    latest_of_all: Slot,
}

impl Overtaking {
    pub fn new(deliveries: Option<Consumer<Delivery>>, sizing: &Sizing, ports: usize) -> Self {
        let room = deliveries.as_ref().map_or(sizing.runs, |_| 1);
        Self {
            deliveries,
            fibres: [(); 2].map(|()| sizing.queue(room)),
            ids: [0; _],
            last_place: 0,
            latest_of_all: Slot(0),
            latest: vec![Slot(0); ports].into(),
        }
    }

    #[inline]
    pub fn has_deliveries(&self) -> bool {
        self.deliveries.as_ref().is_some_and(|it| !it.is_empty())
    }

    pub fn push(&mut self, delivery: Delivery) {
        self.fibres[delivery.departure.path as usize].push_back(delivery);
    }

    /// It is valid for a burst of departures.
    pub fn id(&self, place: Place) -> u64 {
        self.ids[place.index()]
    }

    /// Fills `departures` with those that are due. Says how many, and when the next is.
    #[inline]
    pub fn take_due(
        &mut self,
        now_ns: u64,
        timing: &Timing,
        departures: &mut [Departure],
    ) -> (usize, Option<u64>) {
        let mut count = 0;
        loop {
            if self.fibres[0].is_empty()
                && let Some(Ok(delivery)) = self.deliveries.as_mut().map(Consumer::pop)
            {
                self.push(delivery);
            }
            let heads = [Path::Circuit, Path::PacketSwitch]
                .into_iter()
                .filter_map(|path| {
                    let head = &self.fibres[path as usize].front()?.departure;
                    Some((head.time_ns(timing), head.left, path as usize))
                });
            let next = heads.min();
            let due = next.filter(|&(due_ns, ..)| due_ns <= now_ns && count < departures.len());
            match due.and_then(|(.., path)| self.fibres[path].pop_front()) {
                Some(delivery) => departures[count] = self.depart(delivery),
                None => return (count, next.map(|(due_ns, ..)| due_ns)),
            }
            count += 1;
        }
    }

    /// Packets must come here in the order of their departures.
    #[inline]
    pub fn depart(&mut self, Delivery { departure, id }: Delivery) -> Departure {
        let (arrival, latest) = (departure.arrival, &mut self.latest[departure.input.index()]);
        // The first test nearly always spares a read that would miss the cache.
        let is_reordered = arrival < self.latest_of_all && arrival < *latest;
        if !is_reordered {
            (*latest, self.latest_of_all) = (arrival, arrival.max(self.latest_of_all));
        }
        self.last_place = (self.last_place + 1) % BURST;
        self.ids[self.last_place] = id;
        Departure {
            place: Place::default().plus(self.last_place),
            is_reordered,
            ..departure
        }
    }
}
