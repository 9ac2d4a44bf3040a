//! `optiq lab flows`.

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Context;
use optiq_config::units::{Picos, parse_count};

use super::flow_args::{FlowArgs, write_flows};
use crate::lab::{Directory, FlowRequest, LiveLab};
use crate::management::Client;
use crate::messages::warn;
use crate::simulate::workload::{DEFAULT_SEED, Load, parse_length_of_time};

#[derive(clap::Args)]
#[group(skip)]
#[command(mut_group("flow_source", |group| group.required(true)))]
pub struct Args {
    #[command(flatten)]
    flows: FlowArgs,
    /// The share of all hosts' lines that Poisson flows ask for
    #[arg(long, default_value = "0.5", value_parser = Load::parse, allow_negative_numbers = true, conflicts_with_all = ["flows", "collective"])]
    load: Load,
    /// Make Poisson flows for this much modelled time
    #[arg(long, value_name = "TIME", value_parser = parse_length_of_time, conflicts_with_all = ["flows", "collective"])]
    duration: Option<Picos>,
    /// A seed gives the same flows here and in `optiq simulate`
    #[arg(long, value_name = "N", default_value_t = DEFAULT_SEED, value_parser = parse_count, conflicts_with_all = ["flows", "collective"])]
    seed: u64,
    /// Any congestion control that the kernel has
    #[arg(long, value_name = "NAME", default_value = "reno")]
    transport: String,
    /// Give up on a flow of which nothing has come for this much modelled time
    #[arg(long, value_name = "TIME", default_value = "20s", value_parser = parse_length_of_time)]
    patience: Picos,
    /// Write the switch's summary, with the flows' figures, as JSON; `-` is standard output
    #[arg(long, value_name = "FILE")]
    summary: Option<PathBuf>,
}

impl Args {
    pub fn run(self, directory: &Directory) -> anyhow::Result<ExitCode> {
        let source = self.flows.source(self.load, self.duration, self.seed);
        let source = source.context("there are no flows; add --flows FILE")?;
        let lab = LiveLab::find(directory)?;
        if let Some(path) = &self.flows.write_flows {
            return write_flows(
                source,
                &lab.config,
                &lab.config_path,
                path,
                &mut io::stdout(),
            );
        }
        let request = FlowRequest {
            source,
            transport: self.transport.to_lowercase(),
            bulk_above_bytes: self.flows.bulk_above,
            patience: self.patience,
            log: self.flows.flow_log,
            summary: self.summary,
        };
        let outcome = lab.run_flows(request, || Client::connect(&lab.control_socket)?.summary())?;
        let summary = &outcome.summary;
        if let (Some(flows), false) = (&summary.flows, outcome.took_stdout) {
            if let Some(verdict) = &summary.verdict {
                writeln!(io::stdout(), "verdict   {}", verdict.headline())?;
            }
            write!(io::stdout(), "{flows}")?;
        }
        summary.warnings.iter().for_each(warn);
        outcome.failure.map_or(Ok(ExitCode::SUCCESS), Err)
    }
}
