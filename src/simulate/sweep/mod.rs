//! Many simulations that differ in a few settings, on all cores.

mod flows;
mod grid;
mod plot;
mod table;

use std::collections::{BTreeMap, HashSet};
use std::io::{self, Write};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::thread;

use anyhow::Context;
use optiq_config::Config;
use optiq_config::units::Ratio;
use optiq_control::Model;
use serde_json::json;

pub use self::grid::{Dimension, Shard};
use self::grid::{Grid, Key, Value, describe};
use self::table::{Point, Results};
use super::recorder::Outputs;
use super::traffic::Traffic;
use super::workload::Load;
use crate::failure::{self, bad_input};
use crate::interrupt::Interrupt;
use crate::messages::warn;
use crate::progress::Progress;

pub struct Sweep<'a> {
    config: &'a Config,
    grid: Grid,
    interrupt: Interrupt,
}

/// The points that were asked for, in order.
pub struct Swept(Vec<Point>);

impl Swept {
    pub fn none_ran(&self) -> bool {
        self.0.iter().all(|point| point.error.is_some())
    }
}

impl<'a> Sweep<'a> {
    /// Refuses a value that is wrong whatever the others are.
    pub fn new(
        config: &'a Config,
        dimensions: Vec<Dimension>,
        has_workload: bool,
        interrupt: Interrupt,
    ) -> anyhow::Result<Self> {
        let grid = Grid::new(dimensions).map_err(bad_input)?;
        for Dimension { key, values } in &grid.dimensions {
            let refuse = |why: &str| bad_input(format!("--sweep {}: {why}", key.name()));
            if key.setting().is_none() && !has_workload {
                return Err(refuse(
                    "only a workload has this; add --workload, --matrix or --flow-sizes",
                ));
            }
            if table::NETWORK_KEYS.contains(key) && config.network.is_none() {
                return Err(refuse("only a network has this; add a [network] table"));
            }
            // Whether a routing can be used may depend on a topology that is swept too.
            for &value in values
                .iter()
                .filter(|_| key.setting().is_some() && *key != Key::Routing)
            {
                patched(config, [(*key, value)].into_iter()).map_err(|why| refuse(&why))?;
            }
        }
        Ok(Self {
            config,
            grid,
            interrupt,
        })
    }

    pub fn check_plot(&self) -> anyhow::Result<()> {
        plot::check(&self.grid).map_err(bad_input)
    }

    pub fn plot(&self, swept: &Swept) -> String {
        plot::draw(&self.grid, &swept.0)
    }

    /// Writes each row as soon as it and all before it are known. The traffic must be settled.
    pub fn run(
        &self,
        traffic: &Traffic,
        shard: Shard,
        jobs: usize,
        csv: &mut impl Write,
    ) -> anyhow::Result<Swept> {
        let numbers = shard.of(self.grid.points);
        let next = AtomicUsize::new(numbers.start);
        let has_network = self.config.network.is_some();
        if shard.is_first() {
            write_row(
                &[table::header(has_network), flows::header(traffic)].concat(),
                csv,
            )?;
        }
        thread::scope(|scope| {
            // A worker stops at its next result once the receiver is gone.
            let (sender, finished) = crossbeam_channel::unbounded();
            for _ in 0..jobs.min(numbers.len()) {
                let (sender, next, end) = (sender.clone(), &next, numbers.end);
                let work = move || {
                    std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed))
                        .take_while(|&number| number < end)
                        .all(|number| sender.send(self.run_point(traffic, number)).is_ok())
                };
                thread::Builder::new()
                    .spawn_scoped(scope, work)
                    .context("cannot start a thread; lower --jobs")?;
            }
            drop(sender);
            let progress = Progress::new(numbers.len(), "points");
            progress.show(0);
            let (mut points, mut ahead, mut said) = (Vec::new(), BTreeMap::new(), HashSet::new());
            for result in finished {
                let point = result?;
                ahead.insert(point.number, point);
                progress.hide();
                while let Some(point) = ahead.remove(&(numbers.start + points.len())) {
                    self.tell_of(&point, &mut said);
                    write_row(
                        &[point.row(has_network), flows::row(traffic, &point)].concat(),
                        csv,
                    )?;
                    points.push(point);
                }
                progress.show(points.len() + ahead.len());
            }
            Ok(Swept(points))
        })
    }

    /// Names each point that could not run, and each warning once.
    fn tell_of(&self, point: &Point, said: &mut HashSet<String>) {
        let place = format!(
            "point {} ({})",
            point.number,
            describe(self.grid.values(point.number))
        );
        if let Some(error) = &point.error {
            warn(format!("{place} cannot run: {error}"));
        }
        for warning in point
            .warnings
            .iter()
            .filter(|&warning| said.insert(warning.clone()))
        {
            warn(format!("first at {place}: {warning}"));
        }
    }

    fn run_point(&self, traffic: &Traffic, number: usize) -> anyhow::Result<Point> {
        // One setting may change the default of another.
        let config = patched(self.config, self.grid.values(number));
        let in_force = config.as_ref().unwrap_or(self.config);
        let mut point = Point {
            number,
            settings: Key::ALL.map(|key| unswept(key, in_force, traffic)),
            network: None,
            results: Results::default(),
            flows: None,
            warnings: Vec::new(),
            error: None,
        };
        let mut workload = match traffic {
            Traffic::Workload(workload) => Some(workload.clone()),
            _ => None,
        };
        for (key, value) in self.grid.values(number) {
            point.settings[key as usize] = Some(value);
            match (key, value.units(), &mut workload) {
                (Key::Load, Some(millionths), Some(workload)) => workload.load = Load(millionths),
                (Key::Seed, Some(seed), Some(workload)) => workload.seed = seed,
                _ => {}
            }
        }
        let varied = (workload.map(Traffic::Workload)).or_else(|| flows::varied(traffic, &point));
        let run = || {
            let config = config.map_err(bad_input)?;
            let model = Model::new(&config).map_err(|error| bad_input(error.message))?;
            let outcome = varied.as_ref().unwrap_or(traffic).run(
                &config,
                &model,
                Outputs::none(&self.interrupt),
            )?;
            anyhow::Ok((model.caveats(), outcome))
        };
        match run() {
            Ok((caveats, outcome)) => {
                point.results = Results::new(&outcome);
                point.network =
                    (outcome.summary.network.as_ref()).map(|it| [it.mean_hops, it.use_range()[1]]);
                point.flows = outcome.summary.flows;
                point.warnings = [caveats, outcome.summary.warnings].concat();
            }
            Err(error) if failure::is_bad_input(&error) => point.error = Some(error.to_string()),
            Err(error) => return Err(error),
        }
        Ok(point)
    }
}

fn unswept(key: Key, config: &Config, traffic: &Traffic) -> Option<Value> {
    let (fabric, network) = (&config.fabric, config.network.as_ref());
    Some(match (key, traffic) {
        (Key::Load, Traffic::Workload(workload)) => {
            Value::Ratio(Ratio::new(workload.load.0, Load::FULL))
        }
        (Key::Seed, Traffic::Workload(workload)) => Value::Count(workload.seed),
        (Key::Load | Key::Seed, _) => return flows::unswept(key, traffic),
        (Key::Delay, _) => Value::Time(fabric.reconfiguration_delay),
        (Key::Frame, _) => Value::Time(fabric.frame),
        (Key::Speedup, _) => Value::Ratio(fabric.speedup),
        (Key::Release, _) => Value::Name(fabric.release.name()),
        (Key::Scheduler, _) => key.parse(&fabric.scheduler).ok()?,
        (Key::Topology, _) => key.parse(network?.topology.as_ref()?).ok()?,
        (Key::Routing, _) => key.parse(&network?.routing).ok()?,
        (Key::Slice, _) => Value::Time(fabric.slices.as_ref()?.length),
        (Key::Uplinks, _) => Value::Count(network?.uplinks as u64),
    })
}

fn patched(config: &Config, values: impl Iterator<Item = (Key, Value)>) -> Result<Config, String> {
    let mut patch = json!({});
    for ((table, key), value) in values.filter_map(|(key, value)| Some((key.setting()?, value))) {
        patch[table][key] = value.to_string().into();
    }
    config.patched(&patch).map_err(|error| error.message)
}

/// One write a row, so that a sweep that is stopped keeps the rows it has.
fn write_row(fields: &[String], file: &mut impl Write) -> anyhow::Result<()> {
    let mut text = csv::Writer::from_writer(Vec::new());
    text.write_record(fields)?;
    let text = text
        .into_inner()
        .map_err(|error| -> io::Error { error.into_error() })?;
    file.write_all(&text).context("cannot write the CSV")
}
