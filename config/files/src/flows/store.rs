//! Checked flows in temporary files, which several runs can read at once.

use std::fs::File;
use std::io::{self, BufReader, Read, Write};
use std::ops::Range;
use std::os::unix::fs::FileExt;

use optiq_control::PortId;

use super::Flow;
use crate::read_at::ReadAt;
use crate::sort::Sorted;

pub(super) const WORD_BYTES: u64 = 8;
/// A flow is so many words, and then its texts.
const WORDS: usize = 10;
/// The words that are written once all flows are known.
const DEPENDANTS_WORD: u64 = 0;
const NOTE_WORD: u64 = 2;
/// Most flows are read with one call.
const USUAL_BYTES: usize = 256;

pub struct Store {
    pub(super) flows: File,
    pub(super) flows_bytes: u64,
    /// The keys of each flow's dependants.
    pub(super) dependants: File,
    /// The start and the key of each flow that waits for none.
    pub(super) roots: Sorted<[u64; 4]>,
    pub(super) count: u64,
    pub(super) groups: Vec<String>,
}

#[derive(Clone, Debug)]
pub struct Stored {
    pub flow: Flow,
    /// Its place in the store. Keys rise in the order of the file.
    pub key: u64,
    pub(super) line: u64,
    /// Where the keys of its dependants are.
    pub(super) dependants: Range<u64>,
    /// For the search for cycles.
    pub(super) note: u64,
    next_key: u64,
}

/// Writes a flow, and says how many bytes that took.
pub(super) fn write(file: &mut impl Write, line: u64, flow: &Flow) -> io::Result<u64> {
    let texts = [&flow.id, &flow.group, &flow.after];
    let [id, group, after] = texts.map(|text| text.len() as u64);
    let ports = u64::from(flow.src.0) << 16 | u64::from(flow.dst.0);
    let (bytes, start_ns) = (flow.bytes, flow.start_ns);
    let words: [u64; WORDS] = [0, 0, 0, line, ports, bytes, start_ns, id, group, after];
    file.write_all(words.map(u64::to_ne_bytes).as_flattened())?;
    (texts.iter()).try_for_each(|text| file.write_all(text.as_bytes()))?;
    Ok(WORDS as u64 * WORD_BYTES + id + group + after)
}

fn read(mut file: impl Read, key: u64) -> io::Result<Stored> {
    let mut words = [[0; WORD_BYTES as usize]; WORDS];
    file.read_exact(words.as_flattened_mut())?;
    let [from, to, note, line, ports, bytes, start_ns, texts @ ..] = words.map(u64::from_ne_bytes);
    let mut text = |length: u64| {
        let mut text = vec![0; length as usize];
        file.read_exact(&mut text)?;
        String::from_utf8(text).map_err(io::Error::other)
    };
    Ok(Stored {
        flow: Flow {
            src: PortId((ports >> 16) as u16),
            dst: PortId(ports as u16),
            bytes,
            start_ns,
            id: text(texts[0])?,
            group: text(texts[1])?,
            after: text(texts[2])?,
        },
        key,
        line,
        dependants: from..to,
        note,
        next_key: key + WORDS as u64 * WORD_BYTES + texts.iter().sum::<u64>(),
    })
}

impl Store {
    pub fn count(&self) -> u64 {
        self.count
    }

    /// Their names, in the order of the file.
    pub fn groups(&self) -> &[String] {
        &self.groups
    }

    /// In the order of the file.
    pub fn flows(&self) -> impl Iterator<Item = io::Result<Stored>> {
        let (mut file, mut key) = (BufReader::new(ReadAt(&self.flows, 0)), 0);
        std::iter::from_fn(move || {
            let stored = (key < self.flows_bytes).then(|| read(&mut file, key))?;
            key = stored.as_ref().map_or(u64::MAX, |stored| stored.next_key);
            Some(stored)
        })
    }

    pub(super) fn get(&self, key: u64) -> io::Result<Stored> {
        let file = BufReader::with_capacity(USUAL_BYTES, ReadAt(&self.flows, key));
        read(file, key)
    }

    pub(super) fn dependants_of(&self, stored: &Stored) -> io::Result<Vec<u64>> {
        let Range { start, end } = stored.dependants;
        let mut keys = vec![[0; WORD_BYTES as usize]; (end - start) as usize];
        (self.dependants).read_exact_at(keys.as_flattened_mut(), start * WORD_BYTES)?;
        Ok(keys.into_iter().map(u64::from_ne_bytes).collect())
    }

    pub(super) fn set_dependants(&self, key: u64, places: Range<u64>) -> io::Result<()> {
        let words = [places.start, places.end].map(u64::to_ne_bytes);
        (self.flows).write_all_at(words.as_flattened(), key + DEPENDANTS_WORD * WORD_BYTES)
    }

    pub(super) fn set_note(&self, key: u64, note: u64) -> io::Result<()> {
        (self.flows).write_all_at(&note.to_ne_bytes(), key + NOTE_WORD * WORD_BYTES)
    }
}
