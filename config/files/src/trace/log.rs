//! Tells the packet log of a live run from other traces.

use std::io::{self, Read};

use crate::table::{Column, Kind, Stream, whole_number};

/// Some thousands of rows, since the first may all be of dropped packets.
const HEAD_BYTES: usize = 256 << 10;
/// So many that left on time show a simulation.
const SENT_PACKETS: usize = 1000;

const COLUMNS: [Column; 9] = [
    Column::required("id", Kind::Text),
    Column::required("received_ns", Kind::Text),
    Column::required("input", Kind::Text),
    Column::required("output", Kind::Text),
    Column::required("bytes", Kind::Text),
    Column::required("arrival_ns", Kind::Text),
    Column::required("departure_ns", Kind::Text),
    Column::required("sent_ns", Kind::Text),
    Column::required("dropped", Kind::Text),
];

/// As much of a trace as [`is_live`] looks at.
pub fn head(source: impl Read) -> io::Result<Vec<u8>> {
    let mut head = Vec::new();
    source.take(HEAD_BYTES as u64).read_to_end(&mut head)?;
    Ok(head)
}

/// A simulation sends each packet at its departure, and a live switch after it.
/// Faults in the text are left for the replay to report.
pub fn is_live(mut head: &[u8]) -> bool {
    if head.len() == HEAD_BYTES {
        // The last row may be cut short.
        let end = head.iter().rposition(|byte| matches!(byte, b'\n' | b'\r'));
        head = &head[..end.unwrap_or(0)];
    }
    let Ok(mut rows) = Stream::open(head, &COLUMNS) else {
        return false;
    };
    let is_late = |_, [.., departure, sent, _]: [Option<&str>; 9]| {
        let [departure, sent] = [departure, sent].map(|cell| whole_number(cell?, b',').ok());
        Ok(sent
            .zip(departure)
            .map(|(sent, departure)| sent > departure))
    };
    std::iter::from_fn(|| rows.next_cells(is_late).ok()?)
        .flatten()
        .take(SENT_PACKETS)
        .any(|is_late| is_late)
}
