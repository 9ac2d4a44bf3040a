//! From a flow file's text to checked flows.

use std::collections::HashMap;
use std::io::Read;

use optiq_config::text::quote;
use optiq_control::PortId;

use super::{Builder, Flow, FlowError, MAX_FLOW_BYTES, MAX_START_NS, Store};
use crate::table::{Column, Kind, Stream, is_number, whole_number};

const COLUMNS: [Column; 7] = [
    Column::required("src", Kind::Text),
    Column::required("dst", Kind::Text),
    Column::required("bytes", Kind::Text),
    Column::required("start_ns", Kind::Text),
    Column::optional("id", Kind::Text),
    Column::optional("group", Kind::Text),
    Column::optional("after", Kind::Text),
];

/// Reads and checks all of a flow file. `hosts` are the ports' names.
pub fn read(text: impl Read, hosts: &[&str]) -> Result<Store, FlowError> {
    let mut stream = Stream::open_with(text, &COLUMNS, true)?;
    let mut rows = Rows {
        hosts: hosts.iter().copied().zip(0..).collect(),
        separator: stream.separator(),
        count: 0,
    };
    let mut builder = Builder::new()?;
    while let Some((line, flow)) = stream.next_cells(|line, cells| Ok((line, rows.flow(cells)?)))? {
        builder.push(line, &flow)?;
        rows.count += 1;
    }
    builder.finish()
}

struct Rows<'a> {
    hosts: HashMap<&'a str, u16>,
    separator: u8,
    count: u64,
}

impl Rows<'_> {
    fn flow(&self, cells: [Option<&str>; COLUMNS.len()]) -> Result<Flow, String> {
        let [src, dst, bytes, start_ns, id, group, after] = cells;
        let text = |cell: Option<&str>| cell.unwrap_or_default().replace("\"\"", "\"");
        let flow = Flow {
            src: self.host("src", src.unwrap_or_default())?,
            dst: self.host("dst", dst.unwrap_or_default())?,
            bytes: self.number("bytes", bytes.unwrap_or_default())?,
            start_ns: self.number("start_ns", start_ns.unwrap_or_default())?,
            id: id.map_or_else(|| self.count.to_string(), |_| text(id)),
            group: text(group),
            after: text(after),
        };
        let (bytes, start_ns) = (flow.bytes, flow.start_ns);
        let texts = [&flow.id, &flow.group, &flow.after];
        Err(if flow.src == flow.dst {
            format!("src and dst are both {}; give two hosts", flow.src)
        } else if !(1..=MAX_FLOW_BYTES).contains(&bytes) {
            format!("bytes {bytes} is out of range; give a flow 1 to the limit of {MAX_FLOW_BYTES}")
        } else if start_ns > MAX_START_NS {
            format!(
                "start_ns {start_ns} is past the limit of {MAX_START_NS}; count nanoseconds from the \
                 start of the run"
            )
        } else if let Some(text) = texts
            .iter()
            .find(|text| text.contains(char::REPLACEMENT_CHARACTER))
        {
            // Two such names could come out as one.
            format!(
                "{} is in an unknown encoding; save the file as UTF-8",
                quote(text)
            )
        } else if flow.id.is_empty() {
            "id is empty; fill it in, or remove the column".to_owned()
        } else if flow.id.starts_with('#') {
            format!(
                "id {} would start a comment in after; remove the #",
                quote(&flow.id)
            )
        } else {
            return Ok(flow);
        })
    }

    fn number(&self, column: &str, cell: &str) -> Result<u64, String> {
        whole_number(cell, self.separator).map_err(|why| format!("{column} {why}"))
    }

    /// By its number, or else by its name.
    fn host(&self, column: &str, cell: &str) -> Result<PortId, String> {
        let count = self.hosts.len() as u64;
        let port = match is_number(cell) || cell.is_empty() {
            true => Some(self.number(column, cell)?),
            false => self.hosts.get(cell).map(|&port| port.into()),
        };
        let port = port.filter(|&port| port < count).ok_or_else(|| {
            format!(
                "{column} {} is not a host here; give a port's name or a number from 0 to {}, or have \
                 more hosts",
                quote(cell),
                count - 1
            )
        })?;
        Ok(PortId(port as u16))
    }
}
