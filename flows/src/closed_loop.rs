//! Connections over a simulated switch, which carries their acknowledgements too.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use optiq_config::Config;
use optiq_control::{Model, PortId, SchedulerFault};
use optiq_files::flows::{Flow, NEVER};
use optiq_model::{Observer, Snapshot};

use crate::Framing;
use crate::hosts::{Carried, ConnectionId, Hosts, Route};
use crate::transport::{Connection, Packet, Progress, Settings, Transport, Wire};

/// The SACK option with its padding, and each of its blocks.
const SACK_BYTES: u32 = 4;
const SACK_BLOCK_BYTES: u32 = 8;

pub struct Ended {
    /// What the flow was started with.
    pub key: u64,
    /// [`NEVER`] if it gave up, or nothing more can happen to it.
    pub finish_ns: u64,
    pub retransmitted: u64,
}

#[derive(Clone, Copy)]
struct Ends {
    id: ConnectionId,
    src: PortId,
    dst: PortId,
    bytes: u64,
    is_bulk: bool,
}

struct Open {
    key: u64,
    ends: Ends,
    connection: Box<dyn Connection>,
    /// Its earliest entry in `alarms`. A timer that is put off gets no new one until that is due.
    alarm_ns: u64,
}

struct Lines<'a, 'b> {
    hosts: &'a mut Hosts<'b>,
    framing: Framing,
    ends: Ends,
    now_ns: u64,
}

impl Wire for Lines<'_, '_> {
    fn send(&mut self, packet: Packet) {
        let Ends { src, dst, .. } = self.ends;
        let (from, to, is_bulk, bytes) = match &packet {
            Packet::Data { segment, .. } => {
                let bytes = self.framing.packet_bytes(self.ends.bytes, *segment);
                (src, dst, self.ends.is_bulk, bytes)
            }
            Packet::Ack(ack) => {
                let blocks = ack.blocks.iter().filter(|block| !block.is_empty()).count();
                let option = match blocks as u32 + u32::from(ack.reports_duplicate) {
                    0 => 0,
                    blocks => SACK_BYTES + blocks * SACK_BLOCK_BYTES,
                };
                (dst, src, false, Framing::HEADER_BYTES + option)
            }
        };
        let carried = Carried {
            connection: self.ends.id,
            packet,
            is_marked: false,
            is_dropped: false,
        };
        (self.hosts).send(self.now_ns, Route { from, to, is_bulk }, bytes, carried);
    }

    fn line_ends_ns(&self) -> u64 {
        self.hosts.line_ends_ns(self.ends.src)
    }
}

pub struct ClosedLoop<'a> {
    hosts: Hosts<'a>,
    transport: &'static Transport,
    settings: Settings,
    framing: Framing,
    connections: Vec<Option<Open>>,
    vacant: Vec<ConnectionId>,
    alarms: BinaryHeap<Reverse<(u64, ConnectionId)>>,
    now_ns: u64,
    /// No time past this fits the model's counts.
    horizon_ns: u64,
}

impl<'a> ClosedLoop<'a> {
    pub fn new(
        (config, model): (&Config, &Model),
        transport: &'static Transport,
        settings: Settings,
        framing: Framing,
        observer: &'a mut dyn Observer,
    ) -> Self {
        Self {
            hosts: Hosts::new(config, model, observer),
            transport,
            settings,
            framing,
            connections: Vec::new(),
            vacant: Vec::new(),
            alarms: BinaryHeap::new(),
            now_ns: 0,
            horizon_ns: model.timing.horizon_ns(),
        }
    }

    /// Starts a flow at the time up to which [`Self::run`] has just found none to end.
    pub fn start(&mut self, key: u64, start_ns: u64, flow: &Flow, is_bulk: bool) {
        let id = self.vacant.pop().unwrap_or_else(|| {
            self.connections.push(None);
            ConnectionId {
                place: self.connections.len() as u32 - 1,
                generation: 0,
            }
        });
        self.settings.handshake_ns =
            (self.hosts.handshake_ns()).unwrap_or(self.settings.handshake_ns);
        let segments = self.framing.segments(flow.bytes);
        self.connections[id.place as usize] = Some(Open {
            key,
            ends: Ends {
                id,
                src: flow.src,
                dst: flow.dst,
                bytes: flow.bytes,
                is_bulk,
            },
            connection: (self.transport.open)(segments, &self.settings),
            alarm_ns: start_ns,
        });
        self.alarms.push(Reverse((start_ns, id)));
    }

    /// Runs until a flow ends, but not past `limit_ns`.
    pub fn run(&mut self, limit_ns: u64) -> Option<Ended> {
        let last_ns = limit_ns.min(self.horizon_ns);
        while self.vacant.len() < self.connections.len() && !self.hosts.has_failed() {
            let alarm = self.alarms.peek().map(|Reverse(alarm)| *alarm);
            let alarm = alarm.filter(|alarm| alarm.0 <= last_ns);
            let until_ns = alarm.map_or(last_ns, |alarm| alarm.0);
            let ended = match (self.hosts.run_to_next_fate(until_ns), alarm) {
                (Some(fate_ns), _) => {
                    self.now_ns = self.now_ns.max(fate_ns);
                    let carried = self.hosts.take_fate()?;
                    self.step(carried.connection, Some(carried))
                }
                (None, Some((alarm_ns, id))) => {
                    self.now_ns = alarm_ns;
                    self.alarms.pop();
                    self.step(id, None)
                }
                (None, None) => break,
            };
            if ended.is_some() {
                return ended;
            }
        }
        None
    }

    pub fn has_failed(&self) -> bool {
        self.hosts.has_failed()
    }

    /// The flows in progress, which can never end once [`Self::run`] with no limit has found none to.
    pub fn take_stuck(&mut self) -> Vec<Ended> {
        self.vacant.clear();
        let stuck = self.connections.drain(..).flatten();
        stuck.map(|open| open.end(NEVER)).collect()
    }

    /// Gives a connection a packet, or with none its alarm.
    #[inline]
    fn step(&mut self, id: ConnectionId, carried: Option<Carried>) -> Option<Ended> {
        let now_ns = self.now_ns;
        let tenant = self.connections.get_mut(id.place as usize)?;
        let open = tenant.as_mut().filter(|open| open.ends.id == id)?;
        let mut lines = Lines {
            hosts: &mut self.hosts,
            framing: self.framing,
            ends: open.ends,
            now_ns,
        };
        let connection = &mut open.connection;
        match carried {
            Some(carried) if carried.is_dropped => connection.hear_of_drop(carried.packet),
            Some(carried) => {
                connection.receive(now_ns, carried.packet, carried.is_marked, &mut lines)
            }
            None if open.alarm_ns != now_ns => return None,
            None => {
                open.alarm_ns = NEVER;
                if matches!(connection.progress(), Progress::Running(Some(ns)) if ns <= now_ns) {
                    connection.wake(now_ns, &mut lines);
                }
            }
        }
        let finish_ns = match connection.progress() {
            Progress::Running(wake_ns) => {
                let wake_ns = wake_ns.map_or(NEVER, |ns| ns.max(now_ns));
                if wake_ns < open.alarm_ns {
                    open.alarm_ns = wake_ns;
                    self.alarms.push(Reverse((wake_ns, id)));
                }
                return None;
            }
            Progress::Received => now_ns,
            Progress::GivenUp => NEVER,
        };
        self.vacant.push(ConnectionId {
            generation: id.generation.wrapping_add(1),
            ..id
        });
        tenant.take().map(|open| open.end(finish_ns))
    }

    /// Lets what is still inside leave.
    pub fn finish(self) -> Result<Snapshot, SchedulerFault> {
        self.hosts.finish()
    }
}

impl Open {
    fn end(self, finish_ns: u64) -> Ended {
        Ended {
            key: self.key,
            finish_ns,
            retransmitted: self.connection.retransmitted(),
        }
    }
}
