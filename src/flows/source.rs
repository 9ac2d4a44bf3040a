//! A workload of flows: read or made, checked, and if asked written out.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, anyhow};
use clap::ValueEnum;
use optiq_config::Config;
use optiq_config::units::Picos;
use optiq_files::flows::{self, Builder, Flow, FlowError, Sampling, SizeDistribution, Store};
use optiq_flows::{Collective, Pattern, Poisson, mean_bytes};
use serde_json::{Value, json};

use super::text_cell::text_cell;
use crate::failure::bad_input;
use crate::input_file;
use crate::results::{Files, Sizes};

/// Of a workload that is made, so that a slip in an option does not fill the disk.
const MOST_MADE_FLOWS: u64 = 100_000_000;

/// Flows that have not been opened or checked yet.
#[derive(Clone, Debug)]
pub enum FlowSource {
    File(PathBuf),
    Poisson(PoissonSource),
    Collective {
        pattern: Pattern,
        /// `None` is all hosts.
        members: Option<u64>,
        bytes: u64,
        rounds: u64,
    },
}

#[derive(Clone, Debug)]
pub struct PoissonSource {
    pub sizes: PathBuf,
    /// `None` is that of the file's dialect.
    pub sampling: Option<Sampling>,
    pub load: f64,
    pub length: Length,
    pub seed: u64,
}

#[derive(Clone, Copy, Debug)]
pub enum Length {
    Flows(u64),
    Time(Picos),
}

#[derive(Clone)]
pub enum Workload {
    /// With the flags that give it.
    Stored(Arc<Store>, Value),
    /// Each run makes its own flows, since a sweep varies them.
    Poisson(PoissonSource, SizeDistribution),
}

fn failure(name: &str, error: FlowError) -> anyhow::Error {
    match error {
        FlowError::Line { .. } => bad_input(format!("{name}, {error}")),
        FlowError::Read(_) => bad_input(format!("cannot read {name}: {error}")),
        FlowError::Temporary(_) => anyhow!("{name}: {error}"),
    }
}

fn name_of(value: impl ValueEnum) -> String {
    (value.to_possible_value()).map_or_else(String::new, |value| value.get_name().to_owned())
}

fn check_count(count: u64, cure: &str) -> Result<()> {
    match count {
        ..=MOST_MADE_FLOWS => Ok(()),
        _ => Err(bad_input(format!(
            "that makes more flows than the limit of {MOST_MADE_FLOWS}; {cure}"
        ))),
    }
}

fn store(made: impl Iterator<Item = Flow>) -> Result<Arc<Store>> {
    let build = || {
        let mut builder = Builder::new()?;
        (made.zip(1..)).try_for_each(|(flow, line)| builder.push(line, &flow))?;
        builder.finish()
    };
    (build().map(Arc::new)).map_err(|error| failure("the workload", error))
}

/// The node of each host.
fn nodes(config: &Config) -> Vec<usize> {
    let hosts = (config.network.as_ref()).map_or(1, |network| network.hosts_per_node);
    (0..config.ports.len()).map(|port| port / hosts).collect()
}

impl FlowSource {
    pub fn path(&self) -> Option<&Path> {
        match self {
            Self::File(path) | Self::Poisson(PoissonSource { sizes: path, .. }) => Some(path),
            Self::Collective { .. } => None,
        }
    }

    pub fn open(self, config: &Config) -> Result<Workload> {
        let hosts = config.ports.len() as u64;
        match self {
            Self::File(path) => {
                let (name, file) = input_file::open(&path)?;
                let names: Vec<&str> = config.ports.iter().map(|port| &*port.name).collect();
                let store = flows::read(file, &names).map_err(|error| failure(&name, error))?;
                let flags = json!({"flows": path.to_string_lossy()});
                Ok(Workload::Stored(Arc::new(store), flags))
            }
            Self::Poisson(source) => {
                let (name, file) = input_file::open(&source.sizes)?;
                let mut sizes = SizeDistribution::read(file).map_err(|why| failure(&name, why))?;
                sizes.sampling = source.sampling.unwrap_or(sizes.sampling);
                source.check(&sizes, config, &nodes(config))?;
                Ok(Workload::Poisson(source, sizes))
            }
            Self::Collective {
                pattern,
                members,
                bytes,
                rounds,
            } => {
                let members = members.unwrap_or(hosts);
                if !(2..=hosts).contains(&members) {
                    return Err(bad_input(format!(
                        "a collective needs two or more members, and there are {hosts} hosts; change \
                         --members, or have more hosts"
                    )));
                }
                let collective = Collective {
                    pattern,
                    members,
                    bytes,
                    rounds,
                };
                check_count(collective.count(), "lower --rounds or --members")?;
                let flags = json!({"collective": name_of(pattern), "size": bytes, "members": members, "rounds": rounds});
                Ok(Workload::Stored(store(collective.flows())?, flags))
            }
        }
    }

    /// Writes the flows as a flow file. `config_path` is kept from being overwritten.
    pub fn write(self, config: &Config, config_path: &Path, path: &Path) -> Result<Option<Sizes>> {
        let inputs = self.path().into_iter().chain([config_path]);
        let mut files = Files::new(inputs.map(Path::to_owned));
        let claim = files.claim(path)?;
        let workload = self.open(config)?;
        let store = workload.store(config)?;
        files.begin()?;
        let (name, file) = files.open(claim)?;
        write_flow_file(&store, file).with_context(|| format!("cannot write {name}"))?;
        files.keep();
        Ok(workload.sizes())
    }
}

fn write_flow_file(store: &Store, file: impl Write) -> std::io::Result<()> {
    let mut csv = csv::Writer::from_writer(file);
    let mut write = |row: [&str; 7]| csv.write_record(row).map_err(super::ledger::io_error);
    write(["src", "dst", "bytes", "start_ns", "id", "group", "after"])?;
    for stored in store.flows() {
        let flow = stored?.flow;
        let [src, dst, bytes, start_ns] = [
            flow.src.0.into(),
            flow.dst.0.into(),
            flow.bytes,
            flow.start_ns,
        ]
        .map(|number| number.to_string());
        let after: Vec<_> = flow.after.split_whitespace().map(text_cell).collect();
        let (id, group) = (text_cell(&flow.id), text_cell(&flow.group));
        write([&src, &dst, &bytes, &start_ns, &id, &group, &after.join(" ")])?;
    }
    csv.flush()
}

impl PoissonSource {
    /// Gives the process, if its flows would be within the limits.
    fn check<'a>(
        &self,
        sizes: &'a SizeDistribution,
        config: &Config,
        nodes: &'a [usize],
    ) -> Result<Poisson<'a>> {
        if nodes.first() == nodes.last() {
            return Err(bad_input("flows go between nodes; have two or more"));
        }
        let poisson = Poisson {
            sizes,
            load: self.load,
            line_bits_per_second: config.fabric.line_rate.0,
            nodes,
            seed: self.seed,
        };
        let (count, end_ns) = match self.length {
            Length::Flows(count) => (count, (count as f64 * poisson.mean_gap_ns()) as u64),
            Length::Time(time) => (
                (time.nanos() as f64 / poisson.mean_gap_ns()) as u64,
                time.nanos(),
            ),
        };
        let cure = "lower --flow-count or --duration";
        check_count(count, cure)?;
        match end_ns {
            ..=flows::MAX_START_NS => Ok(poisson),
            _ => Err(bad_input(format!(
                "flows would start past the limit of {} ns; {cure}",
                flows::MAX_START_NS
            ))),
        }
    }
}

impl Workload {
    pub fn store(&self, config: &Config) -> Result<Arc<Store>> {
        match self {
            Self::Stored(store, _) => Ok(store.clone()),
            Self::Poisson(source, sizes) => {
                let nodes = nodes(config);
                let poisson = source.check(sizes, config, &nodes)?;
                let flows = poisson.flows();
                match source.length {
                    Length::Flows(count) => store(flows.take(count as usize)),
                    Length::Time(time) => {
                        store(flows.take_while(|flow| flow.start_ns < time.nanos()))
                    }
                }
            }
        }
    }

    pub fn groups(&self) -> &[String] {
        match self {
            Self::Stored(store, _) => store.groups(),
            Self::Poisson(..) => &[],
        }
    }

    pub fn sizes(&self) -> Option<Sizes> {
        let Self::Poisson(_, sizes) = self else {
            return None;
        };
        Some(Sizes {
            sampling: name_of(sizes.sampling),
            mean_bytes: mean_bytes(sizes).round() as u64,
        })
    }

    /// Under the names of the flags, so that the run can be repeated. `more` is an object of others.
    pub fn to_json(&self, more: Value) -> Value {
        let flags = match self {
            Self::Stored(_, flags) => flags.clone(),
            Self::Poisson(source, sizes) => {
                let length = match source.length {
                    Length::Flows(count) => ("flow_count", json!(count)),
                    Length::Time(time) => ("duration", json!(time.to_string())),
                };
                json!({
                    "flow_sizes": source.sizes.to_string_lossy(),
                    "sampling": name_of(sizes.sampling),
                    "load": source.load,
                    length.0: length.1,
                    "seed": source.seed,
                })
            }
        };
        let objects = [flags, more]
            .into_iter()
            .filter_map(|flags| flags.as_object().cloned());
        Value::Object(objects.flatten().collect())
    }
}
