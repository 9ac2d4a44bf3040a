//! The capture of what leaves a port: pcap, with times in nanoseconds.

use std::fs::File;
use std::io::BufWriter;
use std::time::Duration;

use anyhow::Context;
use optiq_files::trace::MAX_PACKET_BYTES;
use pcap_file::pcap::{PcapHeader, PcapPacket, PcapTsResolution, PcapWriter};
use pcap_file::{DataLink, Endianness};

pub struct CaptureWriter {
    name: String,
    writer: PcapWriter<BufWriter<File>>,
    origin: Duration,
}

impl CaptureWriter {
    /// `origin_ns` is the Unix time at which frame 0 starts.
    pub fn new(name: String, file: File, origin_ns: u64) -> anyhow::Result<Self> {
        let header = PcapHeader {
            snaplen: MAX_PACKET_BYTES,
            datalink: DataLink::ETHERNET,
            ts_resolution: PcapTsResolution::NanoSecond,
            // So that every machine writes the same bytes.
            endianness: Endianness::Little,
            ..PcapHeader::default()
        };
        let writer = PcapWriter::with_header(BufWriter::new(file), header);
        Ok(Self {
            writer: writer.with_context(|| format!("cannot write {name}"))?,
            name,
            origin: Duration::from_nanos(origin_ns),
        })
    }

    pub fn write(&mut self, departure_ns: u64, content: &[u8], bytes: u32) -> anyhow::Result<()> {
        let time = self.origin + Duration::from_nanos(departure_ns);
        let mut write = || {
            let record = PcapPacket::new(time, bytes, content)?;
            anyhow::Ok(self.writer.write_packet(&record)?)
        };
        write()
            .map(drop)
            .with_context(|| format!("cannot write {}", self.name))
    }

    pub fn finish(mut self) -> anyhow::Result<()> {
        self.writer
            .flush()
            .with_context(|| format!("cannot write {}", self.name))
    }
}
