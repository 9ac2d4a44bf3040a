//! Building and taking apart netlink messages.

use std::io;

const MESSAGE_HEADER: usize = 16;
const ATTRIBUTE_HEADER: usize = 4;

/// A request being built: a kind, a fixed header, then attributes.
#[derive(Clone, Debug)]
#[must_use]
pub struct Request {
    bytes: Vec<u8>,
    kind: u16,
    flags: i32,
}

impl Request {
    /// `kind` is an `RTM_` constant, and `flags` are any `NLM_F_` ones such as `NLM_F_CREATE`.
    pub fn new(kind: u16, flags: i32, header: &[u8]) -> Self {
        let bytes = vec![0; MESSAGE_HEADER];
        Self { bytes, kind, flags }.raw(header)
    }

    /// Appends bytes that are no attribute, such as the header of a veth's peer.
    pub fn raw(mut self, bytes: &[u8]) -> Self {
        self.bytes.extend_from_slice(bytes);
        self
    }

    pub fn attribute(self, kind: u16, value: &[u8]) -> Self {
        self.nested(kind, |request| request.raw(value))
    }

    pub fn number(self, kind: u16, value: u32) -> Self {
        self.attribute(kind, &value.to_ne_bytes())
    }

    pub fn text(self, kind: u16, value: &str) -> Self {
        self.nested(kind, |request| request.raw(value.as_bytes()).raw(&[0]))
    }

    /// Appends an attribute that holds whatever `fill` appends.
    pub fn nested(mut self, kind: u16, fill: impl FnOnce(Self) -> Self) -> Self {
        let start = self.bytes.len();
        self = fill(self.raw(&[0, 0]).raw(&kind.to_ne_bytes()));
        let end = self.bytes.len();
        self.bytes[start..][..2].copy_from_slice(&((end - start) as u16).to_ne_bytes());
        self.bytes.resize(end.next_multiple_of(4), 0);
        self
    }

    pub(super) fn finish(mut self, flags: i32, sequence: u32) -> Vec<u8> {
        let len = self.bytes.len() as u32;
        self.bytes[0..4].copy_from_slice(&len.to_ne_bytes());
        self.bytes[4..6].copy_from_slice(&self.kind.to_ne_bytes());
        self.bytes[6..8].copy_from_slice(&((self.flags | flags) as u16).to_ne_bytes());
        self.bytes[8..12].copy_from_slice(&sequence.to_ne_bytes());
        self.bytes
    }
}

/// A reply: its kind, and its fixed header followed by its attributes.
#[derive(Clone, Debug)]
pub struct Message {
    pub kind: u16,
    pub payload: Vec<u8>,
}

impl Message {
    /// How the request went, if this message ends the replies to it.
    pub(super) fn outcome(&self) -> Option<io::Result<()>> {
        let ends = matches!(self.kind.into(), libc::NLMSG_ERROR | libc::NLMSG_DONE);
        ends.then(|| match number(&self.payload, 0).unwrap_or(0) as i32 {
            0.. => Ok(()),
            code => Err(io::Error::from_raw_os_error(-code)),
        })
    }
}

/// The messages of a datagram, each with its sequence number.
pub(super) fn messages(mut bytes: &[u8]) -> impl Iterator<Item = (u32, Message)> {
    std::iter::from_fn(move || {
        let len = number(bytes, 0)? as usize;
        let payload = bytes.get(MESSAGE_HEADER..len)?.to_vec();
        let (kind, sequence) = (short(bytes, 4)?, number(bytes, 8)?);
        bytes = bytes.get(len.next_multiple_of(4)..).unwrap_or_default();
        Some((sequence, Message { kind, payload }))
    })
}

/// The kinds and values in a run of attributes.
pub fn attributes(mut bytes: &[u8]) -> impl Iterator<Item = (u16, &[u8])> {
    std::iter::from_fn(move || {
        let len = usize::from(short(bytes, 0)?);
        let value = bytes.get(ATTRIBUTE_HEADER..len)?;
        let kind = short(bytes, 2)? & libc::NLA_TYPE_MASK as u16;
        bytes = bytes.get(len.next_multiple_of(4)..).unwrap_or_default();
        Some((kind, value))
    })
}

pub(super) fn find(bytes: &[u8], wanted: u16) -> Option<&[u8]> {
    attributes(bytes).find_map(|(kind, value)| (kind == wanted).then_some(value))
}

pub(super) fn number(bytes: &[u8], at: usize) -> Option<u32> {
    Some(u32::from_ne_bytes(*bytes.get(at..)?.first_chunk()?))
}

pub(super) fn short(bytes: &[u8], at: usize) -> Option<u16> {
    Some(u16::from_ne_bytes(*bytes.get(at..)?.first_chunk()?))
}
