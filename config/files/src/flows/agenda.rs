//! The order in which flows start, which follows from when others finish.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, HashMap};
use std::io;

use super::{Store, Stored};
use crate::sort::SortedRows;

/// The finish of a flow that does not, and so the start of all that wait for it.
pub const NEVER: u64 = u64::MAX;

pub struct Due {
    pub start_ns: u64,
    pub stored: Stored,
}

/// A flow that has seen some of those in its `after` finish.
struct Waiting {
    unfinished: usize,
    last_finish_ns: u64,
    delay_ns: u64,
}

pub struct Agenda<'a> {
    store: &'a Store,
    roots: SortedRows<'a, [u64; 4]>,
    /// The key of the one root that is in `ready`.
    next_root: Option<u64>,
    /// By start, and then in the order of the file.
    ready: BinaryHeap<Reverse<(u64, u64)>>,
    waiting: HashMap<u64, Waiting>,
}

impl<'a> Agenda<'a> {
    pub fn new(store: &'a Store) -> io::Result<Self> {
        let mut agenda = Self {
            store,
            roots: store.roots.rows()?,
            next_root: None,
            ready: BinaryHeap::new(),
            waiting: HashMap::new(),
        };
        agenda.take_root()?;
        Ok(agenda)
    }

    fn take_root(&mut self) -> io::Result<()> {
        let root = self.roots.next_row()?;
        self.next_root = root.map(|[_, key, ..]| key);
        (self.ready).extend(root.map(|[start_ns, key, ..]| Reverse((start_ns, key))));
        Ok(())
    }

    /// [`NEVER`] if no flow can start until another finishes.
    pub fn next_start_ns(&self) -> u64 {
        self.ready.peek().map_or(NEVER, |Reverse(next)| next.0)
    }

    /// The next flow to start. Every flow comes out once, if [`Self::finish`] is told of each.
    pub fn pop(&mut self) -> io::Result<Option<Due>> {
        let Some(Reverse((start_ns, key))) = self.ready.pop() else {
            return Ok(None);
        };
        if self.next_root == Some(key) {
            self.take_root()?;
        }
        let stored = self.store.get(key)?;
        Ok(Some(Due { start_ns, stored }))
    }

    pub fn finish(&mut self, stored: &Stored, finish_ns: u64) -> io::Result<()> {
        for key in self.store.dependants_of(stored)? {
            let mut waiting = match self.waiting.remove(&key) {
                Some(waiting) => waiting,
                None => {
                    let flow = self.store.get(key)?.flow;
                    Waiting {
                        unfinished: flow.after.split_whitespace().count(),
                        last_finish_ns: 0,
                        delay_ns: flow.start_ns,
                    }
                }
            };
            waiting.unfinished -= 1;
            waiting.last_finish_ns = waiting.last_finish_ns.max(finish_ns);
            if waiting.unfinished == 0 {
                let start_ns = waiting.last_finish_ns.saturating_add(waiting.delay_ns);
                self.ready.push(Reverse((start_ns, key)));
            } else {
                self.waiting.insert(key, waiting);
            }
        }
        Ok(())
    }
}
