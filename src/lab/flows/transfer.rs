//! The bytes of one flow: made, sent, received and checked.

use std::io::{self, ErrorKind, Read};
use std::sync::LazyLock;

use mio::net::TcpStream;
use optiq_control::Random;
use rustix::net::{SendFlags, send};

/// A flow sends no more at a time, so that others are started and timed in between.
pub const TURN_BYTES: usize = 64 << 10;
/// A prime, so that a segment that is out of place does not fit.
const PERIOD: usize = 65_521;

/// Random bytes that repeat, with room for a turn from any place in the period.
static PATTERN: LazyLock<Vec<u8>> = LazyLock::new(|| {
    let mut random = Random(0);
    let period: Vec<u8> = (0..PERIOD).map(|_| random.below(256) as u8).collect();
    period.repeat(1 + TURN_BYTES.div_ceil(PERIOD))
});

pub fn prepare() {
    LazyLock::force(&PATTERN);
}

pub struct Transfer {
    /// Makes its bytes differ from those of other flows.
    shift: u64,
    bytes: u64,
    sent: u64,
    received: u64,
}

impl Transfer {
    pub fn new(shift: u64, bytes: u64) -> Self {
        Self {
            shift,
            bytes,
            sent: 0,
            received: 0,
        }
    }

    /// Up to a turn of its bytes from a place on.
    fn content(&self, place: u64) -> &'static [u8] {
        let length = (self.bytes - place).min(TURN_BYTES as u64);
        &PATTERN[((self.shift + place) % PERIOD as u64) as usize..][..length as usize]
    }

    pub fn has_begun(&self) -> bool {
        self.sent > 0
    }

    /// Takes one turn, and says whether it could take another now.
    pub fn send(&mut self, socket: &TcpStream) -> io::Result<bool> {
        let content = self.content(self.sent);
        let mut flags = SendFlags::NOSIGNAL;
        // Or a turn would end with a short segment.
        flags.set(
            SendFlags::MORE,
            self.sent + (content.len() as u64) < self.bytes,
        );
        match send(socket, content, flags).map_err(io::Error::from) {
            Ok(count) => self.sent += count as u64,
            Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(false),
            Err(error) => return Err(error),
        }
        Ok(self.sent < self.bytes)
    }

    /// Reads all that waits, and says whether that was the last. Wrong bytes are `InvalidData`.
    pub fn receive(
        &mut self,
        mut socket: impl Read,
        buffer: &mut [u8; TURN_BYTES],
    ) -> io::Result<bool> {
        while self.received < self.bytes {
            match socket.read(buffer) {
                Ok(0) => return Err(ErrorKind::UnexpectedEof.into()),
                Ok(count) if self.content(self.received).starts_with(&buffer[..count]) => {
                    self.received += count as u64;
                }
                Ok(_) => {
                    let why = format!("bytes after its first {} came changed", self.received);
                    return Err(io::Error::new(ErrorKind::InvalidData, why));
                }
                Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(false),
                Err(error) => return Err(error),
            }
        }
        Ok(true)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_changed_missing_or_extra_byte_and_another_flows_bytes_are_noticed() {
        let bytes_of = |shift| {
            let transfer = Transfer::new(shift, 100_000);
            [0, TURN_BYTES as u64]
                .map(|place| transfer.content(place))
                .concat()
        };
        let receive = |bytes: &[u8]| {
            let outcome = Transfer::new(7, 100_000).receive(bytes, &mut [0; TURN_BYTES]);
            outcome.map_err(|error| error.kind())
        };
        let (right, mut changed) = (bytes_of(7), bytes_of(7));
        changed[99_999] ^= 1;
        assert_eq!(receive(&right), Ok(true));
        assert_eq!(receive(&right[..99_999]), Err(ErrorKind::UnexpectedEof));
        for wrong in [changed, bytes_of(8), [&right[..], &[0]].concat()] {
            assert_eq!(receive(&wrong), Err(ErrorKind::InvalidData));
        }
    }
}
