//! A simulation's side of the model's calls: the observer, and what is known of packets' bytes.

use foldhash::HashMap;
use optiq_control::Demand;

use crate::classifier::{dscp, mark_congestion};
use crate::descriptor::{Handle, PacketMemory};
use crate::drops::DropReason;
use crate::observer::{FrameView, Observer, Record};

/// The bytes of a packet from a capture.
struct Content {
    bytes: Box<[u8]>,
    is_flooded: bool,
    copies_left: usize,
}

/// A packet's handle is its id.
pub(super) struct Context<O> {
    pub observer: O,
    contents: HashMap<u64, Content>,
    /// The bulk packets that have no content, with the copies of each that are still on their lines.
    bulk: HashMap<u64, usize>,
    pub last_departure_ns: u64,
}

impl<O> Context<O> {
    pub fn new(observer: O) -> Self {
        Self {
            observer,
            contents: HashMap::default(),
            bulk: HashMap::default(),
            last_departure_ns: 0,
        }
    }

    pub fn keep_content(&mut self, id: u64, bytes: &[u8], is_flooded: bool, copies: usize) {
        let content = Content {
            bytes: bytes.into(),
            is_flooded,
            copies_left: copies,
        };
        self.contents.insert(id, content);
    }

    pub fn note_bulk(&mut self, id: u64, copies: usize) {
        self.bulk.insert(id, copies);
    }

    /// Says whether the packet was bulk.
    #[inline]
    fn forget_bulk_copy(&mut self, id: u64) -> bool {
        let Some(copies) = (!self.bulk.is_empty())
            .then(|| self.bulk.get_mut(&id))
            .flatten()
        else {
            return false;
        };
        *copies -= 1;
        if *copies == 0 {
            self.bulk.remove(&id);
        }
        true
    }
}

impl<O: Observer> Observer for Context<O> {
    #[inline]
    fn packet(&mut self, record: &Record) {
        self.observer.packet(record);
        if let Some(reason) = record.dropped {
            if reason == DropReason::LineFull {
                self.forget_bulk_copy(record.id);
            }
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

    /// It is asked once for each copy that leaves its line.
    fn has_dscp(&mut self, Handle(id): Handle, value: u8) -> bool {
        self.forget_bulk_copy(id)
            || self
                .contents
                .get(&id)
                .is_some_and(|it| dscp(&it.bytes) == Some(value))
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
