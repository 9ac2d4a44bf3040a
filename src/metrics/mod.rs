//! The Prometheus endpoint. It has a thread of its own, which takes a bounded share of a core.

mod exposition;
mod http;

use std::io;
use std::net::SocketAddr;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::anyhow;
use bytes::Bytes;
use crossbeam_channel::{Receiver, RecvTimeoutError, Sender};
use mio::net::TcpListener;
use mio::{Events, Interest, Poll, Waker};
use optiq_model::Snapshot;

use self::exposition::Exposition;
use self::http::Exchange;
use crate::results::Summary;
use crate::socket_server::{self, MAX_CLIENTS, TOKEN};

/// After each pass over its clients the thread rests this many times as long as the pass took.
const REST: u32 = 19;
const LONGEST_REST: Duration = Duration::from_secs(1);

/// The summary so far, and the counters that it was made from.
pub type Reading = (Summary, Snapshot);

/// A bound address that is not served yet.
pub struct Listener(TcpListener);

impl Listener {
    pub fn bind(address: SocketAddr) -> anyhow::Result<Self> {
        let listener = TcpListener::bind(address).map_err(|error| {
            anyhow!("cannot serve metrics at {address}: {error}; set `metrics` under [runtime] to another address")
        })?;
        tracing::info!("metrics at http://{}/metrics", listener.local_addr()?);
        if !address.ip().is_loopback() {
            tracing::warn!("anyone who can reach {address} can read the metrics");
        }
        Ok(Self(listener))
    }

    /// Starts the thread, with the caller's privileges and cores. `read` gives `None` once the
    /// switch has stopped.
    pub fn serve(
        mut self,
        read: impl Fn() -> Option<Reading> + Send + 'static,
    ) -> io::Result<Endpoint> {
        let poll = Poll::new()?;
        let waker = Waker::new(poll.registry(), TOKEN)?;
        poll.registry()
            .register(&mut self.0, TOKEN, Interest::READABLE)?;
        let (stop, stopped) = crossbeam_channel::bounded(1);
        let thread = thread::Builder::new()
            .name("metrics".to_owned())
            .spawn(move || serve(self.0, poll, read, &stopped))?;
        Ok(Endpoint {
            stop,
            waker,
            thread: Some(thread),
        })
    }
}

/// Dropping it ends the thread and frees the address.
pub struct Endpoint {
    stop: Sender<()>,
    waker: Waker,
    thread: Option<JoinHandle<()>>,
}

impl Drop for Endpoint {
    fn drop(&mut self) {
        if self.stop.send(()).is_ok() && self.waker.wake().is_ok() {
            let _ = self.thread.take().map(JoinHandle::join);
        }
    }
}

fn serve(
    listener: TcpListener,
    mut poll: Poll,
    read: impl Fn() -> Option<Reading>,
    stopped: &Receiver<()>,
) {
    let mut events = Events::with_capacity(2 * MAX_CLIENTS);
    let mut clients = Vec::<Exchange>::new();
    let mut exposition = Exposition::default();
    let mut more_may_wait = false;
    loop {
        let timeout = match (more_may_wait, clients.is_empty()) {
            (true, _) => Some(Duration::ZERO),
            // To notice those that have run out of time.
            (false, false) => Some(Duration::from_secs(1)),
            (false, true) => None,
        };
        let _ = poll.poll(&mut events, timeout);
        let start = Instant::now();
        more_may_wait = socket_server::accept(|| listener.accept(), poll.registry(), &mut clients);
        // All who ask in one pass share one reading.
        let mut page = None;
        clients.retain_mut(|client| {
            client.advance(|| {
                let render = || Some(Bytes::from(exposition.render(&read()?)));
                page.get_or_insert_with(render).clone()
            })
        });
        let rest = (start.elapsed() * REST).clamp(Duration::from_millis(1), LONGEST_REST);
        if stopped.recv_timeout(rest) != Err(RecvTimeoutError::Timeout) {
            return;
        }
    }
}
