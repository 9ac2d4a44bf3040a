//! Collectives, as steps of flows in which each step waits for the one before.

use clap::ValueEnum;
use optiq_control::PortId;
use optiq_files::flows::Flow;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum)]
pub enum Pattern {
    /// Each other host sends the size to host 0
    Incast,
    /// 2(n − 1) steps, in which each host passes size/n on to the next
    #[value(alias = "ring-allreduce")]
    RingAllReduce,
    /// n − 1 steps, in which each host sends size/n to the one that is so many places on
    AllToAll,
}

#[derive(Clone, Copy, Debug)]
pub struct Collective {
    pub pattern: Pattern,
    /// The first so many hosts take part: two or more.
    pub members: u64,
    pub bytes: u64,
    /// Each is a group of its own.
    pub rounds: u64,
}

impl Collective {
    /// The steps of a round, and the flows of a step.
    fn shape(&self) -> (u64, u64) {
        let n = self.members;
        match self.pattern {
            Pattern::Incast => (1, n - 1),
            Pattern::RingAllReduce => (2 * (n - 1), n),
            Pattern::AllToAll => (n - 1, n),
        }
    }

    pub fn count(&self) -> u64 {
        let (steps, width) = self.shape();
        self.rounds.saturating_mul(steps * width)
    }

    pub fn flows(&self) -> impl Iterator<Item = Flow> {
        let name = self.pattern.to_possible_value();
        let name = name.map_or_else(String::new, |name| name.get_name().to_owned());
        (0..self.count()).map(move |id| self.flow(id, &name))
    }

    fn flow(&self, id: u64, name: &str) -> Flow {
        let (n, (steps, width)) = (self.members, self.shape());
        let (step, place) = (id / width, id % width);
        let shift = |step: u64| match self.pattern {
            Pattern::AllToAll => step % steps + 1,
            _ => 1,
        };
        let (src, dst, bytes) = match self.pattern {
            Pattern::Incast => (place + 1, 0, self.bytes),
            _ => (place, (place + shift(step)) % n, self.bytes.div_ceil(n)),
        };
        let after = step.checked_sub(1).map(|before| {
            let received = (place + n - shift(before)) % n;
            let places = match self.pattern {
                Pattern::Incast => (0..width).collect(),
                Pattern::RingAllReduce => vec![received],
                Pattern::AllToAll => vec![place, received],
            };
            let ids = places.iter().map(|at| (before * width + at).to_string());
            ids.collect::<Vec<_>>().join(" ")
        });
        Flow {
            id: id.to_string(),
            src: PortId(src as u16),
            dst: PortId(dst as u16),
            bytes,
            start_ns: 0,
            group: match self.rounds {
                1 => name.to_owned(),
                _ => format!("{name} {}", step / steps + 1),
            },
            after: after.unwrap_or_default(),
        }
    }
}
