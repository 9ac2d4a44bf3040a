//! One client of the control socket, as the switch sees it: lines in and out, in bounded buffers.

use bytes::{Bytes, BytesMut};
use serde_json::{Value, json};

use super::protocol::{MAX_REQUEST, Request};
use crate::socket_server::{Client, Connection};

/// With this much unread, a client gets no more frames and its requests wait.
const MAX_UNREAD: usize = 1 << 20;

pub struct Peer {
    connection: Connection,
    pub follows: bool,
    /// Whether the change that is under way is this client's.
    pub awaits_change: bool,
}

impl From<Connection> for Peer {
    fn from(connection: Connection) -> Self {
        Self {
            connection,
            follows: false,
            awaits_change: false,
        }
    }
}

impl Client for Peer {
    fn connection(&self) -> &Connection {
        &self.connection
    }
}

impl Peer {
    pub fn line(value: &Value) -> Bytes {
        format!("{value}\n").into()
    }

    pub fn has_room(&self) -> bool {
        self.connection.unsent() < MAX_UNREAD
    }

    /// The next whole request, if there is one and its reply would have room.
    pub fn next_request(&mut self) -> Option<Result<Request, String>> {
        while self.has_room() && !self.awaits_change {
            let Connection {
                input, input_ended, ..
            } = &mut self.connection;
            let newline = input.iter().position(|&byte| byte == b'\n');
            if newline.unwrap_or(input.len()) > MAX_REQUEST {
                (*input, *input_ended, self.follows) = (BytesMut::new(), true, false);
                return Some(Err(format!(
                    "a request may be at most {MAX_REQUEST} bytes long"
                )));
            }
            let end = newline
                .map(|at| at + 1)
                .or((*input_ended && !input.is_empty()).then_some(input.len()));
            match end.map(|end| input.split_to(end)) {
                Some(line) if line.trim_ascii().is_empty() => {}
                Some(line) => return Some(Request::parse(&line)),
                None if !self.connection.read_more() => break,
                None => {}
            }
        }
        None
    }

    pub fn send(&mut self, line: Bytes) {
        self.connection.send(line);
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
        self.send(Self::line(&reply));
    }

    /// Sends what the socket takes, and says whether the connection is still of use.
    pub fn flush(&mut self) -> bool {
        let connection = &mut self.connection;
        connection.flush()
            && (!connection.input_ended
                || !connection.input.is_empty()
                || connection.unsent() > 0
                || self.awaits_change
                || self.follows && connection.is_listening())
    }
}
