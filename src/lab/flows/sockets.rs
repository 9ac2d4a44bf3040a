//! A connection for each flow, all served by one thread. Flows are known by their keys.

use std::collections::{HashMap, VecDeque};
use std::io::{self, ErrorKind};
use std::net::SocketAddrV4;
use std::os::fd::{AsRawFd, OwnedFd};
use std::time::Duration;

use mio::net::TcpStream;
use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token};
use optiq_control::Circuit;
use rustix::net::sockopt;
use rustix::time::{
    Itimerspec, TimerfdClockId, TimerfdFlags, TimerfdTimerFlags, timerfd_create, timerfd_settime,
};

use super::clock::monotonic;
use super::endpoint::{Endpoint, ipv4};
use super::transfer::{TURN_BYTES, Transfer};

/// A token is a flow's key or a host's number, times `ROLES`, plus one of these.
const SENDER: usize = 0;
const RECEIVER: usize = 1;
const LISTENER: usize = 2;
const TIMER: usize = 3;
const ROLES: usize = 4;
const EVENTS_AT_ONCE: usize = 64;
const MOST_SPENT: usize = 32;

pub enum Event {
    Finished(Duration),
    Failed(io::Error),
}

struct Connection {
    hosts: Circuit,
    local: SocketAddrV4,
    sender: TcpStream,
    /// `None` until it is open.
    receiver: Option<TcpStream>,
    transfer: Option<Transfer>,
    started: Option<Duration>,
    /// When it last showed life.
    heard: Duration,
    /// Whether it is in `turns`.
    has_turn: bool,
}

/// What is known of a connection that was closed.
pub struct Closed {
    pub hosts: Circuit,
    pub started: Option<Duration>,
    pub retransmitted: Option<u64>,
}

pub struct Sockets {
    poll: Poll,
    timer: OwnedFd,
    endpoints: Vec<Endpoint>,
    connections: HashMap<u64, Connection>,
    /// By the address of the sender and the receiving host.
    opening: HashMap<(SocketAddrV4, usize), u64>,
    /// Those that may be able to send.
    turns: VecDeque<u64>,
    /// Closing is slow, so it waits until no flow does.
    spent: Vec<Connection>,
    buffer: Box<[u8; TURN_BYTES]>,
}

fn token(number: u64, role: usize) -> Token {
    Token(number as usize * ROLES + role)
}

impl Sockets {
    pub fn new(mut endpoints: Vec<Endpoint>) -> io::Result<Self> {
        let poll = Poll::new()?;
        // epoll's own timeout counts milliseconds.
        let timer = timerfd_create(TimerfdClockId::Monotonic, TimerfdFlags::CLOEXEC)?;
        let source = &mut SourceFd(&timer.as_raw_fd());
        (poll.registry()).register(source, token(0, TIMER), Interest::READABLE)?;
        for (Endpoint { listener, .. }, host) in endpoints.iter_mut().zip(0..) {
            (poll.registry()).register(listener, token(host, LISTENER), Interest::READABLE)?;
        }
        Ok(Self {
            poll,
            timer,
            endpoints,
            connections: HashMap::new(),
            opening: HashMap::new(),
            turns: VecDeque::new(),
            spent: Vec::new(),
            buffer: Box::new([0; _]),
        })
    }

    pub fn opening(&self) -> usize {
        self.opening.len()
    }

    /// Begins to open a flow's connection, unless it has one.
    pub fn open(&mut self, key: u64, hosts: Circuit) -> io::Result<()> {
        if self.connections.contains_key(&key) {
            return Ok(());
        }
        let [from, to] = [hosts.input, hosts.output].map(|host| &self.endpoints[host.index()]);
        let mut sender = from.connect(to)?;
        (self.poll.registry()).register(&mut sender, token(key, SENDER), Interest::WRITABLE)?;
        let local = ipv4(sender.local_addr()?)?;
        self.opening.insert((local, hosts.output.index()), key);
        let connection = Connection {
            hosts,
            local,
            sender,
            receiver: None,
            transfer: None,
            started: None,
            heard: monotonic(),
            has_turn: false,
        };
        self.connections.insert(key, connection);
        Ok(())
    }

    /// Has a flow start in the next wait, or as soon as its connection is open.
    pub fn start(&mut self, key: u64, bytes: u64, dscp: Option<u8>) -> io::Result<()> {
        if let Some(connection) = self.connections.get_mut(&key) {
            // The two low bits are ECN's.
            dscp.map_or(Ok(()), |dscp| {
                sockopt::set_ip_tos(&connection.sender, dscp << 2)
            })?;
            (connection.transfer, connection.heard) =
                (Some(Transfer::new(key, bytes)), monotonic());
            connection.has_turn = true;
            self.turns.push_front(key);
        }
        Ok(())
    }

    pub fn close(&mut self, key: u64) -> Option<Closed> {
        let connection = self.connections.remove(&key)?;
        let Connection {
            hosts,
            local,
            started,
            ..
        } = connection;
        self.opening.remove(&(local, hosts.output.index()));
        let peer = self.endpoints[hosts.output.index()].address;
        let source = &mut self.endpoints[hosts.input.index()];
        let retransmitted = started.map_or(Some(0), |_| source.retransmitted(local, peer));
        self.spent.truncate(MOST_SPENT);
        self.spent.push(connection);
        Some(Closed {
            hosts,
            started,
            retransmitted,
        })
    }

    /// The flows whose connections are being opened or in use, and have shown no life since then.
    pub fn silent_since(&self, instant: Duration) -> Vec<u64> {
        let is_busy = |it: &Connection| it.receiver.is_none() || it.transfer.is_some();
        let silent = self
            .connections
            .iter()
            .filter(|(_, it)| is_busy(it) && it.heard <= instant);
        silent.map(|(&key, _)| key).collect()
    }

    /// Gives one flow its turn to send, and serves what is ready by `deadline`. The caller must close
    /// the connection of each event.
    pub fn wait(&mut self, deadline: Duration) -> io::Result<Vec<(u64, Event)>> {
        let mut happened = Vec::new();
        if let Some(key) = self.turns.pop_front()
            && let Err(error) = self.send(key)
        {
            return Ok(vec![(key, Event::Failed(error))]);
        }
        let is_idle = self.turns.is_empty() && deadline > monotonic() && self.spent.pop().is_none();
        if is_idle {
            let once = Itimerspec {
                it_interval: Default::default(),
                it_value: deadline.try_into().map_err(io::Error::other)?,
            };
            timerfd_settime(&self.timer, TimerfdTimerFlags::ABSTIME, &once)?;
        }
        let mut events = Events::with_capacity(EVENTS_AT_ONCE);
        match self
            .poll
            .poll(&mut events, (!is_idle).then_some(Duration::ZERO))
        {
            Err(error) if error.kind() == ErrorKind::Interrupted => {}
            outcome => outcome?,
        }
        for event in &events {
            let (number, role) = (event.token().0 / ROLES, event.token().0 % ROLES);
            let key = number as u64;
            let outcome = match role {
                SENDER => self.offer_turn(key).map(|()| false),
                RECEIVER => self.receive(key),
                LISTENER => Ok(self.accept(number).map(|()| false)?),
                _ => Ok(false),
            };
            match outcome {
                Ok(false) => {}
                Ok(true) => happened.push((key, Event::Finished(monotonic()))),
                Err(error) => happened.push((key, Event::Failed(error))),
            }
        }
        Ok(happened)
    }

    fn accept(&mut self, host: usize) -> io::Result<()> {
        loop {
            let (mut receiver, peer) = match self.endpoints[host].listener.accept() {
                Err(error) if error.kind() == ErrorKind::WouldBlock => return Ok(()),
                accepted => accepted?,
            };
            if let Some(key) = self.opening.remove(&(ipv4(peer)?, host))
                && let Some(connection) = self.connections.get_mut(&key)
            {
                (self.poll.registry()).register(
                    &mut receiver,
                    token(key, RECEIVER),
                    Interest::READABLE,
                )?;
                connection.receiver = Some(receiver);
            }
        }
    }

    fn offer_turn(&mut self, key: u64) -> io::Result<()> {
        let Some(connection) = self.connections.get_mut(&key) else {
            return Ok(());
        };
        if connection.transfer.is_some() && !std::mem::replace(&mut connection.has_turn, true) {
            self.turns.push_back(key);
        }
        connection.sender.take_error()?.map_or(Ok(()), Err)
    }

    fn send(&mut self, key: u64) -> io::Result<()> {
        let Some(connection) = self.connections.get_mut(&key) else {
            return Ok(());
        };
        let (now, Some(transfer)) = (monotonic(), &mut connection.transfer) else {
            return Ok(());
        };
        connection.has_turn = transfer.send(&connection.sender)?;
        if transfer.has_begun() {
            connection.started.get_or_insert(now);
        }
        self.turns.extend(connection.has_turn.then_some(key));
        Ok(())
    }

    /// Says whether the flow has finished.
    fn receive(&mut self, key: u64) -> io::Result<bool> {
        let Some(Connection {
            receiver: Some(receiver),
            transfer: Some(transfer),
            heard,
            ..
        }) = self.connections.get_mut(&key)
        else {
            return Ok(false);
        };
        *heard = monotonic();
        transfer.receive(&*receiver, &mut self.buffer)
    }
}
