//! A network that follows a topology or a schedule: its timetable and its routings, checked.

use std::sync::{Arc, OnceLock};

use optiq_config::text::{nearest, quote};
use optiq_config::{Config, ConfigError, Network, Slices};

use super::routing::{Builder, ROUTINGS, Routing, Terrain};
use super::shape::NetworkShape;
use super::timetable::Timetable;
use super::topology::TOPOLOGIES;
use crate::{Cells, Timing};

#[derive(Clone, Debug)]
pub struct Sliced {
    terrain: Arc<Terrain>,
    /// That of bulk is the second.
    routings: Vec<&'static Builder>,
}

fn find<T>(known: &'static [(&str, T)], name: &str) -> Result<&'static T, String> {
    let found = known.iter().find(|(it, _)| *it == name);
    found.map(|(_, it)| it).ok_or_else(|| {
        let names: Vec<&str> = known.iter().map(|(name, _)| *name).collect();
        format!(
            "{} is not known; did you mean `{}`? Choose one of {}",
            quote(name),
            nearest(name, names.iter().copied()).unwrap_or_default(),
            names.join(", ")
        )
    })
}

impl Sliced {
    /// `dark` is C, and `limit` what a queue holds.
    pub(crate) fn new(
        config: &Config,
        (settings, slices): (&Network, &Slices),
        (shape, timing): (NetworkShape, Timing),
        [dark, limit]: [Cells; 2],
    ) -> Result<Self, ConfigError> {
        let refuse = |key: &str, why| config.error_at(&format!("network.{key}"), why);
        let routings = settings.routings();
        let routings =
            routings.map(|(key, name)| find(ROUTINGS, name).map_err(|why| refuse(key, why)));
        let routings = routings.collect::<Result<Vec<_>, _>>()?;
        let peers = match &slices.rows {
            Some(rows) => &rows.peers,
            None => {
                let build = find(TOPOLOGIES, settings.topology.as_deref().unwrap_or_default());
                let rows = build.and_then(|build| build(settings));
                &rows.map_err(|why| refuse("topology", why))?.peers(settings)
            }
        };
        let timetable = Timetable::new(peers, &shape, (slices.length, dark), &timing);
        let terrain = Terrain {
            settings: settings.clone(),
            timetable: timetable.map_err(|why| config.error_at("fabric.slice", why))?,
            shape,
            timing,
            limit,
            paths: OnceLock::new(),
        };
        for (routing, (key, _)) in routings.iter().zip(settings.routings()) {
            (routing.check)(&terrain).map_err(|why| refuse(key, why))?;
        }
        Ok(Self {
            terrain: terrain.into(),
            routings,
        })
    }

    #[inline]
    pub fn timetable(&self) -> &Timetable {
        &self.terrain.timetable
    }

    /// With empty queues.
    pub(crate) fn build_routings(&self) -> Vec<Box<dyn Routing>> {
        let build = |routing: &&Builder| (routing.build)(self.terrain.clone());
        self.routings.iter().map(build).collect()
    }

    /// Each way in which packets would be lost in an empty network, with its place and its cure.
    pub fn faults(&self) -> Vec<String> {
        let Terrain {
            timetable,
            timing,
            settings,
            ..
        } = &*self.terrain;
        let short = timetable
            .lightings()
            .find(|it| it.cells < timing.full_packet);
        let short = short.map(|it| {
            format!(
                "in slice {}, uplink {} of node {} is lit for {} cells, too short for a full-size packet \
                 of {}; a packet that no circuit has room for is dropped as too_long, so set slice = \
                 \"{}\" or more",
                it.row,
                it.uplink,
                it.node,
                it.cells,
                timing.full_packet,
                timetable.slice_for_full_packet(timing)
            )
        });
        let named = self.build_routings().into_iter().zip(settings.routings());
        let routed = named.flat_map(|(routing, (key, name))| {
            (routing.faults().into_iter())
                .map(move |fault| format!("with {key} = \"{name}\", {fault}"))
        });
        short.into_iter().chain(routed).collect()
    }
}
