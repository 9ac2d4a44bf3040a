//! The management thread's loop, from `ready` until the switch has drained.

use std::io;
use std::os::fd::AsRawFd;
use std::time::Duration;

use crossbeam_channel::Receiver;
use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token};

use super::control_server::ControlServer;
use super::drain::Drain;
use super::process::Notifier;
use super::remote::{Remote, Request};
use super::session::Session;
use crate::management::ControlSocket;
use crate::metrics::{Endpoint, Listener};
use crate::stop::{Stop, StopSignals};

/// Signals, link events and requests only wake the loop, which then looks at all.
const WAKE: Token = Token(usize::MAX);
const TICK: Duration = Duration::from_millis(100);
/// For as long as something is awaited from the workers, which never make a system call to say so.
const QUICK_TICK: Duration = Duration::from_millis(1);

pub struct Manager {
    poll: Poll,
    pub remote: Remote,
    /// Dropped before `_metrics`, whose thread may be waiting for a reply.
    requests: Receiver<Request>,
    signals: Option<StopSignals>,
    server: ControlServer,
    _metrics: Option<Endpoint>,
}

impl Manager {
    pub fn new(
        session: &Session,
        signals: Option<StopSignals>,
        socket: Option<ControlSocket>,
        metrics: Option<Listener>,
    ) -> io::Result<Self> {
        let poll = Poll::new()?;
        let registry = poll.registry();
        let signals_descriptor = signals.as_ref().map(AsRawFd::as_raw_fd);
        for descriptor in signals_descriptor
            .into_iter()
            .chain([session.devices.as_raw_fd()])
        {
            registry.register(&mut SourceFd(&descriptor), WAKE, Interest::READABLE)?;
        }
        let server = ControlServer::new(socket, registry)?;
        let (remote, requests) = Remote::new(registry, WAKE)?;
        let for_metrics = remote.clone();
        let metrics = metrics
            .map(|listener| listener.serve(move || for_metrics.read()))
            .transpose()?;
        Ok(Self {
            poll,
            remote,
            requests,
            signals,
            server,
            _metrics: metrics,
        })
    }

    pub fn serve(mut self, session: &mut Session, notifier: &Notifier) {
        let mut events = Events::with_capacity(64);
        let mut drain: Option<Drain> = None;
        while !session.switch.has_stopped()
            && !drain
                .as_mut()
                .is_some_and(|drain| drain.is_over(&session.switch))
        {
            session.maintain();
            self.server.serve(session, self.poll.registry());

            let timeout = if drain.is_some() || self.server.is_waiting() {
                QUICK_TICK
            } else {
                TICK
            };
            // A signal interrupts the wait. After any other failure the timeout still paces the loop.
            let polled = self.poll.poll(&mut events, Some(timeout));
            if polled.is_err_and(|error| error.kind() != io::ErrorKind::Interrupted) {
                std::thread::sleep(timeout);
            }
            let mut stop = self.signals.as_mut().and_then(StopSignals::asked);
            // Only those that are here now, so that no caller keeps the thread from its other work.
            for request in self.requests.try_iter().take(self.requests.len()) {
                match request {
                    Request::Read(reply) => drop(reply.try_send(session.reading())),
                    Request::Stop(asked) => stop = stop.max(Some(asked)),
                }
            }
            match stop {
                Some(Stop::Now) => break,
                Some(Stop::Drain) if drain.is_none() => {
                    notifier.tell("STOPPING=1");
                    session.devices.collect_drops();
                    drain = Some(Drain::begin(session));
                }
                _ => {}
            }
        }
    }
}
