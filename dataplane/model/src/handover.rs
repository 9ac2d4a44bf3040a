//! All that passes between the inputs, control and the outputs.
//!
//! An input and control take turns, once a frame. These are the only moves:
//!
//! ```text
//!            control pushes an Opening                 the input pops it
//!  Planning ──────────────────────────► Offered ─────────────────────────► Gathering
//!     ▲                                                                        │
//!     └──────────────────────────────── Closed ◄───────────────────────────────┘
//!       control pops it, and plans                 the input has read its port past the
//!       once it has all inputs' Closings           frame's end, and pushes a Closing
//! ```
//!
//! With batches the input's row of VOQs goes along, and only its holder touches it. So what a VOQ
//! admits never depends on which thread is ahead. Under a fixed schedule control keeps the rows.
//! While Gathering, the input then pushes each `Arrival`, and after that raises its watermark.
//!
//! Control pushes each output a `Run` for every grant that completes packets. That push is what
//! lets the output see their descriptors. The output reports in its `Progress` how many runs it is
//! done with, and only then are their descriptors written again.
//!
//! A network has no rows. It takes arrivals as a fixed schedule does, and pushes each output a
//! `Delivery` for every packet, which holds all that the output needs.

use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Release};

use optiq_control::{PortId, Slot};

use crate::classifier::Routes;
use crate::descriptor::Descriptor;
use crate::sizing::ARRIVAL_RING;
use crate::sync::{AtomicU64, Consumer, Producer, ring};
use crate::voq::Row;

/// From control to an input: gather this frame.
pub(crate) struct Opening {
    pub frame: u64,
    /// `None` under a fixed schedule.
    pub row: Option<Box<Row>>,
    pub routes: Option<Arc<Routes>>,
    /// How late the frame may close without making a packet late.
    pub slack_ns: u64,
}

/// From an input to control: the frame is over.
pub(crate) struct Closing {
    pub row: Option<Box<Row>>,
    /// No packet of this input belongs to a frame before this one.
    pub next_frame: u64,
}

/// Under a fixed schedule or in a network, one copy of a packet on its way to control.
#[derive(Clone, Copy)]
pub(crate) struct Arrival {
    pub packet: Descriptor,
    pub output: PortId,
}

/// No arrival that an input has yet to push is before this slot.
#[derive(Default)]
#[repr(align(128))]
pub(crate) struct Watermark(AtomicU64);

impl Watermark {
    #[inline]
    pub fn raise(&self, slot: Slot) {
        self.0.store(slot.0, Release);
    }

    #[inline]
    pub fn get(&self) -> Slot {
        Slot(self.0.load(Acquire))
    }
}

pub(crate) struct LinkToControl {
    pub openings: Consumer<Opening>,
    pub closings: Producer<Closing>,
    pub arrivals: Producer<Arrival>,
    pub watermark: Arc<Watermark>,
}

pub(crate) struct LinkToInput {
    pub openings: Producer<Opening>,
    pub closings: Consumer<Closing>,
    pub arrivals: Consumer<Arrival>,
    pub watermark: Arc<Watermark>,
}

pub(crate) fn link(is_resident: bool) -> (LinkToControl, LinkToInput) {
    let (openings, closings) = (ring(1, false), ring(1, false));
    let (arrivals, watermark) = (ring(ARRIVAL_RING, is_resident), Arc::<Watermark>::default());
    let to_control = LinkToControl {
        openings: openings.1,
        closings: closings.0,
        arrivals: arrivals.0,
        watermark: watermark.clone(),
    };
    let to_input = LinkToInput {
        openings: openings.0,
        closings: closings.1,
        arrivals: arrivals.1,
        watermark,
    };
    (to_control, to_input)
}
