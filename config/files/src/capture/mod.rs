//! Ethernet packets from a pcap or pcapng file. An error says what is wrong, and the cure.

mod link;

use std::error::Error;
use std::io::{self, Chain, Cursor, Read};
use std::time::Duration;

use pcap_file::pcap::{PcapReader, PcapTsResolution};
use pcap_file::pcapng::PcapNgReader;
use pcap_file::pcapng::blocks::enhanced_packet::EnhancedPacketOption;
use pcap_file::pcapng::blocks::interface_description::InterfaceDescriptionOption;
use pcap_file::pcapng::blocks::{Block, ENHANCED_PACKET_BLOCK, PACKET_BLOCK, SIMPLE_PACKET_BLOCK};

use self::link::{ETHERNET_HEADER, Link};
use crate::format;
use crate::trace::MAX_PACKET_BYTES;

/// The largest record or block, whatever it holds.
const MAX_BLOCK_BYTES: usize = 4 << 20;
const MAX_INTERFACES: usize = 4096;

pub struct Captured {
    pub unix_ns: u64,
    /// Without the FCS. `bytes` is shorter if the snap length cut the packet.
    pub wire_len: u32,
    pub bytes: Vec<u8>,
}

/// The file again, after a look at its first bytes.
type Rewound<R> = Chain<Cursor<Vec<u8>>, R>;

pub struct Reader<R: Read>(Container<R>);

enum Container<R: Read> {
    Pcap {
        reader: PcapReader<Rewound<R>>,
        link: Link,
        fcs_bytes: u32,
    },
    PcapNg(Box<PcapNgReader<Rewound<R>>>),
}

impl<R: Read> Reader<R> {
    pub fn new(mut file: R) -> Result<Self, String> {
        let mut magic = Vec::new();
        let looked = file.by_ref().take(8).read_to_end(&mut magic);
        looked.map_err(|error| format!("cannot read it: {error}; check the path"))?;
        format::check_is_unpacked(&magic)?;
        let file = Cursor::new(magic.clone()).chain(file);
        match magic[..] {
            [0x0a, 0x0d, 0x0d, 0x0a, ..] => {
                let reader = PcapNgReader::with_capacity(file, MAX_BLOCK_BYTES).map_err(broken)?;
                Ok(Self(Container::PcapNg(Box::new(reader))))
            }
            [_, _, 0xb2, 0xa1, ..] | [0xa1, 0xb2, ..] => {
                let reader = PcapReader::with_capacity(file, MAX_BLOCK_BYTES).map_err(broken)?;
                // Above the link type are a flag, and the FCS length in 16-bit words if it is set.
                let link = u32::from(reader.header().datalink);
                let fcs_bytes = if link & 1 << 26 == 0 {
                    0
                } else {
                    2 * (link >> 28)
                };
                let link = Link::new((link & 0xffff).into())?;
                Ok(Self(Container::Pcap {
                    reader,
                    link,
                    fcs_bytes,
                }))
            }
            [] => Err("it is empty; for a port that only sends, remove `device`".to_owned()),
            _ => Err(
                "it is neither pcap nor pcapng; if it is a CSV trace, give it to --trace"
                    .to_owned(),
            ),
        }
    }

    pub fn next_packet(&mut self) -> Result<Option<Captured>, String> {
        match &mut self.0 {
            Container::Pcap {
                reader,
                link,
                fcs_bytes,
            } => {
                let unit_ns = match reader.header().ts_resolution {
                    PcapTsResolution::MicroSecond => 1000,
                    PcapTsResolution::NanoSecond => 1,
                };
                // Raw, since many writers put packets in a file that exceed its stated snap length.
                let Some(record) = reader.next_raw_packet().transpose().map_err(broken)? else {
                    return Ok(None);
                };
                let time = Duration::from_secs(record.ts_sec.into())
                    + Duration::from_nanos(u64::from(record.ts_frac) * unit_ns);
                captured(*link, time, record.orig_len, &record.data, *fcs_bytes).map(Some)
            }
            Container::PcapNg(reader) => next_in_pcapng(reader),
        }
    }
}

fn next_in_pcapng(reader: &mut PcapNgReader<impl Read>) -> Result<Option<Captured>, String> {
    while let Some((block, state)) = reader.next_raw_block().transpose().map_err(broken)? {
        if state.interfaces().len() > MAX_INTERFACES {
            return Err(format!(
                "it has more interfaces than the limit of {MAX_INTERFACES}; save it as pcap"
            ));
        }
        if ![ENHANCED_PACKET_BLOCK, PACKET_BLOCK, SIMPLE_PACKET_BLOCK].contains(&block.type_) {
            continue;
        }
        let (interface, time, wire_len, data, own_fcs) =
            match block.try_into_block(state).map_err(broken)? {
                Block::EnhancedPacket(packet) => {
                    let fcs = packet.options.iter().find_map(|option| match option {
                        EnhancedPacketOption::Flags(flags) => {
                            Some(flags >> 5 & 0xf).filter(|&fcs| fcs > 0)
                        }
                        _ => None,
                    });
                    (
                        packet.interface_id,
                        packet.timestamp,
                        packet.original_len,
                        packet.data,
                        fcs,
                    )
                }
                Block::Packet(packet) => (
                    packet.interface_id.into(),
                    packet.timestamp,
                    packet.original_len,
                    packet.data,
                    None,
                ),
                _ => {
                    return Err(
                        "it is a simple packet block, which has no time; capture with timestamps"
                            .to_owned(),
                    );
                }
            };
        let interface = state.interfaces().get(interface as usize);
        let interface = interface.ok_or("its interface is not described; capture it again")?;
        let link = Link::new(interface.linktype)?;
        // Writers give this in bits or in bytes, and Ethernet has only one length.
        let has_fcs = interface
            .options
            .iter()
            .any(|option| matches!(option, InterfaceDescriptionOption::IfFcsLen(1..)));
        return captured(
            link,
            time,
            wire_len,
            &data,
            own_fcs.unwrap_or(if has_fcs { 4 } else { 0 }),
        )
        .map(Some);
    }
    Ok(None)
}

fn captured(
    link: Link,
    time: Duration,
    length: u32,
    bytes: &[u8],
    fcs_bytes: u32,
) -> Result<Captured, String> {
    let on_link = length.saturating_sub(fcs_bytes) as usize;
    let wire_len = (on_link + ETHERNET_HEADER).saturating_sub(link.header_bytes());
    let fault = if bytes.len() > length as usize {
        format!(
            "it holds {} bytes but claims a length of {length}",
            bytes.len()
        )
    } else if !(1..=MAX_PACKET_BYTES as usize).contains(&wire_len) {
        format!("its length of {wire_len} bytes is not from 1 to the limit of {MAX_PACKET_BYTES}")
    } else if time.as_secs() > u32::MAX.into() {
        "its time is past the year 2106, the last that pcap can hold".to_owned()
    } else if let Some(bytes) = link.to_ethernet(&bytes[..bytes.len().min(on_link)], on_link) {
        return Ok(Captured {
            unix_ns: time.as_nanos() as u64,
            wire_len: wire_len as u32,
            bytes,
        });
    } else {
        "it ends before its protocol is known".to_owned()
    };
    Err(format!("{fault}; remove the packet, or capture again"))
}

fn broken(error: impl Error + 'static) -> String {
    let causes = std::iter::successors(Some(&error as &dyn Error), |&error| error.source());
    let cause = causes.last().unwrap_or(&error);
    let what = match cause.downcast_ref::<io::Error>().map(io::Error::kind) {
        Some(io::ErrorKind::UnexpectedEof) => format!(
            "the file is cut off, or has a record over the limit of {} MiB",
            MAX_BLOCK_BYTES >> 20
        ),
        _ => format!("the file is damaged ({cause})"),
    };
    format!("{what}; keep the packets before that, as `tcpdump -r FILE -w NEW` does")
}
