//! What a transport is given, and what it must do. Sequence numbers count segments, from 0.

use std::ops::Range;

#[derive(Debug)]
pub struct Transport {
    pub name: &'static str,
    /// Whether the switch's queues must have no limit.
    pub is_lossless: bool,
    /// Whether it is pointless on a switch that marks nothing.
    pub needs_marks: bool,
    /// Opens a connection that will carry so many segments.
    pub open: fn(u64, &Settings) -> Box<dyn Connection>,
}

#[derive(Clone, Copy, Debug)]
pub struct Settings {
    pub least_rto_ns: u64,
    /// The most segments between the oldest that is not acknowledged and the newest.
    pub window_limit: u64,
    /// Stands in for the round trip that a handshake would have measured.
    pub handshake_ns: u64,
    /// Whether the hosts ask for ECN with any congestion control.
    pub always_uses_ecn: bool,
}

#[derive(Clone, Debug)]
pub enum Packet {
    Data {
        segment: u64,
        sent_ns: u64,
        is_ecn_capable: bool,
    },
    Ack(Ack),
}

#[derive(Clone, Debug, Default)]
pub struct Ack {
    /// All segments before this one have been received.
    pub next: u64,
    /// The timestamp that is echoed.
    pub echo_ns: u64,
    pub echoes_mark: bool,
    /// Whether it reports a segment that came twice: a D-SACK.
    pub reports_duplicate: bool,
    /// The SACK blocks. Those not in use are empty.
    pub blocks: [Range<u64>; 3],
}

/// The lines of a flow's two hosts.
pub trait Wire {
    /// Data goes from the source, and an acknowledgement from the destination.
    fn send(&mut self, packet: Packet);

    /// The last moment at which the source can send again and leave no gap on its line.
    fn line_ends_ns(&self) -> u64;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Progress {
    /// It wants [`Connection::wake`] at this time, if at any.
    Running(Option<u64>),
    /// The destination has every segment.
    Received,
    GivenUp,
}

pub trait Connection {
    /// At the start, and at the time that [`Progress::Running`] names.
    fn wake(&mut self, now_ns: u64, wire: &mut dyn Wire);

    fn receive(&mut self, now_ns: u64, packet: Packet, is_marked: bool, wire: &mut dyn Wire);

    /// No real host is told of this.
    fn hear_of_drop(&mut self, _packet: Packet) {}

    fn progress(&self) -> Progress;

    /// How many segments it has sent again.
    fn retransmitted(&self) -> u64;
}
