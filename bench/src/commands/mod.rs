//! The command line.

mod compare;
mod one_end;
mod two_ends;

use std::fmt::Display;
use std::io::Write;

use anyhow::Result;
use serde::Serialize;

use crate::works;

/// Benchmarks of optiq, and a packet generator and sink
#[derive(clap::Parser)]
#[command(name = "optiq-bench", version)]
pub enum Cli {
    /// Run optiq, testpmd and the Linux bridge in turn on the same works
    Compare(compare::Args),
    /// List the works and their cases
    List,
    /// Send a load between devices, and report loss, reordering and latency
    Trial(two_ends::TrialArgs),
    /// Find the highest rate at which no packet is lost, as RFC 2544 does
    ZeroLoss(two_ends::ZeroLossArgs),
    /// Send a load from one device, to a sink elsewhere
    Send(one_end::SendArgs),
    /// Receive what `send` sends, and report loss, reordering and latency
    Sink(one_end::SinkArgs),
}

impl Cli {
    /// Writes the results to `out`, and progress to standard error.
    pub fn run(self, out: &mut dyn Write) -> Result<()> {
        match self {
            Self::Compare(args) => args.run(out),
            Self::List => list(out),
            Self::Trial(args) => args.run(out),
            Self::ZeroLoss(args) => args.run(out),
            Self::Send(args) => args.run(out),
            Self::Sink(args) => args.run(out),
        }
    }
}

fn list(out: &mut dyn Write) -> Result<()> {
    for work in works::all() {
        let cases: Vec<_> = work.cases.iter().map(|case| &case.name[..]).collect();
        writeln!(out, "{}: {}", work.name, work.title)?;
        writeln!(out, "  {}", cases.join(", "))?;
    }
    Ok(())
}

#[derive(clap::Args)]
struct Output {
    /// Print the results as JSON
    #[arg(long)]
    json: bool,
}

impl Output {
    fn write(&self, out: &mut dyn Write, results: &(impl Serialize + Display)) -> Result<()> {
        if self.json {
            writeln!(out, "{}", serde_json::to_string(results)?)?;
        } else {
            write!(out, "{results}")?;
        }
        Ok(())
    }
}
