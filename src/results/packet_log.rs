//! The packet log's CSV.

use optiq_control::{Model, Timing};
use optiq_model::Record;

const HEADER: &str = "id,received_ns,input,output,bytes,arrival_ns,departure_ns,sent_ns,dropped";
/// The first is for a network, and both for one with a routing for bulk.
const NETWORK_COLUMNS: [&str; 2] = [",hops", ",bulk"];

#[derive(Clone, Copy)]
pub struct LogFormat {
    timing: Timing,
    network_columns: usize,
}

impl LogFormat {
    pub fn new(model: &Model) -> Self {
        Self {
            timing: model.timing,
            network_columns: (model.network)
                .map_or(0, |it| 1 + usize::from(it.bulk_dscp.is_some())),
        }
    }

    pub fn write_header(&self, text: &mut Vec<u8>) {
        let more = NETWORK_COLUMNS[..self.network_columns].concat();
        text.extend_from_slice(format!("{HEADER}{more}\n").as_bytes());
    }

    /// Its fields are numbers and fixed words, so none needs quoting.
    pub fn write_row(&self, record: &Record, text: &mut Vec<u8>) {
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
            self.timing.nanos(record.arrival),
            record.departure_ns,
            record.sent_ns,
        ] {
            if time > 0 {
                text.extend_from_slice(digits.format(time).as_bytes());
            }
            text.push(b',');
        }
        text.extend_from_slice(record.dropped.map_or("", |reason| reason.name()).as_bytes());
        for &number in &[record.hops, record.is_bulk.into()][..self.network_columns] {
            text.push(b',');
            text.extend_from_slice(digits.format(number).as_bytes());
        }
        text.push(b'\n');
    }
}
