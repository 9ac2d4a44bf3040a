//! From a trace's text to checked rows, in the order of the file.

use std::io::Read;

use optiq_control::PortId;

use super::{Limits, MAX_PACKET_BYTES, TraceError};
use crate::sort::{Key, Sortable};
use crate::table::{Column, Kind, Stream};

const COLUMNS: [Column; 7] = [
    Column::required("received_ns", Kind::Whole),
    Column::required("input", Kind::Whole),
    Column::required("output", Kind::Whole),
    Column::required("bytes", Kind::Whole),
    Column::optional("id", Kind::Whole),
    Column::optional("dropped", Kind::Word(&["same_port", "malformed"])),
    Column::optional("bulk", Kind::Word(&["1", "true"])),
];
const ID: usize = 4;

/// Why the classifier gave a packet no output. The numbers are those of the `dropped` column's words.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Unrouted {
    SamePort = 1,
    Malformed = 2,
}

/// A packet's length, above its 24 bits the number of its [`Unrouted`] or 0, and at the top whether
/// it is bulk. One word for all keeps a row at 32 bytes, which sorts faster.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Content(pub(crate) u32);

impl Content {
    const LENGTH_BITS: u32 = 24;
    const BULK: u32 = 1 << 31;

    /// `bytes` is at most [`MAX_PACKET_BYTES`].
    pub fn of_length(bytes: u32) -> Self {
        Self(bytes)
    }

    #[inline]
    pub fn bytes(self) -> u32 {
        self.0 % (1 << Self::LENGTH_BITS)
    }

    #[inline]
    pub(super) fn is_bulk(self) -> bool {
        self.0 & Self::BULK != 0
    }

    #[inline]
    pub(super) fn unrouted(self) -> Option<Unrouted> {
        let all = [Unrouted::SamePort, Unrouted::Malformed];
        all.into_iter()
            .find(|&reason| reason as u32 == (self.0 & !Self::BULK) >> Self::LENGTH_BITS)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Row {
    pub id: u64,
    pub received_ns: u64,
    /// Where the row came from, for messages.
    pub line: u64,
    pub content: Content,
    pub input: PortId,
    pub output: PortId,
}

#[derive(Clone, Copy)]
pub enum Order {
    Id,
    Time,
}

impl Sortable for Row {
    type Order = Order;

    #[inline]
    fn key(&self, order: Order) -> Key {
        match order {
            Order::Id => (self.id, self.line),
            Order::Time => (self.received_ns, self.id),
        }
    }

    #[inline]
    fn to_words(self) -> [u64; 4] {
        let ports = u64::from(self.input.0) << 16 | u64::from(self.output.0);
        let rest = u64::from(self.content.0) << 32 | ports;
        [self.id, self.received_ns, self.line, rest]
    }

    #[inline]
    fn from_words([id, received_ns, line, rest]: [u64; 4]) -> Self {
        Self {
            id,
            received_ns,
            line,
            content: Content((rest >> 32) as u32),
            input: PortId((rest >> 16) as u16),
            output: PortId(rest as u16),
        }
    }
}

pub struct Rows<'a> {
    stream: Stream<'a, { COLUMNS.len() }>,
    count: u64,
    limits: Limits,
}

impl<'a> Rows<'a> {
    /// Reads as far as the header.
    pub fn open(source: impl Read + 'a, limits: Limits) -> Result<Self, TraceError> {
        Ok(Self {
            stream: Stream::open(source, &COLUMNS)?,
            count: 0,
            limits,
        })
    }

    pub fn has_ids(&self) -> bool {
        self.stream.has(ID)
    }

    #[inline]
    pub fn next(&mut self) -> Result<Option<Row>, TraceError> {
        let mut values = [0; COLUMNS.len()];
        values[ID] = self.count;
        let Some(line) = self.stream.next_values(&mut values)? else {
            return Ok(None);
        };
        self.count += 1;
        let [received_ns, input, output, bytes, id, dropped, bulk] = values;
        let Limits { ports, horizon_ns } = self.limits;
        let no_port = |column: &str, port: u64| {
            format!(
                "{column} {port} is not a port of this switch; number the ports from 0 to {}, or \
                 give the configuration more",
                ports - 1
            )
        };
        let message = if input >= ports as u64 {
            no_port("input", input)
        } else if output >= ports as u64 {
            no_port("output", output)
        } else if !(1..=MAX_PACKET_BYTES.into()).contains(&bytes) {
            format!(
                "bytes {bytes} is out of range; give a packet 1 to the limit of {MAX_PACKET_BYTES}"
            )
        } else if received_ns > horizon_ns {
            format!(
                "received_ns {received_ns} is past this switch's limit of {horizon_ns}; count \
                 nanoseconds from the start of the trace"
            )
        } else {
            let unrouted = if input == output { dropped } else { 0 };
            let bulk = if bulk > 0 { Content::BULK } else { 0 };
            return Ok(Some(Row {
                id,
                received_ns,
                line,
                content: Content((unrouted << Content::LENGTH_BITS | bytes) as u32 | bulk),
                input: PortId(input as u16),
                output: PortId(output as u16),
            }));
        };
        Err(TraceError::at(line, message))
    }
}
