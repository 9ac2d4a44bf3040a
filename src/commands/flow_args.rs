//! The arguments that choose flows, which `optiq simulate` and `optiq lab flows` share.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::{ArgGroup, value_parser};
use optiq_config::Config;
use optiq_config::units::{Amount, Picos, parse_amount, parse_count};
use optiq_files::flows::{MAX_FLOW_BYTES, MAX_GROUPS, Sampling};
use optiq_flows::Pattern;

use crate::flows::{DEFAULT_BULK_BYTES, FlowSource, Length, PoissonSource};
use crate::simulate::workload::Load;

#[derive(clap::Args)]
#[command(group = ArgGroup::new("flow_source").args(["flows", "flow_sizes", "collective"]))]
pub struct FlowArgs {
    /// Run a CSV file with the columns src,dst,bytes,start_ns, or opera-sim's; `-` is standard input
    #[arg(long, value_name = "FILE")]
    flows: Option<PathBuf>,
    /// Make Poisson flows at --load, with sizes from this distribution of opera-sim's or HPCC's
    #[arg(long, value_name = "FILE")]
    flow_sizes: Option<PathBuf>,
    /// How sizes are drawn [default: steps for fractions, linear for percent]
    #[arg(long, requires = "flow_sizes", conflicts_with_all = ["flows", "collective"])]
    sampling: Option<Sampling>,
    /// How many Poisson flows to make, unless --duration says
    #[arg(long, value_name = "N", default_value_t = 1000, value_parser = parse_count)]
    #[arg(requires = "flow_sizes", conflicts_with_all = ["duration", "flows", "collective"])]
    flow_count: u64,
    /// Make the flows of a collective
    #[arg(long, value_name = "NAME", ignore_case = true, requires = "size")]
    collective: Option<Pattern>,
    /// The bytes that each member of the collective has, such as 1MB
    #[arg(long, value_name = "BYTES", value_parser = parse_size)]
    #[arg(requires = "collective", conflicts_with_all = ["flows", "flow_sizes"])]
    size: Option<u64>,
    /// The collective is among the first so many hosts [default: all]
    #[arg(long, value_name = "N", requires = "collective", conflicts_with_all = ["flows", "flow_sizes"])]
    members: Option<u64>,
    /// Run the collective so many times, each after the last
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = value_parser!(u64).range(1..=MAX_GROUPS as u64))]
    #[arg(requires = "collective", conflicts_with_all = ["flows", "flow_sizes"])]
    rounds: u64,
    /// Larger flows are bulk, on a network that has a `bulk_routing`
    #[arg(long, value_name = "BYTES", default_value_t = DEFAULT_BULK_BYTES, value_parser = parse_bytes, requires = "flow_source")]
    pub bulk_above: u64,
    /// Write a CSV row for each flow; `-` is standard output
    #[arg(long, value_name = "FILE", requires = "flow_source")]
    pub flow_log: Option<PathBuf>,
    /// Write the flows as a flow file, and run nothing; `-` is standard output
    #[arg(long, value_name = "FILE", requires = "flow_source", conflicts_with_all = ["flow_log", "summary"])]
    pub write_flows: Option<PathBuf>,
}

fn parse_bytes(text: &str) -> Result<u64, String> {
    match parse_amount(text)? {
        Amount::Bytes(bytes @ ..=MAX_FLOW_BYTES) => Ok(bytes),
        _ => Err("give bytes up to the limit of 1TB, like 1500 or 2MB".to_owned()),
    }
}

pub fn parse_size(text: &str) -> Result<u64, String> {
    let bytes = Some(parse_bytes(text)?).filter(|&bytes| bytes > 0);
    bytes.ok_or_else(|| "give 1 byte or more".to_owned())
}

impl FlowArgs {
    /// The arguments are those of a Poisson workload that packets have too.
    pub fn source(&self, load: Load, duration: Option<Picos>, seed: u64) -> Option<FlowSource> {
        let poisson = |sizes| {
            FlowSource::Poisson(PoissonSource {
                sizes,
                sampling: self.sampling,
                load: load.to_f64(),
                length: duration.map_or(Length::Flows(self.flow_count), Length::Time),
                seed,
            })
        };
        let collective = |(pattern, bytes)| FlowSource::Collective {
            pattern,
            members: self.members,
            bytes,
            rounds: self.rounds,
        };
        (self.flows.clone().map(FlowSource::File))
            .or(self.flow_sizes.clone().map(poisson))
            .or(self.collective.zip(self.size).map(collective))
    }
}

/// Does what `--write-flows` asks.
pub fn write_flows(
    source: FlowSource,
    config: &Config,
    config_path: &Path,
    path: &Path,
    out: &mut dyn Write,
) -> anyhow::Result<ExitCode> {
    match source.write(config, config_path, path)? {
        Some(sizes) if path == Path::new("-") => writeln!(io::stderr(), "sizes: {sizes}")?,
        Some(sizes) => writeln!(out, "sizes: {sizes}")?,
        None => {}
    }
    Ok(ExitCode::SUCCESS)
}
