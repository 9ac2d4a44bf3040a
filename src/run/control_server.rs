//! Answers the control socket's clients, on the management thread.

use std::io;

use mio::{Interest, Registry};
use optiq_control::Scheduling;
use serde_json::json;

use super::session::Session;
use crate::management::{ControlSocket, Peer, Request, change};
use crate::socket_server::{self, TOKEN};

/// From one client in one pass, so that none keeps the thread from its other work.
const REQUESTS_AT_ONCE: usize = 8;

pub struct ControlServer {
    socket: Option<ControlSocket>,
    clients: Vec<Peer>,
    /// Whether some work is left for which no event will come.
    has_work: bool,
}

impl ControlServer {
    pub fn new(mut socket: Option<ControlSocket>, registry: &Registry) -> io::Result<Self> {
        if let Some(socket) = &mut socket {
            registry.register(&mut socket.listener, TOKEN, Interest::READABLE)?;
        }
        Ok(Self {
            socket,
            clients: Vec::new(),
            has_work: false,
        })
    }

    /// Whether [`Self::serve`] should be called again soon, event or not.
    pub fn is_waiting(&self) -> bool {
        self.has_work || self.clients.iter().any(|client| client.follows)
    }

    pub fn serve(&mut self, session: &mut Session, registry: &Registry) {
        self.has_work = self.socket.as_ref().is_some_and(|socket| {
            socket_server::accept(|| socket.listener.accept(), registry, &mut self.clients)
        });
        if let Some(frame) = session.finish_change() {
            for client in self
                .clients
                .iter_mut()
                .filter(|client| client.awaits_change)
            {
                client.awaits_change = false;
                client.reply(Ok(
                    json!({"frame": frame, "warnings": session.model.caveats()}),
                ));
            }
        }
        // Whoever went first goes last next time, since a change makes the others wait.
        if !self.clients.is_empty() {
            self.clients.rotate_left(1);
        }
        for client in &mut self.clients {
            self.has_work |= answer(client, session);
        }
        self.send_frames(session);
        self.clients.retain_mut(Peer::flush);
        self.has_work |= session.is_changing();
    }

    fn send_frames(&mut self, session: &mut Session) {
        let is_followed = self.clients.iter().any(|client| client.follows);
        session.take_frames(is_followed, |sequence, frame| {
            let mut line = None;
            for client in self
                .clients
                .iter_mut()
                .filter(|client| client.follows && client.has_room())
            {
                let line = line.get_or_insert_with(|| {
                    let mut event = json!(frame);
                    event["sequence"] = sequence.into();
                    Peer::line(&event)
                });
                client.send(line.clone());
            }
        });
    }
}

/// Answers some of a client's requests, and says whether more may be waiting.
fn answer(client: &mut Peer, session: &mut Session) -> bool {
    for _ in 0..REQUESTS_AT_ONCE {
        if session.is_changing() {
            return true;
        }
        match client.next_request() {
            None => return !client.has_room(),
            Some(Err(error)) => client.reply(Err(error)),
            Some(Ok(Request::Stats {})) => client.reply(Ok(json!({"stats": session.summary()}))),
            Some(Ok(Request::Follow {}))
                if matches!(
                    session.model.scheduling,
                    Scheduling::Sliced(_) | Scheduling::Ideal
                ) =>
            {
                let why = "this fabric has no frames to follow; `optiq stats --json` has the cells \
                           that wait between each pair of ports, as `voqs`";
                client.reply(Err(why.to_owned()));
            }
            Some(Ok(Request::Follow {})) => {
                client.follows = true;
                client.reply(Ok(json!({})));
            }
            Some(Ok(Request::Set { settings })) => match change::check(
                &session.config,
                &session.model,
                session.own_scheduler.as_ref(),
                settings,
            ) {
                Ok((config, model)) => {
                    session.begin_change(config, model);
                    client.awaits_change = true;
                }
                Err(error) => client.reply(Err(error)),
            },
        }
    }
    true
}
