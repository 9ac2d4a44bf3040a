//! What the control socket and the metrics endpoint share: taking in clients, and their buffers.
//! Nothing here blocks.

use std::collections::VecDeque;
use std::io::{self, IoSlice, Read, Write};
use std::time::Instant;

use bytes::{Buf, Bytes, BytesMut};
use mio::event::Source;
use mio::{Interest, Registry, Token};

/// Past this, the client that has been silent longest makes way, so stuck ones lock nobody out.
pub const MAX_CLIENTS: usize = 64;
/// Few enough that a client has some passes to speak before newer ones push it out.
const ACCEPTS_A_PASS: usize = 16;
const PIECES_A_WRITE: usize = 256;
/// Any event makes a server look at every client, so they and the listener share a token.
pub const TOKEN: Token = Token(0);

pub trait Stream: Read + Write + Source {}

impl<S: Read + Write + Source> Stream for S {}

/// A connection, and the state of the protocol on it.
pub trait Client: From<Connection> {
    fn connection(&self) -> &Connection;
}

/// Takes some connections from `listener`, and says whether more may be waiting.
pub fn accept<S: Stream + 'static, Address>(
    listener: impl Fn() -> io::Result<(S, Address)>,
    registry: &Registry,
    clients: &mut Vec<impl Client>,
) -> bool {
    for _ in 0..ACCEPTS_A_PASS {
        let mut stream = match listener() {
            Ok((stream, _)) => stream,
            Err(error) => return error.kind() != io::ErrorKind::WouldBlock,
        };
        if clients.len() == MAX_CLIENTS {
            clients.sort_by_key(|client| client.connection().last_active);
            clients.remove(0);
        }
        let interest = Interest::READABLE | Interest::WRITABLE;
        if registry.register(&mut stream, TOKEN, interest).is_ok() {
            clients.push(Connection::new(Box::new(stream)).into());
        }
    }
    true
}

/// It is for the protocol to bound `input` and what is unsent.
pub struct Connection {
    pub input: BytesMut,
    pub input_ended: bool,
    stream: Box<dyn Stream>,
    /// In pieces, so that many clients can share one text.
    output: VecDeque<Bytes>,
    unsent: usize,
    is_broken: bool,
    /// When it last sent or read anything.
    last_active: Instant,
}

impl Connection {
    fn new(stream: Box<dyn Stream>) -> Self {
        Self {
            input: BytesMut::new(),
            input_ended: false,
            stream,
            output: VecDeque::new(),
            unsent: 0,
            is_broken: false,
            last_active: Instant::now(),
        }
    }

    /// Says whether `input` grew or ended.
    pub fn read_more(&mut self) -> bool {
        if self.input_ended {
            return false;
        }
        let mut chunk = [0; 1 << 16];
        match self.stream.read(&mut chunk) {
            Ok(0) => self.input_ended = true,
            Ok(count) => self.input.extend_from_slice(&chunk[..count]),
            Err(error) => {
                self.is_broken |= error.kind() != io::ErrorKind::WouldBlock;
                return false;
            }
        }
        self.last_active = Instant::now();
        true
    }

    /// Queues `piece` for [`Self::flush`].
    pub fn send(&mut self, piece: Bytes) {
        self.unsent += piece.len();
        self.output.push_back(piece);
    }

    pub fn unsent(&self) -> usize {
        self.unsent
    }

    /// Writes what the socket takes, and says whether the connection still works.
    pub fn flush(&mut self) -> bool {
        while self.unsent > 0 && !self.is_broken {
            let pieces = self.output.iter().take(PIECES_A_WRITE);
            let pieces: Vec<_> = pieces.map(|piece| IoSlice::new(piece)).collect();
            match self.stream.write_vectored(&pieces) {
                Ok(count) => self.forget_sent(count),
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => break,
                Err(_) => self.is_broken = true,
            }
        }
        !self.is_broken
    }

    fn forget_sent(&mut self, mut count: usize) {
        self.last_active = Instant::now();
        self.unsent -= count;
        while let Some(piece) = self.output.pop_front_if(|piece| piece.len() <= count) {
            count -= piece.len();
        }
        if let Some(piece) = self.output.front_mut() {
            piece.advance(count);
        }
    }

    /// A client may have closed only its sending side. Even an empty write fails if it is gone.
    pub fn is_listening(&mut self) -> bool {
        !self.input_ended || self.stream.write(&[]).is_ok()
    }
}

#[cfg(test)]
mod tests {
    use mio::net::UnixStream;

    use super::*;

    #[test]
    fn pieces_of_any_size_reach_a_slow_reader_whole_and_in_order() {
        let (ours, mut theirs) = UnixStream::pair().unwrap();
        let mut connection = Connection::new(Box::new(ours));
        let mut random = fastrand::Rng::with_seed(1);
        let (mut sent, mut received) = (Vec::<u8>::new(), Vec::<u8>::new());
        for _ in 0..1000 {
            let mut piece = vec![0; random.choice([0, 1, 100, 9000]).unwrap()];
            random.fill(&mut piece);
            sent.extend(&piece);
            connection.send(piece.into());
        }
        while received.len() < sent.len() {
            assert!(connection.flush());
            let mut chunk = vec![0; random.usize(1..50_000)];
            let count = theirs.read(&mut chunk).unwrap();
            received.extend(&chunk[..count]);
        }
        assert!(received == sent && connection.unsent() == 0);
    }
}
