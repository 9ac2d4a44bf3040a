//! Requests to the management thread from other threads. None can make it wait.

use std::io;
use std::sync::Arc;

use crossbeam_channel::{Receiver, Sender};
use mio::{Registry, Token, Waker};

use crate::metrics::Reading;
use crate::stop::Stop;

pub enum Request {
    Read(Sender<Reading>),
    Stop(Stop),
}

#[derive(Clone)]
pub struct Remote {
    requests: Sender<Request>,
    waker: Arc<Waker>,
}

impl Remote {
    /// Each request wakes `registry` with `token`.
    pub(super) fn new(registry: &Registry, token: Token) -> io::Result<(Self, Receiver<Request>)> {
        // This kind of channel drops what it holds with its receiver, which ends every `read`.
        let (requests, received) = crossbeam_channel::unbounded();
        let waker = Arc::new(Waker::new(registry, token)?);
        Ok((Self { requests, waker }, received))
    }

    /// `None` once the switch has stopped.
    pub fn read(&self) -> Option<Reading> {
        let (reply, replied) = crossbeam_channel::bounded(1);
        self.send(Request::Read(reply));
        replied.recv().ok()
    }

    pub fn stop(&self, stop: Stop) {
        self.send(Request::Stop(stop));
    }

    fn send(&self, request: Request) {
        if self.requests.send(request).is_ok() {
            // Without this the loop still looks at its next tick.
            let _ = self.waker.wake();
        }
    }
}
