//! From a trace's text to checked rows, in the order of the file.

use std::io::Read;

use optiq_config::text;
use optiq_control::PortId;

use super::fields::{self, SPACES};
use super::header::{self, CURE, Header, ID, IGNORED, NAMES, Opening};
use super::{Limits, MAX_PACKET_BYTES, TraceError};

const MAX_LINE_BYTES: usize = 64 << 10;
const BUFFER_BYTES: usize = 4 * MAX_LINE_BYTES;
const MOST_TITLE_LINES: u64 = 1000;
/// So many digits always fit in 64 bits.
const SAFE_DIGITS: usize = 19;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Row {
    pub id: u64,
    pub received_ns: u64,
    /// Where the row came from, for messages.
    pub line: u64,
    pub bytes: u32,
    pub input: PortId,
    pub output: PortId,
}

/// A row's numbers by role, with a spare place for ignored columns.
type Values = [u64; IGNORED + 1];

pub struct Rows<'a> {
    source: Box<dyn Read + 'a>,
    buffer: Vec<u8>,
    /// The buffer is unread from here on.
    start: usize,
    source_ended: bool,
    /// The line at `start`.
    line: u64,
    rows: u64,
    header: Header,
    has_ids: bool,
    limits: Limits,
}

impl<'a> Rows<'a> {
    /// Reads as far as the header.
    pub fn open(source: impl Read + 'a, limits: Limits) -> Result<Self, TraceError> {
        let mut rows = Self {
            source: Box::new(text::decode(source).map_err(TraceError::Read)?),
            buffer: Vec::with_capacity(BUFFER_BYTES),
            start: 0,
            source_ended: false,
            line: 1,
            rows: 0,
            header: Header {
                separator: b',',
                roles: Vec::new(),
            },
            has_ids: false,
            limits,
        };
        rows.fill()?;
        if let Some(message) = other_format(&rows.buffer) {
            return Err(TraceError::at(1, message));
        }
        rows.header = rows.find_header()?;
        rows.has_ids = rows.header.roles.contains(&ID);
        Ok(rows)
    }

    pub fn has_ids(&self) -> bool {
        self.has_ids
    }

    fn find_header(&mut self) -> Result<Header, TraceError> {
        let mut fault = None;
        // A comment that names the columns is the header only if no other follows.
        let mut commented = None;
        while self.line <= MOST_TITLE_LINES && self.fill()? {
            let (start, line) = (self.start, self.line);
            let text = self.take_row()?;
            let is_comment = fields::is_comment(text.as_bytes());
            match header::classify(&text) {
                Opening::Header(header) if is_comment => commented = Some(header),
                Opening::Header(header) => return Ok(header),
                Opening::Faulty(message) if !is_comment => {
                    (fault, commented) = (Some(TraceError::at(line, message)), None);
                }
                _ if is_comment || text.trim().is_empty() => {}
                Opening::Title if commented.is_none() => {}
                _ => {
                    (self.start, self.line) = (start, line);
                    let message = format!("no header above this row names its columns; {CURE}");
                    return commented.ok_or(fault.unwrap_or(TraceError::at(line, message)));
                }
            }
        }
        let message = format!("no line names the columns; {CURE}");
        commented.ok_or(fault.unwrap_or(TraceError::at(1, message)))
    }

    /// Makes the buffer hold a longest line and its end, or all that is left. False if that is nothing.
    #[inline]
    fn fill(&mut self) -> Result<bool, TraceError> {
        if self.buffer.len() - self.start < MAX_LINE_BYTES + 2 && !self.source_ended {
            self.buffer.drain(..self.start);
            self.start = 0;
            let room = BUFFER_BYTES - self.buffer.len();
            let mut more = self.source.by_ref().take(room as u64);
            self.source_ended = more
                .read_to_end(&mut self.buffer)
                .map_err(TraceError::Read)?
                < room;
        }
        Ok(self.start < self.buffer.len())
    }

    /// The next row's text, which a quoted field may spread over several lines.
    fn take_row(&mut self) -> Result<String, TraceError> {
        let unread = &self.buffer[self.start..];
        let window = &unread[..unread.len().min(MAX_LINE_BYTES + 1)];
        let is_line_end = |byte: &u8| matches!(byte, b'\n' | b'\r');
        let length = match fields::row_length(window, self.header.separator) {
            Some(length) => length,
            None if window.iter().any(is_line_end) => {
                let message = "a quote opens and never closes; close it, or remove it";
                return Err(TraceError::at(self.line, message));
            }
            None if window.len() > MAX_LINE_BYTES => {
                let message = format!(
                    "it is longer than the limit of {MAX_LINE_BYTES} bytes; put each packet on a line of its own"
                );
                return Err(TraceError::at(self.line, message));
            }
            None => window.len(),
        };
        let line_end = if unread[length..].starts_with(b"\r\n") {
            2
        } else {
            1
        };
        let text = String::from_utf8_lossy(&unread[..length]).into_owned();
        self.start += (length + line_end).min(unread.len());
        self.line += 1 + text.matches('\n').count() as u64;
        Ok(text)
    }

    #[inline]
    pub fn next(&mut self) -> Result<Option<Row>, TraceError> {
        while self.fill()? {
            let line = self.line;
            let mut values = Values::default();
            values[ID] = self.rows;
            if self.read_plain_row(&mut values).is_some() || self.read_any_row(&mut values)? {
                self.rows += 1;
                return self.check(line, values).map(Some);
            }
        }
        Ok(None)
    }

    /// Reads a row as programs write it, in one pass. Takes nothing if the row is any other kind.
    #[inline]
    fn read_plain_row(&mut self, values: &mut Values) -> Option<()> {
        let unread = &self.buffer[self.start..];
        let text = &unread[..unread.len().min(MAX_LINE_BYTES)];
        let separator = self.header.separator;
        let mut at = 0;
        for (column, &role) in self.header.roles.iter().enumerate() {
            if column > 0 {
                (*text.get(at)? == separator).then_some(())?;
                at += 1;
            }
            let start = at;
            if role == IGNORED {
                // Line ends, spaces, quotes and `#` all come before `$`.
                while text
                    .get(at)
                    .is_some_and(|&byte| byte >= b'$' && byte != separator)
                {
                    at += 1;
                }
                (at > start || separator != SPACES).then_some(())?;
                continue;
            }
            let mut value = 0u64;
            while let Some(digit @ 0..=9) = text.get(at).map(|byte| byte.wrapping_sub(b'0')) {
                value = value.wrapping_mul(10).wrapping_add(digit.into());
                at += 1;
            }
            (1..=SAFE_DIGITS).contains(&(at - start)).then_some(())?;
            values[role] = value;
        }
        self.start += match text[at..] {
            [b'\n', ..] => at + 1,
            [b'\r', b'\n', ..] => at + 2,
            _ => return None,
        };
        self.line += 1;
        Some(())
    }

    /// False for a line that is no packet: a blank, a comment or the header again.
    #[inline(never)]
    fn read_any_row(&mut self, values: &mut Values) -> Result<bool, TraceError> {
        let line = self.line;
        let text = self.take_row()?;
        // Joined files keep their byte-order marks, and DOS ends a file with a Control-Z.
        let text = text.trim_matches(['\u{feff}', '\x1a']);
        let Header { separator, roles } = &self.header;
        let fields: Vec<&str> = fields::split(text, *separator, roles.len()).collect();
        // A spreadsheet puts quotes around a comment that has a comma.
        let is_comment = fields::is_comment(text.trim_start_matches('"').as_bytes());
        let filled = fields.iter().rposition(|field| !field.is_empty());
        let Some(last_filled) = filled.filter(|_| !is_comment) else {
            return Ok(false);
        };
        if fields.len() < roles.len() || last_filled >= roles.len() {
            let message = format!(
                "the header has {} fields and this row has {}: {}; give it one for each column, or \
                 start the line with # if it is no packet",
                roles.len(),
                fields.len(),
                text::quote(text)
            );
            return Err(TraceError::at(line, message));
        }
        for (field, &role) in fields
            .iter()
            .zip(roles)
            .filter(|(_, role)| **role != IGNORED)
        {
            match fields::number(field, *separator) {
                Ok(value) => values[role] = value,
                Err(_) if matches!(header::classify(text), Opening::Header(again) if again == self.header) =>
                {
                    return Ok(false);
                }
                Err(why) => return Err(TraceError::at(line, format!("{} {why}", NAMES[role]))),
            }
        }
        Ok(true)
    }

    #[inline]
    fn check(&self, line: u64, values: Values) -> Result<Row, TraceError> {
        let [received_ns, input, output, bytes, id, _] = values;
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
            return Ok(Row {
                id,
                received_ns,
                line,
                bytes: bytes as u32,
                input: PortId(input as u16),
                output: PortId(output as u16),
            });
        };
        Err(TraceError::at(line, message))
    }
}

/// What to do with a file that starts like one of another kind.
fn other_format(start: &[u8]) -> Option<&'static str> {
    match start {
        [0x1f, 0x8b, ..] | [0x28, 0xb5, 0x2f, 0xfd, ..] | [0xfd, b'7', b'z', b'X', ..] => {
            Some("this file is compressed; unpack it into a pipe, and give --trace -")
        }
        [b'P', b'K', 3, 4, ..] => Some("this is a spreadsheet or a ZIP file; save it as CSV"),
        [_, _, 0xb2, 0xa1, ..] | [0xa1, 0xb2, ..] | [0x0a, 0x0d, 0x0d, 0x0a, ..] => Some(
            "this is a capture, not CSV; make it the `device` of a [[port]] with driver = \"pcap\", and leave out --trace",
        ),
        _ => None,
    }
}
