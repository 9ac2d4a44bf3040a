//! A simulation or a sweep from start to end: its traffic is opened, and its files are written.

use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::thread;

use optiq_config::Config;
use optiq_control::Model;

use super::capture::{self, CaptureWriter, Captures};
use super::flows::{FlowJob, Flows};
use super::packets::{Packet, Packets};
use super::recorder::{Log, Outputs};
use super::sweep::{Dimension, Shard, Sweep};
use super::traffic::Traffic;
use super::workload::{Length, Load, Pattern, Shape, Sizes, Weights, Workload};
use crate::failure::bad_input;
use crate::flows::FlowSource;
use crate::interrupt::Interrupt;
use crate::results::{Files, LogFormat, Summary};
use optiq_files::matrix;

pub struct Job<'a> {
    pub config: &'a Config,
    pub config_path: Option<&'a Path>,
    pub source: Source,
    pub interrupt: Interrupt,
}

/// Traffic that has not been opened or checked yet.
#[derive(Clone, Debug)]
pub enum Source {
    Trace(PathBuf),
    Workload(WorkloadSource),
    Packets(Vec<Packet>),
    Flows(FlowJob),
    /// Those that the configuration's ports name.
    Captures,
}

#[derive(Clone, Debug)]
pub struct WorkloadSource {
    pub pattern: PatternSource,
    pub sizes: Sizes,
    pub load: Load,
    pub length: Length,
    pub seed: u64,
}

#[derive(Clone, Debug)]
pub enum PatternSource {
    Shape(Shape),
    Matrix(PathBuf, matrix::Options),
}

pub struct Finished {
    pub summary: Summary,
    /// Whether a result went to standard output.
    pub took_stdout: bool,
}

pub struct SweepOptions<'a> {
    pub dimensions: Vec<Dimension>,
    pub csv: &'a Path,
    pub plot: Option<&'a Path>,
    pub shard: Shard,
    /// `None` is one for each core.
    pub threads: Option<NonZeroUsize>,
}

impl Job<'_> {
    pub fn run_once(
        self,
        model: &Model,
        log: Option<&Path>,
        summary: Option<&Path>,
    ) -> anyhow::Result<Finished> {
        let (config, mut files) = (self.config, self.files());
        let log = files.claim_if_given(log)?;
        let json = files.claim_if_given(summary)?;
        let flow_log = match &self.source {
            Source::Flows(job) => files.claim_if_given(job.log.as_deref())?,
            _ => None,
        };
        let mut captures = Vec::new();
        if matches!(self.source, Source::Captures) {
            for port in &config.ports {
                let path = port.capture_out.as_ref().map(|path| config.resolve(path));
                captures.push(files.claim_if_given(path.as_deref())?);
            }
        }
        let mut traffic = self.source.open(config, model.timing.horizon_ns())?;

        let outcome = if log.is_none() && flow_log.is_none() && captures.is_empty() {
            let outcome = traffic.run_unsettled(config, model, &self.interrupt)?;
            files.begin()?;
            outcome
        } else {
            traffic.settle()?;
            files.begin()?;
            let mut outputs = Outputs::none(&self.interrupt);
            if let Some(log) = log {
                let (name, file) = files.open(log)?;
                outputs.log = Some(Log::new(name, file, LogFormat::new(model)));
            }
            outputs.flow_log = flow_log.map(|log| files.open(log)).transpose()?;
            if let Traffic::Captures(inputs) = &traffic {
                for claim in captures {
                    let opened = claim.map(|claim| files.open(claim)).transpose()?;
                    let writer = opened
                        .map(|(name, file)| CaptureWriter::new(name, file, inputs.origin_ns()));
                    outputs.captures.push(writer.transpose()?);
                }
            }
            traffic.run(config, model, outputs)?
        };

        if let Some(json) = json {
            files.write(json, &outcome.summary.to_json())?;
        }
        let took_stdout = files.takes_stdout();
        files.keep();
        Ok(Finished {
            summary: outcome.summary,
            took_stdout,
        })
    }

    pub fn run_sweep(self, options: SweepOptions) -> anyhow::Result<()> {
        let mut files = self.files();
        let has_workload = matches!(
            self.source,
            Source::Workload(_)
                | Source::Flows(FlowJob {
                    source: FlowSource::Poisson(_),
                    ..
                })
        );
        let sweep = Sweep::new(
            self.config,
            options.dimensions,
            has_workload,
            self.interrupt,
        )?;
        let plot = files.claim_if_given(options.plot)?;
        if plot.is_some() {
            sweep.check_plot()?;
        }
        let csv = files.claim(options.csv)?;
        // Each point has a horizon of its own, and checks the times against it.
        let mut traffic = self.source.open(self.config, u64::MAX)?;
        traffic.settle()?;

        files.begin()?;
        let threads = options
            .threads
            .or(thread::available_parallelism().ok())
            .map_or(1, NonZeroUsize::get);
        let swept = sweep.run(&traffic, options.shard, threads, &mut files.open(csv)?.1)?;
        if let Some(plot) = plot {
            files.write(plot, &sweep.plot(&swept))?;
        }
        files.keep();
        if options.shard == Shard::WHOLE && swept.none_ran() {
            return Err(bad_input(
                "no point of the sweep can run; the warnings above say what would",
            ));
        }
        Ok(())
    }

    fn files(&self) -> Files {
        let named = [self.config_path, self.source.path()].into_iter().flatten();
        let captures = capture::inputs(self.config).map(|(_, path)| path);
        Files::new(named.map(Path::to_owned).chain(captures))
    }
}

impl Source {
    fn path(&self) -> Option<&Path> {
        match self {
            Self::Trace(path)
            | Self::Workload(WorkloadSource {
                pattern: PatternSource::Matrix(path, _),
                ..
            }) => Some(path),
            Self::Flows(job) => job.source.path(),
            _ => None,
        }
    }

    fn open(self, config: &Config, horizon_ns: u64) -> anyhow::Result<Traffic> {
        let ports = config.ports.len();
        match self {
            Self::Trace(path) => Traffic::trace(&path, ports, horizon_ns),
            Self::Workload(workload) => workload.open(&config.ports).map(Traffic::Workload),
            Self::Packets(packets) => Packets::new(packets, ports)
                .map(Traffic::Packets)
                .map_err(bad_input),
            Self::Flows(FlowJob { source, hosts, .. }) => Ok(Traffic::Flows(Flows {
                workload: source.open(config)?,
                hosts,
            })),
            Self::Captures if capture::inputs(config).next().is_some() => {
                Captures::read(config).map(Traffic::Captures)
            }
            Self::Captures => Err(bad_input(
                "there is no traffic; add --trace FILE, --workload uniform or --matrix FILE, or give \
                 a [[port]] driver = \"pcap\" and a capture as its `device`",
            )),
        }
    }
}

impl WorkloadSource {
    fn open(self, ports: &[optiq_config::Port]) -> anyhow::Result<Workload> {
        let pattern = match self.pattern {
            PatternSource::Shape(_) if ports.len() < 2 => {
                return Err(bad_input(
                    "a workload sends between ports; give the switch two or more",
                ));
            }
            PatternSource::Shape(shape) => Pattern::Shape(shape),
            PatternSource::Matrix(path, options) => {
                Pattern::Matrix(Arc::new(Weights::read(&path, options, ports)?))
            }
        };
        Ok(Workload {
            pattern,
            sizes: self.sizes,
            load: self.load,
            length: self.length,
            seed: self.seed,
        })
    }
}
