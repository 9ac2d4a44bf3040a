//! `optiq simulate`: the same switch in virtual time.

mod args;
mod files;

use std::io::{self, Write};
use std::num::NonZeroUsize;
use std::path::Path;
use std::process::ExitCode;
use std::sync::Arc;
use std::thread;

use optiq_config::Config;
use optiq_control::Model;
use optiq_files::matrix;

pub use self::args::Args;
use self::args::WorkloadArgs;
use self::files::Files;
use crate::failure::bad_input;
use crate::simulate::capture::{self, CaptureWriter, Captures};
use crate::simulate::recorder::{Log, Outputs};
use crate::simulate::sweep::{Shard, Sweep};
use crate::simulate::traffic::Traffic;
use crate::simulate::warn;
use crate::simulate::workload::{Length, Pattern, Weights, Workload};

impl Args {
    pub fn run(self) -> anyhow::Result<ExitCode> {
        let config = Config::load(&self.config).map_err(bad_input)?;
        let named = [
            Some(&self.config),
            self.trace.as_ref(),
            self.workload.matrix.as_ref(),
        ];
        let captures = capture::inputs(&config).map(|(_, path)| path);
        let files = Files::new(named.into_iter().flatten().cloned().chain(captures));
        let is_sweep = !self.sweep.sweep.is_empty();
        let writes_captures = config.ports.iter().any(|port| port.capture_out.is_some());
        if writes_captures && (is_sweep || !self.reads_captures()) {
            warn("`capture_out` is left alone: only a single run on captures writes it");
        }
        if is_sweep {
            self.run_sweep(&config, files)?;
        } else {
            self.run_once(&config, files)?;
        }
        Ok(ExitCode::SUCCESS)
    }

    fn reads_captures(&self) -> bool {
        self.trace.is_none() && !self.workload.is_given()
    }

    fn traffic(&self, config: &Config, horizon_ns: u64) -> anyhow::Result<Traffic> {
        let ports = config.ports.len();
        if let Some(path) = &self.trace {
            Traffic::trace(path, ports, horizon_ns)
        } else if let Some(workload) = self.workload.build(ports)? {
            Ok(Traffic::Workload(workload))
        } else if capture::inputs(config).next().is_some() {
            Captures::read(config).map(Traffic::Captures)
        } else {
            Err(bad_input(
                "there is no traffic; add --trace FILE, --workload uniform or --matrix FILE, or give \
                 a [[port]] driver = \"pcap\" and a capture as its `device`",
            ))
        }
    }

    fn run_once(&self, config: &Config, mut files: Files) -> anyhow::Result<()> {
        let model = Model::new(config).map_err(bad_input)?;
        model.caveats().iter().for_each(warn);
        let log = files.claim_if_given(self.log.as_deref())?;
        let json = files.claim_if_given(self.summary.as_deref())?;
        let mut captures = Vec::new();
        for port in config.ports.iter().filter(|_| self.reads_captures()) {
            let path = port.capture_out.as_ref().map(|path| config.resolve(path));
            captures.push(files.claim_if_given(path.as_deref())?);
        }
        let mut traffic = self.traffic(config, model.timing.horizon_ns())?;

        let outcome = if log.is_none() && captures.is_empty() {
            let outcome = traffic.run_unsettled(config, &model)?;
            files.begin()?;
            outcome
        } else {
            traffic.settle()?;
            files.begin()?;
            let mut outputs = Outputs::default();
            if let Some(log) = log {
                let (name, file) = files.open(log)?;
                outputs.log = Some(Log::new(name, file));
            }
            if let Traffic::Captures(inputs) = &traffic {
                for claim in captures {
                    let opened = claim.map(|claim| files.open(claim)).transpose()?;
                    let writer = opened
                        .map(|(name, file)| CaptureWriter::new(name, file, inputs.origin_ns()));
                    outputs.captures.push(writer.transpose()?);
                }
            }
            traffic.run(config, &model, outputs)?
        };

        if let Some(json) = json {
            files.write(json, &outcome.summary.to_json()?)?;
        }
        let takes_stdout = files.takes_stdout();
        files.keep();
        if takes_stdout {
            outcome.summary.warnings.iter().for_each(warn);
        } else {
            write!(io::stdout(), "{}", outcome.summary)?;
        }
        Ok(())
    }

    fn run_sweep(&self, config: &Config, mut files: Files) -> anyhow::Result<()> {
        let args = &self.sweep;
        let sweep = Sweep::new(config, args.sweep.clone(), self.workload.is_given())?;
        let plot = files.claim_if_given(args.plot.as_deref())?;
        if plot.is_some() {
            sweep.check_plot()?;
        }
        let csv = files.claim(args.csv.as_deref().unwrap_or(Path::new("-")))?;
        // Each point has a horizon of its own, and checks the times against it.
        let mut traffic = self.traffic(config, u64::MAX)?;
        traffic.settle()?;

        files.begin()?;
        let jobs = args
            .jobs
            .or(thread::available_parallelism().ok())
            .map_or(1, NonZeroUsize::get);
        let shard = args.shard.unwrap_or(Shard::WHOLE);
        let swept = sweep.run(&traffic, shard, jobs, &mut files.open(csv)?.1)?;
        if let Some(plot) = plot {
            files.write(plot, &sweep.plot(&swept))?;
        }
        files.keep();
        if shard == Shard::WHOLE && swept.none_ran() {
            return Err(bad_input(
                "no point of the sweep can run; the warnings above say what would",
            ));
        }
        Ok(())
    }
}

impl WorkloadArgs {
    fn is_given(&self) -> bool {
        self.workload.is_some() || self.matrix.is_some()
    }

    fn build(&self, ports: usize) -> anyhow::Result<Option<Workload>> {
        let pattern = match (self.workload, &self.matrix) {
            (Some(_), _) if ports < 2 => {
                return Err(bad_input(
                    "a workload sends between ports; give the switch two or more",
                ));
            }
            (Some(shape), _) => Pattern::Shape(shape),
            (None, Some(path)) => {
                let options = matrix::Options {
                    format: self.format,
                    decimal_mark: self.decimal,
                    ..Default::default()
                };
                Pattern::Matrix(Arc::new(Weights::read(path, options, ports)?))
            }
            (None, None) => return Ok(None),
        };
        Ok(Some(Workload {
            pattern,
            sizes: self.packet_size,
            load: self.load,
            length: self
                .duration
                .map_or(Length::Packets(self.packets), Length::Time),
            seed: self.seed,
        }))
    }
}
