//! Puts flows in a store, and links each to those that wait for it.

use std::collections::HashSet;
use std::fs::File;
use std::hash::{DefaultHasher, Hash, Hasher};
use std::io::{self, BufWriter, Write};

use optiq_config::text::quote;

use super::store::{self, Store};
use super::{Flow, FlowError, cycles};
use crate::sort::{Sorted, Sorter};

pub const MAX_GROUPS: usize = 100_000;
const MAX_GROUP_BYTES: usize = 200;

/// An id where a flow has it, or where a flow waits for it. Sorted, an id's owner comes first.
#[derive(Clone, Copy)]
struct Mention {
    /// 127 bits, so that no two ids of any file share it.
    digest: [u64; 2],
    key: u64,
    /// Its place in `after`, or `None` for the flow's own id.
    place: Option<u64>,
}

impl Mention {
    fn new(id: &str, key: u64, place: Option<u64>) -> Self {
        // A table with gaps in a column of numbers is often saved with 3.0 for 3.
        let is_whole = |digits: &&str| digits.bytes().all(|byte| byte.is_ascii_digit());
        let id = id.strip_suffix(".0").filter(is_whole).unwrap_or(id);
        let [high, low] = [0u8, 1].map(|salt| {
            let mut hasher = DefaultHasher::new();
            (salt, id).hash(&mut hasher);
            hasher.finish()
        });
        let digest = [high, low & !1];
        Self { digest, key, place }
    }

    fn to_words(self) -> [u64; 4] {
        let ([high, low], is_wait) = (self.digest, u64::from(self.place.is_some()));
        [high, low | is_wait, self.key, self.place.unwrap_or(0)]
    }

    fn from_words([high, low, key, place]: [u64; 4]) -> Self {
        let (digest, place) = ([high, low & !1], (low & 1 == 1).then_some(place));
        Self { digest, key, place }
    }
}

pub struct Builder {
    flows: BufWriter<File>,
    next_key: u64,
    count: u64,
    roots: Sorter<[u64; 4]>,
    mentions: Sorter<[u64; 4]>,
    groups: Vec<String>,
    known_groups: HashSet<String>,
}

impl Builder {
    pub fn new() -> io::Result<Self> {
        Ok(Self {
            flows: BufWriter::new(tempfile::tempfile()?),
            next_key: 0,
            count: 0,
            roots: Sorter::new(()),
            mentions: Sorter::new(()),
            groups: Vec::new(),
            known_groups: HashSet::new(),
        })
    }

    /// `line` is for messages.
    pub fn push(&mut self, line: u64, flow: &Flow) -> Result<(), FlowError> {
        self.add_group(&flow.group)
            .map_err(|why| FlowError::at(line, why))?;
        let key = self.next_key;
        self.next_key += store::write(&mut self.flows, line, flow)?;
        self.count += 1;
        (self.mentions).push(Mention::new(&flow.id, key, None).to_words())?;
        for (id, place) in flow.after.split_whitespace().zip(0..) {
            (self.mentions).push(Mention::new(id, key, Some(place)).to_words())?;
        }
        if flow.after.trim().is_empty() {
            self.roots.push([flow.start_ns, key, 0, 0])?;
        }
        Ok(())
    }

    fn add_group(&mut self, name: &str) -> Result<(), String> {
        if name.is_empty() || self.known_groups.contains(name) {
            return Ok(());
        }
        if name.len() > MAX_GROUP_BYTES {
            return Err(format!(
                "group {} is longer than the limit of {MAX_GROUP_BYTES} bytes; shorten it",
                quote(name)
            ));
        }
        if self.groups.len() == MAX_GROUPS {
            return Err(format!(
                "there are more groups than the limit of {MAX_GROUPS}; join some, or remove the column"
            ));
        }
        self.groups.push(name.to_owned());
        self.known_groups.insert(name.to_owned());
        Ok(())
    }

    pub fn finish(self) -> Result<Store, FlowError> {
        let store = Store {
            flows: self.flows.into_inner().map_err(io::Error::from)?,
            flows_bytes: self.next_key,
            dependants: tempfile::tempfile()?,
            roots: self.roots.finish()?,
            count: self.count,
            groups: self.groups,
        };
        let links = link(&store, &self.mentions.finish()?)?;
        if let Some(fault) = links.first_fault {
            return Err(fault.describe(&store)?);
        }
        if links.go_backwards {
            cycles::check(&store)?;
        }
        Ok(store)
    }
}

/// The fault of the flow with this key. The earliest in the file is the least.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Fault(u64, Cause);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Cause {
    SameIdAs(u64),
    UnknownIdAt(u64),
}

impl Fault {
    fn describe(self, store: &Store) -> io::Result<FlowError> {
        let stored = store.get(self.0)?;
        let message = match self.1 {
            Cause::SameIdAs(other) => format!(
                "id {} is on line {} too; give each flow its own",
                quote(&stored.flow.id),
                store.get(other)?.line
            ),
            Cause::UnknownIdAt(place) => {
                let id = stored.flow.after.split_whitespace().nth(place as usize);
                format!(
                    "after names {}, which is no flow's id; give ids with spaces between them, or \
                     with no id column the rows' numbers from 0",
                    quote(id.unwrap_or_default())
                )
            }
        };
        Ok(FlowError::at(stored.line, message))
    }
}

#[derive(Default)]
struct Links {
    first_fault: Option<Fault>,
    /// Whether a flow waits for one that is not above it, without which there is no cycle.
    go_backwards: bool,
}

fn link(store: &Store, mentions: &Sorted<[u64; 4]>) -> io::Result<Links> {
    let (mut mentions, mut links) = (mentions.rows()?, Links::default());
    let (mut dependants, mut written) = (BufWriter::new(&store.dependants), 0);
    let mut next = mentions.next_row()?.map(Mention::from_words);
    while let Some(Mention { digest, .. }) = next {
        let (mut owner, first) = (None::<u64>, written);
        while let Some(Mention { key, place, .. }) = next.filter(|next| next.digest == digest) {
            let mut fault = None;
            match (owner, place) {
                (None, None) => owner = Some(key),
                (None, Some(place)) => fault = Some(Fault(key, Cause::UnknownIdAt(place))),
                (Some(other), None) => {
                    owner = Some(key.min(other));
                    fault = Some(Fault(key.max(other), Cause::SameIdAs(key.min(other))));
                }
                (Some(owner), Some(_)) => {
                    links.go_backwards |= key <= owner;
                    dependants.write_all(&key.to_ne_bytes())?;
                    written += 1;
                }
            }
            links.first_fault = links.first_fault.into_iter().chain(fault).min();
            next = mentions.next_row()?.map(Mention::from_words);
        }
        if let Some(owner) = owner.filter(|_| written > first) {
            store.set_dependants(owner, first..written)?;
        }
    }
    dependants.flush()?;
    Ok(links)
}
