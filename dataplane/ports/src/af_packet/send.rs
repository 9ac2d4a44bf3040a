//! Sending on a packet socket, with runs of segments joined into GSO packets.

use std::iter::once;
use std::ops::Range;
use std::os::fd::{AsFd, OwnedFd};

use optiq_model::{BURST, DropReason};
use rustix::io::Errno;

use super::outbox::Outbox;
use crate::halves::Sink;
use crate::offload::{Join, Segment, VnetHeader};
use crate::packet::{Packet, Recycler};
use crate::seam::Dropped;

static NO_OFFLOADS: [u8; VnetHeader::LEN] = [0; _];

/// The kernel's header and the packet's own, for one joined run.
type Headers = [u8; VnetHeader::LEN + Segment::LONGEST_HEADERS];

pub struct Sender {
    socket: OwnedFd,
    outbox: Outbox,
    messages: Vec<Message>,
    /// For each message.
    headers: Vec<Headers>,
}

struct Message {
    places: Range<usize>,
    /// For a joined run, the bytes of headers that each of its packets starts with.
    header_len: Option<usize>,
}

impl Sender {
    pub fn new(socket: OwnedFd) -> Self {
        Self {
            socket,
            outbox: Outbox::new(),
            messages: Vec::with_capacity(BURST),
            headers: vec![[0; _]; BURST],
        }
    }

    fn plan(&mut self, packets: &mut [Packet]) {
        self.messages.clear();
        let mut place = 0;
        while place < packets.len() {
            let joined = join(&packets[place..], &mut self.headers[self.messages.len()]);
            if joined.is_none() {
                packets[place].finish_checksum();
            }
            let places = place..place + joined.map_or(1, |(count, _)| count);
            place = places.end;
            let header_len = joined.map(|(_, header_len)| header_len);
            self.messages.push(Message { places, header_len });
        }
    }
}

/// The number of packets at the front that make one GSO packet, and the length of their headers.
#[inline]
fn join(packets: &[Packet], headers: &mut Headers) -> Option<(usize, usize)> {
    let (first, rest) = packets.split_first().filter(|(_, rest)| !rest.is_empty())?;
    let segment = first.segment()?;
    let mut run = Join::start(first.head(), segment, first.wire_len() as usize)?;
    for next in rest {
        let len = next.wire_len() as usize;
        if !next
            .segment()
            .is_some_and(|it| run.push(next.head(), it, len))
        {
            break;
        }
    }
    if run.count() == 1 {
        return None;
    }
    let (offloads, own) = headers.split_first_chunk_mut()?;
    *offloads = run.write_headers(own)?.to_bytes();
    Some((run.count(), segment.header_len()))
}

impl Sink for Sender {
    fn send(
        &mut self,
        burst: &mut Vec<Packet>,
        count: usize,
        dropped: &mut Dropped,
        recycler: &mut Recycler,
    ) {
        let taken = self.write(&mut burst[..count], dropped);
        burst
            .drain(..taken)
            .for_each(|packet| recycler.free(packet));
    }

    fn joins(&self, packet: &Packet) -> bool {
        packet.segment().is_some()
    }
}

impl Sender {
    /// Returns how many of the packets the socket took.
    fn write(&mut self, packets: &mut [Packet], dropped: &mut Dropped) -> usize {
        self.plan(packets);
        let mut batch = self.outbox.begin();
        for (message, headers) in self.messages.iter().zip(&self.headers) {
            let run = &packets[message.places.clone()];
            let Some(header_len) = message.header_len else {
                batch.add(once(&NO_OFFLOADS[..]).chain(run[0].parts()));
                continue;
            };
            let payloads = run.iter().flat_map(|packet| {
                once(&packet.head()[header_len..]).chain(packet.parts().skip(1))
            });
            batch.add(once(&headers[..VnetHeader::LEN + header_len]).chain(payloads));
        }
        let mut done = 0;
        while let Some(message) = self.messages.get(done) {
            let reason = match batch.send(self.socket.as_fd(), done) {
                Ok(0) | Err(Errno::AGAIN | Errno::INTR) => return message.places.start,
                Ok(sent) => {
                    done += sent;
                    continue;
                }
                Err(Errno::MSGSIZE) => DropReason::TooBig,
                Err(Errno::NETDOWN | Errno::NXIO | Errno::NODEV) => DropReason::LinkDown,
                Err(_) => DropReason::TxFailed,
            };
            dropped.extend(message.places.clone().map(|place| (place, reason)));
            done += 1;
        }
        packets.len()
    }
}
