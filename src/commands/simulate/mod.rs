//! `optiq simulate`: the same switch in virtual time.

mod args;
mod flows;

use std::path::Path;
use std::process::ExitCode;

use optiq_config::Config;
use optiq_files::matrix;
use serde_json::json;

pub use self::args::Args;
use self::args::WorkloadArgs;
use super::Console;
use super::flow_args::write_flows;
use crate::failure::bad_input;
use crate::messages::warn;
use crate::simulate::job::{Job, PatternSource, Source, SweepOptions, WorkloadSource};
use crate::simulate::sweep::Shard;
use crate::simulate::workload::Length;

impl Args {
    pub fn run(self, console: Console) -> anyhow::Result<ExitCode> {
        let mut config = Config::load(&self.config).map_err(bad_input)?;
        if let Some(name) = &self.scheduler {
            let patch = json!({"fabric": {"scheduler": name}});
            config = config.patched(&patch).map_err(bad_input)?;
        }
        let made = &self.workload;
        let flows = self.flows.job(made.load, made.duration, made.seed);
        if let (Some(job), Some(path)) = (&flows, &self.flows.shared.write_flows) {
            return write_flows(job.source.clone(), &config, &self.config, path, console.out);
        }
        let source = (self.trace.map(Source::Trace))
            .or(self.workload.source().map(Source::Workload))
            .or(flows.map(Source::Flows))
            .unwrap_or(Source::Captures);
        let is_sweep = !self.sweep.sweep.is_empty();
        let writes_captures = config.ports.iter().any(|port| port.capture_out.is_some());
        if writes_captures && (is_sweep || !matches!(source, Source::Captures)) {
            warn("`capture_out` is left alone: only a single run on captures writes it");
        }
        let job = Job {
            config: &config,
            config_path: Some(&self.config),
            source,
            interrupt: console.interrupt,
        };
        if is_sweep {
            job.run_sweep(SweepOptions {
                dimensions: self.sweep.sweep,
                csv: self.sweep.csv.as_deref().unwrap_or(Path::new("-")),
                plot: self.sweep.plot.as_deref(),
                shard: self.sweep.shard.unwrap_or(Shard::WHOLE),
                threads: self.sweep.jobs,
            })?;
            return Ok(ExitCode::SUCCESS);
        }
        let model = self.own_scheduler.model(&config)?;
        model.caveats().iter().for_each(warn);
        let finished = job.run_once(&model, self.log.as_deref(), self.summary.as_deref())?;
        if finished.took_stdout {
            finished.summary.warnings.iter().for_each(warn);
        } else {
            write!(console.out, "{}", finished.summary)?;
        }
        Ok(ExitCode::SUCCESS)
    }
}

impl WorkloadArgs {
    fn source(self) -> Option<WorkloadSource> {
        let options = matrix::Options {
            format: self.format,
            decimal_mark: self.decimal,
            ..Default::default()
        };
        let pattern = match self.workload {
            Some(shape) => PatternSource::Shape(shape),
            None => PatternSource::Matrix(self.matrix?, options),
        };
        Some(WorkloadSource {
            pattern,
            sizes: self.packet_size,
            load: self.load,
            length: self
                .duration
                .map_or(Length::Packets(self.packets), Length::Time),
            seed: self.seed,
        })
    }
}
