//! The `pcap` driver: captures as the ports' inputs and outputs.

mod offload;
mod write;

use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::FileExt;
use std::path::PathBuf;

use anyhow::Context;
use optiq_config::{Config, Driver};
use optiq_control::PortId;
use optiq_files::capture::Reader;
use optiq_files::trace::{Content, Order, Row, Sorted, Sorter};

use self::offload::Mtus;
pub use self::write::CaptureWriter;
use crate::failure::bad_input;
use crate::messages::warn;

/// Ethernet, two VLAN tags and IPv6, which is as far as the classifier reads.
const HEADER_BYTES: usize = 14 + 8 + 40;
const NO_ROOM: &str =
    "cannot keep the captures in temporary files; set TMPDIR to a folder with room for a copy";

/// The captures that the ports read, by port.
pub fn inputs(config: &Config) -> impl Iterator<Item = (usize, PathBuf)> {
    let ports = config.ports.iter().enumerate();
    ports
        .filter(|(_, port)| port.driver == Driver::Pcap)
        .filter_map(|(index, port)| Some((index, config.resolve(port.device.as_ref()?))))
}

/// The packets of all inputs, checked and in time order.
pub struct Captures {
    /// A row's id is the offset of its packet in `content`, and its time is Unix time.
    index: Sorted,
    /// For each packet, how many bytes were captured and then those bytes.
    content: File,
    origin_ns: u64,
    mtus: Mtus,
}

impl Captures {
    pub fn read(config: &Config) -> anyhow::Result<Self> {
        let mut index = Sorter::new(Order::Time);
        let mut content = BufWriter::new(tempfile::tempfile().context(NO_ROOM)?);
        let mut offset = 0;
        let mut spans = Vec::new();
        let mut mtus = Mtus::new(config.ports.len());
        for (port, path) in inputs(config) {
            let name = path.display();
            let file = File::open(&path).map_err(|error| {
                let why = format!("cannot read {name}: {error}; check the path");
                bad_input(config.error_at(&format!("port.{port}.device"), why))
            })?;
            let mut reader =
                Reader::new(file).map_err(|why| bad_input(format!("{name}: {why}")))?;
            let (mut first_ns, mut last_ns, mut early, mut headless) = (u64::MAX, 0, 0u64, 0u64);
            for number in 1.. {
                let refuse = |why| bad_input(format!("{name}, packet {number}: {why}"));
                let Some(packet) = reader.next_packet().map_err(refuse)? else {
                    break;
                };
                early += u64::from(packet.unix_ns < last_ns);
                headless +=
                    u64::from(packet.bytes.len() < HEADER_BYTES.min(packet.wire_len as usize));
                (first_ns, last_ns) = (first_ns.min(packet.unix_ns), last_ns.max(packet.unix_ns));
                mtus.observe(port, &packet.bytes, packet.wire_len as usize);
                let row = Row {
                    id: offset,
                    received_ns: packet.unix_ns,
                    line: number,
                    content: Content::of_length(packet.wire_len),
                    input: PortId(port as u16),
                    output: PortId::default(),
                };
                let length = packet.bytes.len().to_ne_bytes();
                offset += (length.len() + packet.bytes.len()) as u64;
                let kept = content
                    .write_all(&length)
                    .and_then(|()| content.write_all(&packet.bytes));
                kept.and_then(|()| index.push(row)).context(NO_ROOM)?;
            }
            if early > 0 {
                warn(format!(
                    "{name}: {early} of its packets came out of time order; all are taken by their stamps"
                ));
            }
            if headless > 0 && config.ports[port].forward_to.is_none() {
                warn(format!(
                    "{name}: the snap length cut {headless} of its packets to under {HEADER_BYTES} bytes, so routes may miss \
                     them; capture with a larger one"
                ));
            }
            if let Some(warning) = mtus.warning(port) {
                warn(format!("{name}: {warning}"));
            }
            spans.extend((first_ns <= last_ns).then_some((first_ns, last_ns)));
        }
        let origin_ns = spans.iter().map(|(first, _)| *first).min().unwrap_or(0);
        warn_if_apart(&mut spans);
        Ok(Self {
            index: index.finish().context(NO_ROOM)?,
            content: content
                .into_inner()
                .map_err(io::Error::from)
                .context(NO_ROOM)?,
            origin_ns,
            mtus,
        })
    }

    /// The Unix time of the earliest packet, which is the start of frame 0.
    pub fn origin_ns(&self) -> u64 {
        self.origin_ns
    }

    /// Gives `take` each packet's id, time, input, content and length, for as long as it says true.
    pub fn replay(
        &self,
        mut take: impl FnMut(u64, u64, PortId, &[u8], u32) -> bool,
    ) -> anyhow::Result<()> {
        let mut replay = || {
            let mut rows = self.index.rows()?;
            let (mut id, mut length, mut bytes) = (0, 0usize.to_ne_bytes(), Vec::new());
            while let Some(row) = rows.next_row()? {
                self.content.read_exact_at(&mut length, row.id)?;
                bytes.resize(usize::from_ne_bytes(length), 0);
                self.content
                    .read_exact_at(&mut bytes, row.id + length.len() as u64)?;
                let mut offer = |head: &[u8], wire_len: usize| {
                    id += 1;

                    take(
                        id - 1,
                        row.received_ns - self.origin_ns,
                        row.input,
                        head,
                        wire_len as u32,
                    )
                };
                let wire_len = row.content.bytes() as usize;
                let go_on = match self.mtus.cut(row.input.index(), &bytes, wire_len) {
                    Some(segments) => segments
                        .iter()
                        .all(|(head, wire_len)| offer(head, *wire_len)),
                    None => offer(&bytes, wire_len),
                };
                if !go_on {
                    break;
                }
            }
            io::Result::Ok(())
        };
        replay().context("cannot read the captures back from their temporary files")
    }
}

/// Captures from different days never meet in the switch, which is seldom what was meant.
fn warn_if_apart(spans: &mut [(u64, u64)]) {
    const HOUR_NS: u64 = 3600 * 1_000_000_000;
    spans.sort_unstable();
    let mut covered_ns = spans.first().map_or(0, |(_, last)| *last);
    for &(first_ns, last_ns) in &*spans {
        let hours = first_ns.saturating_sub(covered_ns) / HOUR_NS;
        if hours > 0 {
            return warn(format!(
                "the captures were taken {hours} hours apart, so their packets do not meet; shift \
                 their times with `editcap -t` if they should"
            ));
        }
        covered_ns = covered_ns.max(last_ns);
    }
}
