//! One client of the control socket. Nothing here blocks, and its buffers are bounded.

use std::io::{self, Read, Write};
use std::time::Instant;

use bytes::{Buf, BytesMut};
use mio::net::UnixStream;
use serde_json::{Value, json};

use super::Request;
use super::protocol::MAX_REQUEST;

/// With this much unread, a client gets no more frames and its requests wait.
const MAX_UNREAD: usize = 1 << 20;

pub struct Connection {
    pub stream: UnixStream,
    pub follows: bool,
    /// Whether the change that is under way is this client's.
    pub awaits_change: bool,
    /// When it last sent or read anything.
    pub last_active: Instant,
    input: BytesMut,
    output: BytesMut,
    input_ended: bool,
    is_broken: bool,
}

impl Connection {
    pub fn new(stream: UnixStream) -> Self {
        Self {
            stream,
            follows: false,
            awaits_change: false,
            last_active: Instant::now(),
            input: BytesMut::new(),
            output: BytesMut::new(),
            input_ended: false,
            is_broken: false,
        }
    }

    pub fn has_room(&self) -> bool {
        self.output.len() < MAX_UNREAD
    }

    /// The next whole request, if there is one and its reply would have room.
    pub fn next_request(&mut self) -> Option<Result<Request, String>> {
        while self.has_room() && !self.awaits_change {
            let newline = self.input.iter().position(|&byte| byte == b'\n');
            if newline.unwrap_or(self.input.len()) > MAX_REQUEST {
                (self.input, self.input_ended, self.follows) = (BytesMut::new(), true, false);
                return Some(Err(format!(
                    "a request may be at most {MAX_REQUEST} bytes long"
                )));
            }
            let end = newline
                .map(|at| at + 1)
                .or((self.input_ended && !self.input.is_empty()).then_some(self.input.len()));
            match end.map(|end| self.input.split_to(end)) {
                Some(line) if line.trim_ascii().is_empty() => {}
                Some(line) => return Some(Request::parse(&line)),
                None if self.input_ended || !self.read_more() => break,
                None => {}
            }
        }
        None
    }

    fn read_more(&mut self) -> bool {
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

    pub fn send_line(&mut self, line: &str) {
        self.output.extend_from_slice(line.as_bytes());
        self.output.extend_from_slice(b"\n");
    }

    /// `fields` is an object, whose fields go beside `"ok": true`.
    pub fn reply(&mut self, outcome: Result<Value, String>) {
        let mut reply = json!({"ok": outcome.is_ok()});
        if let (Some(reply), Value::Object(fields)) = (
            reply.as_object_mut(),
            outcome.unwrap_or_else(|error| json!({"error": error})),
        ) {
            reply.extend(fields);
        }
        self.send_line(&reply.to_string());
    }

    /// Sends what the socket takes, and says whether the connection is still of use.
    pub fn flush(&mut self) -> bool {
        while !self.output.is_empty() && !self.is_broken {
            match self.stream.write(&self.output) {
                Ok(count) => {
                    self.output.advance(count);
                    self.last_active = Instant::now();
                }
                Err(error) if error.kind() == io::ErrorKind::WouldBlock => break,
                Err(_) => self.is_broken = true,
            }
        }
        // A follower may have closed only its sending side. Even an empty write fails if it is gone.
        let still_follows = self.follows && (!self.input_ended || self.stream.write(&[]).is_ok());
        let has_business = !self.input_ended || !self.input.is_empty() || !self.output.is_empty();
        !self.is_broken && (has_business || self.awaits_change || still_follows)
    }
}
