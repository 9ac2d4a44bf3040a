//! Turning what a packet socket receives into the packets that a wire would carry.

use std::io::IoSliceMut;
use std::num::NonZeroU64;
use std::ops::Range;
use std::os::fd::{AsRawFd, RawFd};

use libc::tpacket2_hdr;
use optiq_model::{BURST, DropReason};
use rustix::io::Errno;
use rustix::net::sockopt;

use super::ring::{BODY, Ring};
use super::segments;
use crate::halves::Tally;
use crate::offload::{Split, Unfinished, VLAN_TAG, VnetHeader, restore_tag};
use crate::packet::{Allocator, Packet};
use crate::seam::{Burst, Left, Receive, Stamp};
use crate::{clocks, sys};

/// The clocks' offset is taken to have changed if a new reading differs by more than this.
const CLOCK_STEP_NS: u64 = 1000;

/// The kernel's largest GSO packet, and then some. Only the part in use becomes resident.
const SCRATCH_BYTES: usize = 513 << 10;

pub struct Receiver {
    /// One ring, or two that share the packets by length.
    rings: Vec<Ring>,
    /// Holds a packet that was too long for its slot.
    scratch: Box<[u8]>,
    allocator: Allocator,
    /// A GSO packet whose segments did not all fit into the last burst.
    unfinished: Option<(Arrival, Split, usize)>,
    drops: Tally,
    /// The ring has Unix times.
    unix_offset_ns: u64,
}

/// The oldest packet of a ring, with its VLAN tag back in place.
struct Arrival {
    ring: usize,
    is_in_scratch: bool,
    bytes: Range<usize>,
    offloads: VnetHeader,
    stamp: Stamp,
}

impl Arrival {
    #[inline]
    fn bytes<'a>(&self, rings: &'a mut [Ring], scratch: &'a mut [u8]) -> &'a mut [u8] {
        let place = if self.is_in_scratch {
            scratch
        } else {
            rings[self.ring].body()
        };
        &mut place[self.bytes.clone()]
    }
}

impl Receiver {
    pub fn new(rings: Vec<Ring>, allocator: Allocator) -> Self {
        Self {
            rings,
            scratch: vec![0; SCRATCH_BYTES].into(),
            allocator,
            unfinished: None,
            drops: Tally::default(),
            unix_offset_ns: clocks::unix_offset_ns(),
        }
    }

    #[inline]
    fn oldest(&self) -> Option<(usize, tpacket2_hdr)> {
        let first = self.rings[0].peek();
        let Some(second) = self.rings.get(1).and_then(Ring::peek) else {
            return Some((0, first?));
        };
        // An earlier packet may have come to the first ring since we looked.
        match first.or_else(|| self.rings[0].peek()) {
            Some(first) if (first.tp_sec, first.tp_nsec) <= (second.tp_sec, second.tp_nsec) => {
                Some((0, first))
            }
            _ => Some((1, second)),
        }
    }

    /// Finds the part of a packet that its slot holds, and puts its VLAN tag back.
    #[inline]
    fn locate(&mut self, ring: usize, header: &tpacket2_hdr) -> Option<Arrival> {
        let (slot, mut start) = (self.rings[ring].body(), usize::from(header.tp_mac) - BODY);
        let mut offloads = VnetHeader::parse(slot[..start].last_chunk()?);
        let end = start + header.tp_snaplen as usize;
        if header.tp_status & libc::TP_STATUS_VLAN_VALID != 0 {
            start -= VLAN_TAG;
            offloads.checksum_start = offloads.checksum_start.saturating_add(VLAN_TAG as u16);
            restore_tag(&mut slot[start..], header.tp_vlan_tpid, header.tp_vlan_tci)?;
        }
        let unix_ns = u64::from(header.tp_sec) * 1_000_000_000 + u64::from(header.tp_nsec);
        Some(Arrival {
            ring,
            is_in_scratch: false,
            bytes: start..end,
            offloads,
            stamp: NonZeroU64::new(unix_ns.wrapping_sub(self.unix_offset_ns)),
        })
    }

    /// Reads a packet that was too long for its slot from the socket's queue. The segments of a GSO
    /// packet go straight into the burst if they can, and anything else is returned in the scratch.
    fn fetch(
        &mut self,
        arrival: Arrival,
        header: &tpacket2_hdr,
        burst: &mut Burst,
    ) -> Option<Arrival> {
        let ring = &mut self.rings[arrival.ring];
        let head = &ring.body()[arrival.bytes.clone()];
        // The queue has the packet behind a virtio header, and without its tag.
        let (tag, queued) = (
            head.len() - header.tp_snaplen as usize,
            VnetHeader::LEN + header.tp_len as usize,
        );
        let split = Split::from_head(&arrival.offloads, head, header.tp_len as usize + tag);
        let is_queued = header.tp_status & libc::TP_STATUS_COPY != 0;
        let first = burst.packets.len();

        if let Some(split) = split.filter(|split| is_queued && first + split.count() <= BURST)
            && segments::prepare(&split, head, &mut self.allocator, &mut burst.packets)
        {
            let headers = &mut self.scratch[..VnetHeader::LEN + split.header_len() - tag];
            let read = segments::scatter(&split, headers, &mut burst.packets[first..], |places| {
                dequeue(ring, places)
            });
            let mut indices = 0..;
            let is_lost = |segment: &mut Packet| {
                let outcome = match read == Some(queued) {
                    true => segments::complete(&split, indices.next().unwrap_or(0), segment),
                    false => Err(DropReason::RxOverrun),
                };
                outcome.map_err(|reason| self.drops.add(reason, 1)).is_err()
            };
            burst.packets.extract_if(first.., is_lost).for_each(drop);
            burst.stamps.resize(burst.packets.len(), arrival.stamp);
            return None;
        }
        if !is_queued || dequeue(ring, &mut [IoSliceMut::new(&mut self.scratch)]) != Some(queued) {
            (self.drops).add(
                DropReason::RxOverrun,
                split.map_or(1, |split| split.count()) as u64,
            );
            return None;
        }
        let start = VnetHeader::LEN - tag;
        if tag > 0 {
            restore_tag(
                &mut self.scratch[start..],
                header.tp_vlan_tpid,
                header.tp_vlan_tci,
            )?;
        }
        Some(Arrival {
            is_in_scratch: true,
            bytes: start..queued,
            ..arrival
        })
    }

    #[inline]
    fn copy_whole(&mut self, arrival: &Arrival) -> Result<Packet, DropReason> {
        let bytes = arrival.bytes(&mut self.rings, &mut self.scratch);
        if arrival.offloads.needs_checksum {
            let unfinished = Unfinished::requested(&arrival.offloads, bytes);
            let done = unfinished.and_then(|it| it.store(bytes, it.compute([&*bytes].into_iter())));
            done.ok_or(DropReason::Malformed)?;
        }
        Packet::copied(&mut self.allocator, [&*bytes]).ok_or(DropReason::NoBuffer)
    }

    /// Appends segments from `first` on, until the burst is full.
    fn cut(&mut self, work: (Arrival, Split, usize), burst: &mut Burst) {
        let (arrival, split, first) = work;
        let bytes = &*arrival.bytes(&mut self.rings, &mut self.scratch);
        for index in first..split.count() {
            if burst.is_full() {
                self.unfinished = Some((arrival, split, index));
                return;
            }
            let copy = Packet::copied(&mut self.allocator, split.parts(bytes, index));
            let complete =
                |mut segment| segments::complete(&split, index, &mut segment).map(|()| segment);
            match copy.ok_or(DropReason::NoBuffer).and_then(complete) {
                Ok(segment) => burst.push(segment, arrival.stamp),
                Err(reason) => self.drops.add(reason, 1),
            }
        }
        self.rings[arrival.ring].release();
    }

    #[inline(never)]
    fn fill(&mut self, burst: &mut Burst) {
        self.allocator.collect();
        if let Some(work) = self.unfinished.take() {
            self.cut(work, burst);
        }
        for _ in 0..BURST {
            let Some((ring, header)) = self.oldest().filter(|_| !burst.is_full()) else {
                return;
            };
            let is_cut_short = header.tp_snaplen < header.tp_len;
            // Reading it takes long, and packets may be due meanwhile.
            if is_cut_short && !burst.packets.is_empty() {
                return;
            }
            let mut arrival = self.locate(ring, &header);
            if is_cut_short {
                arrival = arrival.and_then(|arrival| self.fetch(arrival, &header, burst));
            }
            match arrival {
                Some(arrival) if arrival.offloads.is_gso() => {
                    let bytes = arrival.bytes(&mut self.rings, &mut self.scratch);
                    if let Some(split) = Split::plan(&arrival.offloads, bytes) {
                        self.cut((arrival, split, 0), burst);
                        return;
                    }
                    self.drops.add(DropReason::Malformed, 1);
                }
                Some(arrival) => match self.copy_whole(&arrival) {
                    Ok(packet) => burst.push(packet, arrival.stamp),
                    Err(reason) => self.drops.add(reason, 1),
                },
                None => {}
            }
            self.rings[ring].release();
        }
    }
}

/// The length of the next packet in the socket's queue, which it puts in `places`.
fn dequeue(ring: &Ring, places: &mut [IoSliceMut]) -> Option<usize> {
    loop {
        match rustix::io::readv(ring.socket(), places) {
            // The news that the link went down comes once, ahead of the packets.
            Err(Errno::NETDOWN) => {}
            result => return result.ok(),
        }
    }
}

impl Receive for Receiver {
    fn receive(&mut self, burst: &mut Burst) -> Left {
        // An unfinished packet still has its slot.
        let has_packets = |rings: &[Ring]| rings.iter().any(|ring| ring.peek().is_some());
        if has_packets(&self.rings) {
            self.fill(burst);
            if has_packets(&self.rings) {
                return Left::MaybeMore;
            }
        }
        Left::Nothing
    }

    fn take_drops(&mut self, report: &mut dyn FnMut(DropReason, u64)) {
        let offset_ns = clocks::unix_offset_ns();
        if offset_ns.abs_diff(self.unix_offset_ns) > CLOCK_STEP_NS {
            self.unix_offset_ns = offset_ns;
        }
        for ring in &self.rings {
            let dropped = sys::take_packet_drops(ring.socket()).unwrap_or(0);
            self.drops.add(DropReason::RxOverrun, dropped);
            // A link that went down leaves an error, which wakes every sleeper until it is read.
            let _ = sockopt::socket_error(ring.socket());
        }
        self.drops.report(report);
    }

    fn wakers(&mut self, descriptors: &mut Vec<RawFd>) -> bool {
        descriptors.extend(self.rings.iter().map(|ring| ring.socket().as_raw_fd()));
        true
    }
}
