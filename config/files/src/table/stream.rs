//! A table with a heading, read row by row in constant memory.

use std::io::{self, Read};

use optiq_config::text;

use super::cells::{self, SPACES};
use super::heading::{Column, Heading, Kind};
use super::number::{is_number, whole_number};
use crate::format;

const MAX_LINE_BYTES: usize = 64 << 10;
const BUFFER_BYTES: usize = 4 * MAX_LINE_BYTES;
const MOST_TITLE_LINES: u64 = 1000;
/// So many digits always fit in 64 bits.
const SAFE_DIGITS: usize = 19;
/// The commonest is last, and wins a tie.
const SEPARATORS: [u8; 5] = [SPACES, b'|', b'\t', b';', b','];

#[derive(Debug)]
pub enum StreamError {
    Line(u64, String),
    Read(io::Error),
}

pub struct Stream<'a, const N: usize> {
    lines: Lines<'a>,
    columns: &'static [Column; N],
    heading: Heading<N>,
    /// For each cell of a row, its kind and its column.
    layout: Vec<(Kind, usize)>,
}

impl<'a, const N: usize> Stream<'a, N> {
    /// Reads as far as the heading.
    pub fn open(
        source: impl Read + 'a,
        columns: &'static [Column; N],
    ) -> Result<Self, StreamError> {
        Self::open_with(source, columns, false)
    }

    /// With `may_lack_heading`, rows of only the required columns, in order, need no heading.
    pub fn open_with(
        source: impl Read + 'a,
        columns: &'static [Column; N],
        may_lack_heading: bool,
    ) -> Result<Self, StreamError> {
        let mut lines = Lines::open(source)?;
        let heading;
        (lines.separator, heading) = find_heading(&mut lines, columns, may_lack_heading)?;
        let mut layout = vec![(Kind::Text, 0); heading.names.len()];
        for (column, places) in heading.places.iter().enumerate() {
            for &place in places {
                layout[place] = (columns[column].kind, column);
            }
        }
        Ok(Self {
            lines,
            columns,
            heading,
            layout,
        })
    }

    pub fn separator(&self) -> u8 {
        self.lines.separator
    }

    pub fn has(&self, column: usize) -> bool {
        !self.heading.places[column].is_empty()
    }

    /// Gives the next row's line, and sets the value of each column that the table has.
    #[inline]
    pub fn next_values(&mut self, values: &mut [u64; N]) -> Result<Option<u64>, StreamError> {
        let line = self.lines.line;
        if self.lines.fill()? && self.read_plain_row(values).is_some() {
            return Ok(Some(line));
        }
        let (columns, separator) = (self.columns, self.lines.separator);
        self.next_cells(|line, cells| {
            for ((column, cell), value) in columns.iter().zip(cells).zip(&mut *values) {
                match (column.kind, cell) {
                    (Kind::Whole, Some(cell)) => {
                        *value = whole_number(cell, separator)
                            .map_err(|why| format!("{} {why}", column.name))?;
                    }
                    (Kind::Word(words), Some(cell)) => *value = place_among(words, cell.as_bytes()),
                    _ => {}
                }
            }
            Ok(line)
        })
    }

    /// Gives `read` the next row's line, and the text of each column that the table has.
    #[inline(never)]
    pub fn next_cells<T>(
        &mut self,
        mut read: impl FnMut(u64, [Option<&str>; N]) -> Result<T, String>,
    ) -> Result<Option<T>, StreamError> {
        let (width, separator) = (self.layout.len(), self.lines.separator);
        while self.lines.fill()? {
            let line = self.lines.line;
            let text = self.lines.take_row()?;
            let mut cells: Vec<&str> =
                cells::split(cells::before_comment(&text), separator).collect();
            if cells.len() < width {
                cells = cells::split(&text, separator).collect();
            }
            // A spreadsheet puts quotes around a comment that has a comma.
            let is_comment = |text: &str| text::is_comment(text.trim_start_matches('"').as_bytes());
            if is_comment(cells::trim(&text)) || cells.iter().all(|cell| cell.is_empty()) {
                continue;
            }
            let surplus = cells.iter().skip(width).find(|cell| !cell.is_empty());
            if cells.len() < width || surplus.is_some_and(|cell| !is_comment(cell)) {
                return Err(StreamError::Line(line, self.heading.wrong_width(&cells)));
            }
            let places = self.heading.places.each_ref();
            match read(line, places.map(|places| Some(cells[*places.first()?]))) {
                Ok(row) => return Ok(Some(row)),
                Err(_) if self.heading.is_repeated_by(&cells) => {}
                Err(why) => return Err(StreamError::Line(line, why)),
            }
        }
        Ok(None)
    }

    /// Reads a row as programs write it, in one pass. Takes nothing if the row is any other kind.
    #[inline]
    fn read_plain_row(&mut self, values: &mut [u64; N]) -> Option<()> {
        let unread = &self.lines.buffer[self.lines.start..];
        let text = &unread[..unread.len().min(MAX_LINE_BYTES)];
        let separator = self.lines.separator;
        let mut at = 0;
        for (place, &(kind, column)) in self.layout.iter().enumerate() {
            if place > 0 {
                (*text.get(at)? == separator).then_some(())?;
                at += 1;
            }
            let start = at;
            if let Kind::Whole = kind {
                let mut value = 0u64;
                while let Some(digit @ 0..=9) = text.get(at).map(|byte| byte.wrapping_sub(b'0')) {
                    value = value.wrapping_mul(10).wrapping_add(digit.into());
                    at += 1;
                }
                (1..=SAFE_DIGITS).contains(&(at - start)).then_some(())?;
                values[column] = value;
                continue;
            }
            // Line ends, spaces, double quotes and `#` all come before `$`.
            while text
                .get(at)
                .is_some_and(|&byte| byte >= b'$' && byte != separator)
            {
                at += 1;
            }
            (at > start || separator != SPACES).then_some(())?;
            if let Kind::Word(words) = kind {
                (text.get(start) != Some(&b'\'')).then_some(())?;
                values[column] = place_among(words, &text[start..at]);
            }
        }
        self.lines.start += match text[at..] {
            [b'\n', ..] => at + 1,
            [b'\r', b'\n', ..] => at + 2,
            _ => return None,
        };
        self.lines.line += 1;
        Some(())
    }
}

#[inline]
fn place_among(words: &[&str], cell: &[u8]) -> u64 {
    let is_it = |word: &&str| word.as_bytes().eq_ignore_ascii_case(cell);
    words.iter().position(is_it).map_or(0, |at| at as u64 + 1)
}

/// The heading and its separator. One in a comment counts only if no other follows.
fn find_heading<const N: usize>(
    lines: &mut Lines,
    columns: &'static [Column; N],
    mut may_lack_heading: bool,
) -> Result<(u8, Heading<N>), StreamError> {
    let required = columns.iter().filter(|column| column.is_required);
    let required: Vec<&str> = required.map(|column| column.name).collect();
    let cure = format!("start the file with the line {}", required.join(","));
    let (mut fault, mut commented) = (None, None);
    while lines.line <= MOST_TITLE_LINES && lines.fill()? {
        let (start, line) = (lines.start, lines.line);
        let text = lines.take_row()?;
        let comment = cells::comment(&text);
        let names = |separator| cells::split(comment.unwrap_or(&text), separator);
        let is_numbers = |&separator: &u8| {
            let mut numbers = names(separator).map(is_number);
            numbers.next() == Some(true) && numbers.filter(|&is| is).count() >= 2
        };
        let is_row = comment.is_none() && SEPARATORS.iter().any(is_numbers);
        let readings =
            SEPARATORS.map(|separator| (separator, Heading::new(names(separator), columns)));
        let best = readings
            .into_iter()
            .max_by_key(|(_, heading)| heading.found());
        // One name alone may be a word of a title.
        if let Some(reading) = best.filter(|(_, heading)| heading.found() >= 2 && !is_row) {
            match (reading.1.resolve(), comment) {
                (Ok(_), None) => return Ok(reading),
                (Ok(_), Some(_)) => commented = Some(reading),
                (Err(why), None) => (fault, commented) = (Some(StreamError::Line(line, why)), None),
                (Err(_), Some(_)) => {}
            }
        } else if is_row || commented.is_some() && comment.is_none() && !text.trim().is_empty() {
            (lines.start, lines.line) = (start, line);
            let why = format!("no header above this row names its columns; {cure}");
            let fits = |&separator: &u8| {
                let row = cells::split(cells::before_comment(&text), separator);
                let row = row.filter(|cell| !cell.is_empty());
                may_lack_heading && row.count() == required.len()
            };
            // Spaces take in tabs, so that the two can be mixed.
            let assumed = [b',', b';', b'|', SPACES].into_iter().find(fits);
            let assumed =
                assumed.map(|separator| (separator, Heading::new(required.into_iter(), columns)));
            return (commented.or(assumed)).ok_or(fault.unwrap_or(StreamError::Line(line, why)));
        }
        // A title may be a heading that has the columns in another order, under other names.
        may_lack_heading &= comment.is_some() || !text.contains(char::is_alphanumeric);
    }
    let why = format!("no line names the columns; {cure}");
    commented.ok_or(fault.unwrap_or(StreamError::Line(1, why)))
}

/// A window on a text.
struct Lines<'a> {
    source: Box<dyn Read + 'a>,
    source_ended: bool,
    buffer: Vec<u8>,
    /// The buffer is unread from here on.
    start: usize,
    /// The line at `start`.
    line: u64,
    separator: u8,
}

impl<'a> Lines<'a> {
    fn open(source: impl Read + 'a) -> Result<Self, StreamError> {
        let mut lines = Self {
            source: Box::new(text::decode(source).map_err(StreamError::Read)?),
            source_ended: false,
            buffer: Vec::with_capacity(BUFFER_BYTES),
            start: 0,
            line: 1,
            separator: b',',
        };
        lines.fill()?;
        format::check_is_table(&lines.buffer).map_err(|why| StreamError::Line(1, why))?;
        Ok(lines)
    }

    /// Makes the buffer hold a longest line and its end, or all that is left. False if that is nothing.
    #[inline]
    fn fill(&mut self) -> Result<bool, StreamError> {
        if self.buffer.len() - self.start < MAX_LINE_BYTES + 2 && !self.source_ended {
            self.buffer.drain(..self.start);
            self.start = 0;
            let room = BUFFER_BYTES - self.buffer.len();
            let mut more = self.source.by_ref().take(room as u64);
            let read = more.read_to_end(&mut self.buffer);
            self.source_ended = read.map_err(StreamError::Read)? < room;
        }
        Ok(self.start < self.buffer.len())
    }

    /// The next row's text, which a quoted cell may spread over several lines.
    fn take_row(&mut self) -> Result<String, StreamError> {
        let unread = &self.buffer[self.start..];
        let window = &unread[..unread.len().min(MAX_LINE_BYTES + 1)];
        let length = cells::row_length(window, self.separator)
            .ok_or_else(|| StreamError::Line(self.line, cells::UNCLOSED_QUOTE.to_owned()))?;
        if length > MAX_LINE_BYTES {
            let why = format!(
                "it is longer than the limit of {MAX_LINE_BYTES} bytes; put each row on a line of its own"
            );
            return Err(StreamError::Line(self.line, why));
        }
        let line_end = 1 + usize::from(unread[length..].starts_with(b"\r\n"));
        let text = String::from_utf8_lossy(&unread[..length]).into_owned();
        self.start += (length + line_end).min(unread.len());
        self.line += 1 + text.matches('\n').count() as u64;
        Ok(text)
    }
}
