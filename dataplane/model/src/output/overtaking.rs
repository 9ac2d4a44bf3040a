//! An output whose packets may overtake each other: in a network, or where the packet switch has a
//! propagation delay of its own.

use std::collections::VecDeque;

use optiq_control::{Path, Slot, Timing};

use super::Departure;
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
    taken: usize,
    /// For each input, the latest arrival that has departed.
    latest: Box<[Slot]>,
}

impl Overtaking {
    pub fn new(deliveries: Option<Consumer<Delivery>>, sizing: &Sizing, ports: usize) -> Self {
        let room = deliveries.as_ref().map_or(sizing.runs, |_| 1);
        Self {
            deliveries,
            fibres: [(); 2].map(|()| sizing.queue(room)),
            ids: [0; _],
            taken: 0,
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
        for count in 0.. {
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
            let Some(Delivery { departure, id }) =
                due.and_then(|(.., path)| self.fibres[path].pop_front())
            else {
                return (count, next.map(|(due_ns, ..)| due_ns));
            };
            let (latest, place) = (
                &mut self.latest[departure.input.index()],
                self.taken % BURST,
            );
            departures[count] = Departure {
                place: Place::default().plus(place),
                is_reordered: departure.arrival < *latest,
                ..departure
            };
            (*latest, self.ids[place]) = (departure.arrival.max(*latest), id);
            self.taken += 1;
        }
        unreachable!("a burst is finite")
    }
}
