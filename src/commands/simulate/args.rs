//! The arguments of `optiq simulate`.

use std::num::NonZeroUsize;
use std::path::PathBuf;

use clap::ArgGroup;
use optiq_config::units::{Picos, parse_count};
use optiq_files::matrix::{DecimalMark, Format};

use super::flows::SimulatedFlowArgs;
use crate::commands::own_scheduler::OwnScheduler;
use crate::simulate::sweep::{Dimension, Shard};
use crate::simulate::workload::{
    DEFAULT_PACKETS, DEFAULT_SEED, Load, Shape, Sizes, parse_length_of_time,
};

#[derive(clap::Args)]
#[command(group = ArgGroup::new("generated").args(["workload", "matrix", "flow_sizes"]).conflicts_with("trace"))]
#[command(after_help = "\
With no trace, workload or flows, the ports with driver = \"pcap\" read their captures.

Examples:
  optiq simulate switch.toml --trace trace.csv --log log.csv --summary summary.json
  optiq simulate switch.toml --workload skewed --load 0.8 --duration 200ms
  optiq simulate switch.toml --flows flows.csv --transport dctcp --flow-log flow-log.csv
  optiq simulate switch.toml --workload uniform --sweep load=0.1:1:0.1 \\
      --sweep scheduler=greedy,rotor --csv sweep.csv --plot sweep.svg")]
pub struct Args {
    /// The switch's configuration
    pub(super) config: PathBuf,
    /// Use this scheduler, in place of the configuration's
    #[arg(long, value_name = "NAME")]
    pub(super) scheduler: Option<String>,
    #[command(flatten)]
    pub(super) own_scheduler: OwnScheduler,
    /// Replay a CSV file with the columns received_ns,input,output,bytes; `-` is standard input
    #[arg(long, value_name = "FILE")]
    pub(super) trace: Option<PathBuf>,
    /// Write a CSV row for each packet and output; `-` is standard output
    #[arg(long, value_name = "FILE", conflicts_with = "sweep")]
    pub(super) log: Option<PathBuf>,
    /// Write the results as JSON; `-` is standard output
    #[arg(long, value_name = "FILE", conflicts_with = "sweep")]
    pub(super) summary: Option<PathBuf>,
    #[command(flatten, next_help_heading = "Workloads")]
    pub(super) workload: WorkloadArgs,
    #[command(flatten, next_help_heading = "Flows")]
    pub(super) flows: SimulatedFlowArgs,
    #[command(flatten, next_help_heading = "Sweeps")]
    pub(super) sweep: SweepArgs,
}

#[derive(clap::Args)]
pub struct WorkloadArgs {
    /// Make packets in this pattern
    #[arg(long, value_name = "PATTERN", ignore_case = true)]
    pub workload: Option<Shape>,
    /// Make packets in proportion to this matrix, in any form that `optiq schedule` reads
    #[arg(long, value_name = "FILE")]
    pub matrix: Option<PathBuf>,
    /// The share of each sending input's slots to fill; with --matrix, of the busiest line's
    #[arg(long, default_value = "0.5", value_parser = Load::parse, requires = "generated", allow_negative_numbers = true)]
    pub load: Load,
    /// Each packet's bytes, or imix
    #[arg(long, value_name = "BYTES", default_value = "imix", value_parser = Sizes::parse, requires = "generated")]
    pub packet_size: Sizes,
    /// How many packets to make
    #[arg(long, value_name = "N", default_value_t = DEFAULT_PACKETS, value_parser = parse_count, requires = "generated")]
    pub packets: u64,
    /// Make packets or flows for this much modelled time instead
    #[arg(long, value_name = "TIME", value_parser = parse_length_of_time, requires = "generated", conflicts_with = "packets")]
    pub duration: Option<Picos>,
    /// A seed gives the same packets or flows on every machine and in every release
    #[arg(long, value_name = "N", default_value_t = DEFAULT_SEED, value_parser = parse_count, requires = "generated")]
    pub seed: u64,
    /// The matrix file's layout, where it could be either
    #[arg(long, requires = "matrix", hide_short_help = true)]
    pub format: Option<Format>,
    /// The matrix file's decimal mark, where it could be either
    #[arg(long, value_name = "MARK", requires = "matrix", hide_short_help = true)]
    pub decimal: Option<DecimalMark>,
}

#[derive(clap::Args)]
pub struct SweepArgs {
    /// Run once for each value of load, delay, speedup, frame, scheduler, release or seed, or of a
    /// network's topology, routing, slice or uplinks. Give a list (5us,20us) or FROM:TO:STEP
    /// (0.1:1:0.1). Repeat it to run every combination
    #[arg(long, value_name = "KEY=VALUES", value_parser = Dimension::parse)]
    pub sweep: Vec<Dimension>,
    /// Write a row for each point here, not to standard output
    #[arg(long, value_name = "FILE", requires = "sweep")]
    pub csv: Option<PathBuf>,
    /// Draw delay, throughput, drops and overload as SVG
    #[arg(
        long,
        value_name = "FILE",
        requires = "sweep",
        conflicts_with = "shard"
    )]
    pub plot: Option<PathBuf>,
    /// Run part I of N, counted from 1. The parts' CSV files, joined in order, are the whole
    #[arg(long, value_name = "I/N", value_parser = Shard::parse, requires = "sweep")]
    pub shard: Option<Shard>,
    /// How many points to run at once [default: one for each core]
    #[arg(long, value_name = "N", requires = "sweep")]
    pub jobs: Option<NonZeroUsize>,
}
