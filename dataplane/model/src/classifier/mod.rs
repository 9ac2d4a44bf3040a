//! Chooses a packet's output.

mod headers;
mod mac_table;
mod routes;

pub use headers::{dscp, mark_congestion};
pub use routes::Routes;

use std::sync::Arc;

use optiq_config::Config;
use optiq_control::PortId;

use self::headers::Mac;
use self::mac_table::MacTable;
use crate::drops::DropReason;

/// Where a packet goes.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict<'a> {
    Forward(PortId),
    /// To every port but its own.
    Flood,
    /// To each of several outputs, as a trace may ask.
    Multicast(&'a [PortId]),
    Drop(DropReason),
}

impl<'a> Verdict<'a> {
    /// For a packet with these outputs, of which there is at least one.
    #[inline]
    pub fn for_outputs(outputs: &'a [PortId]) -> Self {
        match *outputs {
            [output] => Self::Forward(output),
            _ => Self::Multicast(outputs),
        }
    }

    /// How many rows of the log it makes.
    #[inline]
    pub fn copies(self, ports: usize) -> usize {
        match self {
            Self::Forward(_) | Self::Drop(_) => 1,
            Self::Flood => ports - 1,
            Self::Multicast(outputs) => outputs.len(),
        }
    }

    /// The output of each copy. A packet that has none is logged under its input.
    pub(crate) fn outputs(self, input: PortId, ports: usize) -> impl Iterator<Item = PortId> {
        let (one, flooded, listed) = match self {
            Self::Forward(output) => (Some(output), 0, &[][..]),
            Self::Flood => (None, ports as u16, &[][..]),
            Self::Multicast(outputs) => (None, 0, outputs),
            Self::Drop(_) => (Some(input), 0, &[][..]),
        };
        let others = (0..flooded)
            .map(PortId)
            .filter(move |&output| output != input);
        one.into_iter().chain(others).chain(listed.iter().copied())
    }
}

/// Each ingress worker has a clone. They share the learned addresses.
#[derive(Clone)]
pub struct Classifier {
    routes: Arc<Routes>,
    learned: Arc<MacTable>,
}

impl Classifier {
    pub fn new(config: &Config) -> Self {
        Self {
            routes: Arc::new(Routes::new(config)),
            learned: Arc::new(MacTable::new(
                config.runtime.mac_table,
                config.runtime.mac_ageing.nanos(),
            )),
        }
    }

    pub fn set_routes(&mut self, routes: Arc<Routes>) {
        self.routes = routes;
    }

    /// Forgets the addresses learned on some ports, so that packets for them flood. It reads the
    /// whole table, so it is not for the packet path.
    pub fn forget(&self, is_gone: impl Fn(PortId) -> bool) {
        self.learned.forget(is_gone);
    }

    /// The output of everything from this input, if its packets are not to be parsed.
    #[inline]
    pub fn forward_to(&self, input: PortId) -> Option<PortId> {
        self.routes.forward_to(input)
    }

    /// Learns the packet's source, and finds its output.
    #[inline]
    pub fn classify(&self, input: PortId, packet: &[u8], now_ns: u64) -> Verdict<'static> {
        if let Some(output) = self.forward_to(input) {
            return Verdict::Forward(output);
        }
        let Some((destination, source)) = Mac::of(packet) else {
            return Verdict::Drop(DropReason::Malformed);
        };
        if source.is_station() {
            self.learned.learn(source, input, now_ns);
        }
        let learned = || {
            destination
                .is_station()
                .then(|| self.learned.find(destination, now_ns))?
        };
        match self.routes.find(destination, packet).or_else(learned) {
            Some(output) if output != input => Verdict::Forward(output),
            None if self.routes.ports() > 1 => Verdict::Flood,
            _ => Verdict::Drop(DropReason::SamePort),
        }
    }
}
