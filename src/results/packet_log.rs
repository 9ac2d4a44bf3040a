//! The packet log's CSV.

use optiq_control::Timing;
use optiq_model::Record;

pub const LOG_HEADER: &str =
    "id,received_ns,input,output,bytes,arrival_ns,departure_ns,sent_ns,dropped\n";

/// Appends a row. Its fields are numbers and fixed words, so none needs quoting.
pub fn write_log_row(record: &Record, timing: &Timing, text: &mut Vec<u8>) {
    let mut digits = itoa::Buffer::new();
    for number in [
        record.id,
        record.received_ns,
        record.input.0.into(),
        record.output.0.into(),
        record.bytes.into(),
    ] {
        text.extend_from_slice(digits.format(number).as_bytes());
        text.push(b',');
    }
    for time in [
        timing.nanos(record.arrival),
        record.departure_ns,
        record.sent_ns,
    ] {
        if time > 0 {
            text.extend_from_slice(digits.format(time).as_bytes());
        }
        text.push(b',');
    }
    text.extend_from_slice(record.dropped.map_or("", |reason| reason.name()).as_bytes());
    text.push(b'\n');
}
