//! A numbered run of packets, and what came of it.

use optiq_traffic::{Arrival, Sequence};

use super::packets::{Change, Shape};

/// A report needs no more.
const MOST_CHANGES_KEPT: usize = 1 << 16;

pub struct Round {
    /// The packets have these in turn.
    pub shapes: Vec<Shape>,
    /// Those that the port has taken.
    pub sent: u32,
    pub received: u32,
    pub duplicates: u32,
    /// Those that came after a later one of their flow.
    pub reordered: u32,
    pub changes: Vec<(Shape, Change)>,
    /// Each packet's number and time of receipt, if they are wanted.
    pub receipts: Option<Vec<(u32, u64)>>,
    sequence: Sequence,
    latest_of_flow: Vec<u32>,
}

impl Round {
    pub fn new(shapes: Vec<Shape>) -> Self {
        let flows = shapes.iter().map(|shape| usize::from(shape.flow) + 1).max();
        Self {
            shapes,
            sent: 0,
            received: 0,
            duplicates: 0,
            reordered: 0,
            changes: Vec::new(),
            receipts: None,
            sequence: Sequence::default(),
            latest_of_flow: vec![0; flows.unwrap_or(0)],
        }
    }

    pub fn shape(&self, number: u32) -> Shape {
        self.shapes[number as usize % self.shapes.len()]
    }

    /// `false` for a packet that has come before.
    pub fn arrive(
        &mut self,
        number: u32,
        change: Option<Change>,
        received_ns: impl FnOnce() -> u64,
    ) -> bool {
        if self.sequence.arrive(number) == Arrival::Duplicate {
            self.duplicates += 1;
            return false;
        }
        let shape = self.shape(number);
        let latest = &mut self.latest_of_flow[usize::from(shape.flow)];
        self.reordered += u32::from(number < *latest);
        *latest = number.max(*latest);
        self.received += 1;
        if let Some(change) = change
            && self.changes.len() < MOST_CHANGES_KEPT
        {
            self.changes.push((shape, change));
        }
        if let Some(receipts) = &mut self.receipts {
            receipts.push((number, received_ns()));
        }
        true
    }

    pub fn lost(&self) -> u32 {
        self.sent - self.received
    }

    /// Those of the lost packets, in the order of sending.
    pub fn lost_shapes(&self) -> Vec<Shape> {
        let is_lost = |&number: &u32| !self.sequence.has_come(number);
        (0..self.sent)
            .filter(is_lost)
            .map(|number| self.shape(number))
            .collect()
    }
}
