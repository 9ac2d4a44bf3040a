//! The three forwarders, each between the ports `p0` and `p1` of a namespace.

use std::time::Instant;

use anyhow::{Result, bail};
use optiq_netns::Namespace;

use super::testpmd::Testpmd;
use super::{Optiq, Placement, Ports, Rig, Settings, Summary, Tuning, output_of};

#[derive(Clone, Debug)]
pub enum Forwarder {
    Optiq(Settings),
    Testpmd(Tuning),
    Bridge,
}

pub enum Running {
    Optiq(Optiq),
    Testpmd(Testpmd, Instant),
    Bridge(Namespace),
}

/// A forwarder's own account of a run.
#[derive(Default)]
pub struct Stopped {
    pub dropped: u64,
    pub summary: Option<Summary>,
}

fn ip(namespace: &Namespace, line: &str) -> Result<()> {
    let mut command = namespace.command("ip");
    command.args(line.split(' '));
    output_of("ip", command).map(drop)
}

impl Forwarder {
    pub fn cores(&self) -> f64 {
        match self {
            Self::Optiq(settings) if settings.placement != Placement::OneCore => 2.0,
            _ => 1.0,
        }
    }

    pub fn start(&self, rig: &Rig, namespace: &Namespace, ports: Ports) -> Result<Running> {
        Ok(match self {
            Self::Optiq(settings) => {
                let config = match ports {
                    Ports::Hosts => settings.star(2, rig)?,
                    Ports::EachOther | Ports::Null => settings.wire(rig)?,
                };
                Running::Optiq(Optiq::start(rig, namespace, &config, false)?)
            }
            Self::Testpmd(tuning) => Running::Testpmd(
                Testpmd::start(rig, namespace, ports, *tuning)?,
                Instant::now(),
            ),
            Self::Bridge => {
                // With snooping it would send packets of its own.
                ip(
                    namespace,
                    "link add bridge0 up type bridge mcast_snooping 0",
                )?;
                ip(namespace, "link set p0 master bridge0")?;
                ip(namespace, "link set p1 master bridge0")?;
                Running::Bridge(namespace.clone())
            }
        })
    }
}

impl Running {
    pub fn pid(&self) -> Option<u32> {
        match self {
            Self::Optiq(optiq) => Some(optiq.child.pid()),
            Self::Testpmd(testpmd, _) => Some(testpmd.child.pid()),
            Self::Bridge(_) => None,
        }
    }

    /// Its own count of the packets that it has sent, and the seconds that it has run.
    pub fn sent(&mut self) -> Result<(u64, f64)> {
        match self {
            Self::Optiq(optiq) => optiq
                .stats()
                .map(|it| (it.sent, it.elapsed_ns as f64 / 1e9)),
            Self::Testpmd(testpmd, start) => {
                (testpmd.sent()).map(|(sent, at)| (sent, (at - *start).as_secs_f64()))
            }
            Self::Bridge(_) => bail!("a bridge keeps no count"),
        }
    }

    pub fn stop(self) -> Result<Stopped> {
        match self {
            Self::Optiq(mut optiq) => optiq.stop().map(|summary| Stopped {
                dropped: summary.dropped(),
                summary: Some(summary),
            }),
            Self::Testpmd(testpmd, _) => testpmd.stop().map(|dropped| Stopped {
                dropped,
                summary: None,
            }),
            Self::Bridge(namespace) => {
                ip(&namespace, "link del bridge0").map(|()| Stopped::default())
            }
        }
    }
}
