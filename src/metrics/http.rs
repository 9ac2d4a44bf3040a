//! One HTTP request and its response. Nothing here blocks, and time and memory are bounded.

use std::time::{Duration, Instant};

use bytes::Bytes;

use crate::socket_server::{Client, Connection};

const MAX_REQUEST: usize = 16 << 10;
const MAX_HEADERS: usize = 100;
/// For the whole exchange. It is Prometheus' own default.
const TIME_LIMIT: Duration = Duration::from_secs(10);

pub struct Exchange {
    connection: Connection,
    deadline: Instant,
    is_answered: bool,
}

struct Response {
    head: String,
    body: Bytes,
}

impl From<Connection> for Exchange {
    fn from(connection: Connection) -> Self {
        Self {
            connection,
            deadline: Instant::now() + TIME_LIMIT,
            is_answered: false,
        }
    }
}

impl Client for Exchange {
    fn connection(&self) -> &Connection {
        &self.connection
    }
}

impl Exchange {
    /// Does what the socket allows, and says whether there is more to do later.
    pub fn advance(&mut self, page: impl FnOnce() -> Option<Bytes>) -> bool {
        let connection = &mut self.connection;
        if !self.is_answered {
            while connection.input.len() < MAX_REQUEST && connection.read_more() {}
            connection.input.truncate(MAX_REQUEST);
            if let Some(Response { head, body }) = respond(&connection.input, page) {
                connection.send(head.into());
                connection.send(body);
                self.is_answered = true;
            }
        }
        let awaits_request = !self.is_answered && !connection.input_ended;
        connection.flush()
            && (awaits_request || connection.unsent() > 0)
            && Instant::now() < self.deadline
    }
}

/// `None` while the request is not complete.
fn respond(request: &[u8], page: impl FnOnce() -> Option<Bytes>) -> Option<Response> {
    let mut headers = [httparse::EMPTY_HEADER; MAX_HEADERS];
    let mut parsed = httparse::Request::new(&mut headers);
    let outcome = parsed.parse(request);
    let path = parsed.path.and_then(|target| target.split('?').next());
    let refuse = |status| (status, Bytes::from("optiq serves GET /metrics here\n"));
    let (status, body) = match outcome {
        Ok(httparse::Status::Partial) if request.len() < MAX_REQUEST => return None,
        Ok(httparse::Status::Partial) => refuse("431 Request Header Fields Too Large"),
        Err(_) => refuse("400 Bad Request"),
        Ok(_) if path != Some("/metrics") => refuse("404 Not Found"),
        Ok(_) if !matches!(parsed.method, Some("GET" | "HEAD")) => refuse("405 Method Not Allowed"),
        Ok(_) => match page() {
            Some(page) => ("200 OK", page),
            None => ("503 Service Unavailable", "the switch is stopping\n".into()),
        },
    };
    let head = format!(
        "HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n\
         Content-Length: {}\r\nAllow: GET, HEAD\r\nConnection: close\r\n\r\n",
        body.len()
    );
    let body = if parsed.method == Some("HEAD") {
        "".into()
    } else {
        body
    };
    Some(Response { head, body })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_whole_request_for_the_metrics_gets_them() {
        let endless = format!("GET /{}", "x".repeat(MAX_REQUEST));
        for (request, status, has_page) in [
            (
                "GET /metrics HTTP/1.1\r\nHost: a\r\n\r\n",
                Some("200"),
                true,
            ),
            ("GET /metrics?a=b HTTP/1.0\n\n", Some("200"), true),
            ("HEAD /metrics HTTP/1.1\r\n\r\n", Some("200"), false),
            ("GET /metrics HTTP/1.1\r\nHost: a\r\n", None, false),
            ("GET / HTTP/1.1\r\n\r\n", Some("404"), false),
            ("POST /metrics HTTP/1.1\r\n\r\n", Some("405"), false),
            ("\x16\x03\x01", Some("400"), false),
            (&endless, Some("431"), false),
        ] {
            let response = respond(request.as_bytes(), || Some("page".into()));
            assert_eq!(response.as_ref().map(|r| &r.head[9..12]), status);
            assert_eq!(response.is_some_and(|r| r.body == "page"), has_page);
        }
    }
}
