//! Opens connections ahead of the run, in the order that the flows would have on an idle fabric.

use std::collections::HashSet;
use std::io;

use optiq_control::Circuit;
use optiq_files::flows::{Agenda, Flow, Store};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use super::sockets::Sockets;

/// A run of no more flows than this has no handshake among them.
const MOST_AHEAD: u64 = 2048;
/// Each connection has two descriptors, and half of all are kept for the flows in progress.
const DESCRIPTORS_FOR_ONE_AHEAD: u64 = 4;
/// More would wait for each other, and spoil TCP's first measure of the round trip.
const MOST_OPENING: usize = 32;

pub struct Foresight<'a> {
    agenda: Agenda<'a>,
    /// A flow is taken to last for its bytes at line rate, and for this wait.
    ns_per_byte: f64,
    wait_ns: f64,
    /// Foreseen and not yet due. There are at most `reach`.
    awaited: HashSet<u64>,
    reach: usize,
    /// Due before they were foreseen.
    overtaken: HashSet<u64>,
    /// Pairs of hosts whose last connection failed. They get none ahead, which would hold others up.
    unreachable: HashSet<Circuit>,
}

pub fn hosts_of(flow: &Flow) -> Circuit {
    Circuit {
        input: flow.src,
        output: flow.dst,
    }
}

/// Takes all the descriptors that this process may have, and says how many that is.
fn take_descriptors() -> u64 {
    let maximum = getrlimit(Resource::Nofile).maximum;
    let current = maximum;
    // If that is refused, the limit as it is will do.
    let _ = setrlimit(Resource::Nofile, Rlimit { current, maximum });
    getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX)
}

impl<'a> Foresight<'a> {
    pub fn new(store: &'a Store, line_bits_per_second: u64, wait_ns: f64) -> io::Result<Self> {
        Ok(Self {
            agenda: Agenda::new(store)?,
            ns_per_byte: 8e9 / line_bits_per_second as f64,
            wait_ns,
            awaited: HashSet::new(),
            reach: (take_descriptors() / DESCRIPTORS_FOR_ONE_AHEAD).min(MOST_AHEAD) as usize,
            overtaken: HashSet::new(),
            unreachable: HashSet::new(),
        })
    }

    /// Looks one flow further, and says whether it could.
    pub fn open_ahead(&mut self, sockets: &mut Sockets) -> io::Result<bool> {
        if self.awaited.len() < self.reach
            && sockets.opening() < MOST_OPENING
            && let Some(due) = self.agenda.pop()?
        {
            let (key, flow) = (due.stored.key, &due.stored.flow);
            let lasts_ns = flow.bytes as f64 * self.ns_per_byte + self.wait_ns;
            (self.agenda).finish(&due.stored, due.start_ns.saturating_add(lasts_ns as u64))?;
            if !self.overtaken.remove(&key) {
                self.awaited.insert(key);
                if !self.unreachable.contains(&hosts_of(flow)) {
                    sockets.open(key, hosts_of(flow))?;
                }
            }
            return Ok(true);
        }
        Ok(false)
    }

    pub fn note_due(&mut self, key: u64) {
        if !self.awaited.remove(&key) {
            self.overtaken.insert(key);
        }
    }

    pub fn note_end(&mut self, hosts: Circuit, has_failed: bool) {
        match has_failed {
            true => self.unreachable.insert(hosts),
            false => self.unreachable.remove(&hosts),
        };
    }
}
