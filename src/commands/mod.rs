//! The command line. Each command has a module with its arguments and its work.

mod check;
mod completions;
mod ctl;
mod demo;
mod flow_args;
mod lab;
mod lab_flows;
mod manual;
mod report;
mod run;
mod schedule;
mod selftest;
mod simulate;
mod stats;
mod top;

use std::ffi::OsString;
use std::io::{self, Write};
use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::failure;

/// The whole `optiq` program, given its name and arguments. It is no part of the stable API.
pub fn command_line(arguments: impl IntoIterator<Item = OsString>) -> ExitCode {
    let cli = Cli::parse_from(arguments);
    tracing_subscriber::fmt()
        .with_writer(io::stderr)
        .with_target(false)
        .without_time()
        .log_internal_errors(false)
        .init();
    match cli.run() {
        Ok(code) => code,
        Err(error) if failure::is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            // With standard error closed there is nowhere left to complain.
            let _ = writeln!(io::stderr(), "error: {error:#}");
            ExitCode::from(if failure::is_bad_input(&error) { 2 } else { 1 })
        }
    }
}

/// Makes one Linux machine behave as an optical input-queued switch.
#[derive(Parser)]
#[command(name = "optiq", version)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Send real TCP and UDP through a four-host lab, and show what the switch did
    Demo(demo::Args),
    /// Run the switch until SIGINT, SIGTERM or SIGHUP
    Run(run::Args),
    /// Check a configuration and this machine, and show the timing that follows from it
    Check(check::Args),
    /// Send test traffic between two ports that a cable joins, and say whether they work
    Selftest(selftest::Args),
    /// Show the counters of a running switch
    Stats(stats::Args),
    /// Watch a running switch's queues, circuits and rates
    Top(top::Args),
    /// Change a running switch's settings, or follow its frames
    Ctl(ctl::Args),
    /// Put hosts around a switch, for your own programs
    Lab(lab::Args),
    /// Run the same switch in virtual time, on a trace, captures or a workload
    Simulate(Box<simulate::Args>),
    /// Make one HTML page from the summary of a run or a simulation
    Report(report::Args),
    /// Schedule a demand matrix, and show how far from the best the result is
    Schedule(schedule::Args),
    /// Print a script that completes commands in a shell
    Completions(completions::Args),
    /// Print the man page
    Manual(manual::Args),
}

impl Cli {
    fn run(self) -> anyhow::Result<ExitCode> {
        match self.command {
            Command::Demo(args) => args.run(),
            Command::Run(args) => args.run(),
            Command::Check(args) => args.run(),
            Command::Selftest(args) => args.run(),
            Command::Stats(args) => args.run(),
            Command::Top(args) => args.run(),
            Command::Ctl(args) => args.run(),
            Command::Lab(args) => args.run(),
            Command::Simulate(args) => args.run(),
            Command::Report(args) => args.run(),
            Command::Schedule(args) => args.run(),
            Command::Completions(args) => args.run(),
            Command::Manual(args) => args.run(),
        }
    }
}
