//! A merge sort of rows through temporary files, in a few megabytes whatever their number.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::collections::binary_heap::PeekMut;
use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Write};
use std::ops::Range;

use crate::read_at::ReadAt;

const ROW_BYTES: usize = 32;
/// Tests reach several rounds of merging with few rows.
const CHUNK_ROWS: usize = if cfg!(test) { 16 } else { 1 << 15 };
const MOST_MERGED_RUNS: usize = if cfg!(test) { 3 } else { 64 };
const READ_BUFFER_BYTES: usize = 8 << 10;
const WRITE_BUFFER_BYTES: usize = 64 << 10;

pub type Key = (u64, u64);

/// A row that fits four words.
pub trait Sortable: Copy {
    /// Chooses among its keys.
    type Order: Copy;

    fn key(&self, order: Self::Order) -> Key;
    fn to_words(self) -> [u64; 4];
    fn from_words(words: [u64; 4]) -> Self;
}

/// By the first two words.
impl Sortable for [u64; 4] {
    type Order = ();

    fn key(&self, (): ()) -> Key {
        (self[0], self[1])
    }

    fn to_words(self) -> Self {
        self
    }

    fn from_words(words: Self) -> Self {
        words
    }
}

/// Writes rows to a file with no name, and notes where each sorted run of them lies.
struct RunWriter<Row: Sortable> {
    order: Row::Order,
    file: BufWriter<File>,
    runs: Vec<Range<u64>>,
    last: Key,
}

impl<Row: Sortable> RunWriter<Row> {
    fn new(order: Row::Order) -> io::Result<Self> {
        Ok(Self {
            order,
            file: BufWriter::with_capacity(WRITE_BUFFER_BYTES, tempfile::tempfile()?),
            runs: Vec::new(),
            last: (0, 0),
        })
    }

    fn write(&mut self, row: &Row) -> io::Result<()> {
        let key = row.key(self.order);
        match self.runs.last_mut() {
            Some(run) if key >= self.last => run.end += 1,
            last => {
                let start = last.map_or(0, |run| run.end);
                self.runs.push(start..start + 1);
            }
        }
        self.last = key;
        let words = row.to_words().map(u64::to_ne_bytes);
        self.file.write_all(words.as_flattened())
    }

    fn finish(self) -> io::Result<Runs<Row>> {
        Ok(Runs {
            order: self.order,
            file: self.file.into_inner()?,
            runs: self.runs,
        })
    }
}

pub struct Runs<Row: Sortable> {
    order: Row::Order,
    file: File,
    runs: Vec<Range<u64>>,
}

impl<Row: Sortable> Runs<Row> {
    fn merge(&self, runs: &[Range<u64>]) -> io::Result<Merge<'_, Row>> {
        let mut merge = Merge {
            order: self.order,
            cursors: Vec::new(),
            heap: BinaryHeap::new(),
        };
        for (index, run) in runs.iter().enumerate() {
            let start = ReadAt(&self.file, run.start * ROW_BYTES as u64);
            let mut reader = BufReader::with_capacity(READ_BUFFER_BYTES, start);
            let row: Row = read_row(&mut reader)?;
            merge.heap.push(Reverse((row.key(self.order), index)));
            let unread = run.end - run.start - 1;
            merge.cursors.push(Cursor {
                reader,
                row,
                unread,
            });
        }
        Ok(merge)
    }
}

fn read_row<Row: Sortable>(reader: &mut impl Read) -> io::Result<Row> {
    let mut words = [[0; 8]; 4];
    reader.read_exact(words.as_flattened_mut())?;
    Ok(Row::from_words(words.map(u64::from_ne_bytes)))
}

struct Cursor<'a, Row> {
    reader: BufReader<ReadAt<'a>>,
    row: Row,
    unread: u64,
}

pub struct Merge<'a, Row: Sortable> {
    order: Row::Order,
    cursors: Vec<Cursor<'a, Row>>,
    heap: BinaryHeap<Reverse<(Key, usize)>>,
}

impl<Row: Sortable> Merge<'_, Row> {
    fn next(&mut self) -> io::Result<Option<Row>> {
        let Some(mut least) = self.heap.peek_mut() else {
            return Ok(None);
        };
        let Reverse((key, index)) = &mut *least;
        let cursor = &mut self.cursors[*index];
        let row = cursor.row;
        if cursor.unread == 0 {
            PeekMut::pop(least);
        } else {
            cursor.unread -= 1;
            cursor.row = read_row(&mut cursor.reader)?;
            *key = cursor.row.key(self.order);
        }
        Ok(Some(row))
    }
}

pub struct Sorter<Row: Sortable> {
    order: Row::Order,
    chunk: Vec<Row>,
    spilled: Option<RunWriter<Row>>,
}

impl<Row: Sortable> Sorter<Row> {
    pub fn new(order: Row::Order) -> Self {
        Self {
            order,
            chunk: Vec::new(),
            spilled: None,
        }
    }

    pub fn push(&mut self, row: Row) -> io::Result<()> {
        if self.chunk.len() == CHUNK_ROWS {
            let mut writer = self
                .spilled
                .take()
                .map_or_else(|| RunWriter::new(self.order), Ok)?;
            self.spill(&mut writer)?;
            self.spilled = Some(writer);
        }
        self.chunk.push(row);
        Ok(())
    }

    fn sort_chunk(&mut self) {
        let order = self.order;
        self.chunk.sort_unstable_by_key(|row| row.key(order));
    }

    fn spill(&mut self, writer: &mut RunWriter<Row>) -> io::Result<()> {
        self.sort_chunk();
        self.chunk.drain(..).try_for_each(|row| writer.write(&row))
    }

    pub fn finish(mut self) -> io::Result<Sorted<Row>> {
        let Some(mut writer) = self.spilled.take() else {
            self.sort_chunk();
            return Ok(Sorted::InMemory(self.chunk));
        };
        self.spill(&mut writer)?;
        let mut all = writer.finish()?;
        while all.runs.len() > MOST_MERGED_RUNS {
            let mut writer = RunWriter::new(self.order)?;
            for runs in all.runs.chunks(MOST_MERGED_RUNS) {
                let mut merge = all.merge(runs)?;
                while let Some(row) = merge.next()? {
                    writer.write(&row)?;
                }
            }
            all = writer.finish()?;
        }
        Ok(Sorted::OnDisk(all))
    }
}

pub enum Sorted<Row: Sortable> {
    InMemory(Vec<Row>),
    /// Few enough runs to merge as they are read.
    OnDisk(Runs<Row>),
}

impl<Row: Sortable> Sorted<Row> {
    pub fn rows(&self) -> io::Result<SortedRows<'_, Row>> {
        match self {
            Self::InMemory(rows) => Ok(SortedRows::InMemory(rows.iter())),
            Self::OnDisk(all) => all.merge(&all.runs).map(SortedRows::OnDisk),
        }
    }
}

pub enum SortedRows<'a, Row: Sortable> {
    InMemory(std::slice::Iter<'a, Row>),
    OnDisk(Merge<'a, Row>),
}

impl<Row: Sortable> SortedRows<'_, Row> {
    pub fn next_row(&mut self) -> io::Result<Option<Row>> {
        match self {
            Self::InMemory(rows) => Ok(rows.next().copied()),
            Self::OnDisk(merge) => merge.next(),
        }
    }
}

#[cfg(test)]
mod tests {
    use optiq_control::PortId;
    use proptest::prelude::*;

    use super::*;
    use crate::trace::{Content, Order, Row};

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 64,
            rng_seed: proptest::test_runner::RngSeed::Fixed(1),
            ..ProptestConfig::default()
        })]

        #[test]
        fn any_number_of_merges_gives_the_order_of_a_plain_sort(
            times in prop::collection::vec((0..50u64, any::<u16>(), any::<u32>()), 0..600),
        ) {
            let mut rows: Vec<Row> = (0..).zip(times).map(|(id, (received_ns, port, bytes))| Row {
                id,
                received_ns,
                line: !id,
                content: Content(bytes),
                input: PortId(port),
                output: PortId(!port),
            }).collect();
            let mut sorter = Sorter::new(Order::Time);
            rows.iter().try_for_each(|row| sorter.push(*row))?;
            let sorted = sorter.finish()?;
            let mut merged = sorted.rows()?;
            let merged: Vec<Row> = std::iter::from_fn(|| merged.next_row().unwrap()).collect();
            rows.sort_by_key(|row| row.received_ns);
            prop_assert_eq!(merged, rows);
        }
    }
}
