//! The segments of a GSO packet, each in a buffer of its own.
//!
//! A segment can then be dropped, marked or freed by itself. Its checksum stays unfinished, in case
//! it leaves joined to its neighbours.

use std::io::IoSliceMut;

use optiq_model::{BURST, DropReason};

use crate::offload::Split;
use crate::packet::{Allocator, Chain, Packet};

/// Appends all segments with the GSO packet's headers and room for their payloads. If a segment
/// needs more than one buffer, or there are too few, it appends none.
pub fn prepare(
    split: &Split,
    head: &[u8],
    allocator: &mut Allocator,
    packets: &mut Vec<Packet>,
) -> bool {
    let before = packets.len();
    let segment = |index| {
        let mut chain = Chain::new(allocator.take()?);
        chain
            .write(head.get(..split.header_len())?)
            .is_empty()
            .then_some(())?;
        chain.grow(split.payload_of(index).len())?;
        Some(Packet::from_chain(chain))
    };
    packets.extend((0..split.count()).map_while(segment));
    if packets.len() - before < split.count() {
        packets.truncate(before);
    }
    packets.len() > before
}

/// Has `read` put a GSO packet's headers into `headers`, and its payload straight into the segments.
pub fn scatter<T>(
    split: &Split,
    headers: &mut [u8],
    segments: &mut [Packet],
    read: impl FnOnce(&mut [IoSliceMut]) -> T,
) -> T {
    let count = segments.len();
    let payloads = segments
        .iter_mut()
        .filter_map(|it| it.head_mut()?.get_mut(split.header_len()..));
    let mut places = std::iter::once(headers).chain(payloads);
    let mut places: [_; BURST + 1] =
        std::array::from_fn(|_| IoSliceMut::new(places.next().unwrap_or_default()));
    read(&mut places[..=count])
}

/// Turns the GSO packet's headers in a segment into its own.
#[inline]
pub fn complete(split: &Split, index: usize, segment: &mut Packet) -> Result<(), DropReason> {
    let unfinished = segment.head_mut().and_then(|head| split.patch(head, index));
    let unfinished = unfinished.ok_or(DropReason::Malformed)?;
    match split.segment() {
        None => segment.finish(unfinished).ok_or(DropReason::Malformed)?,
        layout => segment.set_segment(layout),
    }
    Ok(())
}
