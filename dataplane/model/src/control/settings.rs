//! The settings that may change while a switch runs.

use std::sync::Arc;

use crossbeam_channel::{Receiver, Sender};
use optiq_config::{Config, Release};
use optiq_control::network::NetworkRules;
use optiq_control::{Cells, Model, Planner, Scheduling, VoqLimits};

use super::fixed::Fixed;
use crate::classifier::Routes;
use crate::sizing::Sizing;

/// With phased release, the part of a frame by which the inputs may close it late. The scheduler
/// has the rest.
const SLACK_PART_OF_FRAME: u64 = 4;

/// What turns the cells in the VOQs into grants.
pub(crate) enum Fabric {
    Batches(Box<Planner>),
    Fixed(Box<Fixed>),
    /// [`super::Network`] has the queues and their rules.
    Network,
}

pub(crate) struct Settings {
    pub fabric: Fabric,
    pub delay: Cells,
    pub limits: VoqLimits,
    pub slack_ns: u64,
}

impl Settings {
    pub fn new(model: &Model) -> Self {
        let fabric = match (&model.scheduling, model.network) {
            (Scheduling::Batches(scheduler), None) => {
                Fabric::Batches(Box::new(Planner::new(model, scheduler)))
            }
            (Scheduling::Fixed(cycle), _) => Fabric::Fixed(Box::new(Fixed::new(model, cycle))),
            _ => Fabric::Network,
        };
        let frame_ns = model.timing.nanos(model.timing.frame_start(1));
        Self {
            fabric,
            delay: model.delay,
            limits: model.limits,
            slack_ns: match model.release {
                Release::Phased => frame_ns / SLACK_PART_OF_FRAME,
                Release::Eager => 0,
            },
        }
    }
}

/// New settings for a running switch, built off the packet path. They must have the same ports
/// and timing. Once applied it comes back with the old settings, to be freed off the path too.
pub struct Change {
    pub(super) settings: Settings,
    pub(super) rules: Option<NetworkRules>,
    pub(super) routes: Arc<Routes>,
    /// Once applied, the first frame under the new settings.
    pub frame: u64,
}

impl Change {
    pub fn new(config: &Config, model: &Model) -> Self {
        Self {
            settings: Settings::new(model),
            rules: NetworkRules::new(model, Sizing::live(config, model).in_network),
            routes: Arc::new(Routes::new(config)),
            frame: 0,
        }
    }

    /// Whoever keeps these until the next change spares an ingress worker from freeing them.
    pub fn routes(&self) -> Arc<Routes> {
        self.routes.clone()
    }
}

pub struct Mailbox {
    pub requests: Receiver<Change>,
    pub applied: Sender<Change>,
}
