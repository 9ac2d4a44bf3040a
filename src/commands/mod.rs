//! The command line. Each command has a module with its arguments and its work.

mod check;
mod completions;
mod console;
mod ctl;
mod demo;
mod flow_args;
mod lab;
mod lab_flows;
mod manual;
mod own_scheduler;
mod report;
mod run;
mod schedule;
mod selftest;
mod simulate;
mod stats;
mod top;

use std::ffi::OsString;
use std::io;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

pub use self::console::Console;
use crate::interrupt::Interrupt;
use crate::{failure, messages};

pub const BAD_INPUT: u8 = 2;

/// The whole `optiq` program, given its name and arguments. It is no part of the stable API.
pub fn command_line(arguments: impl IntoIterator<Item = OsString>) -> ExitCode {
    let cli = Cli::parse_from(arguments);
    // A program that has a subscriber keeps it.
    let _ = tracing::subscriber::set_global_default(messages::written_to(io::stderr));
    cli.run(Console {
        out: &mut io::stdout(),
        interrupt: Interrupt::default(),
    })
}

/// Makes one Linux machine behave as an optical input-queued switch.
#[derive(Parser)]
#[command(name = "optiq", version)]
pub struct Cli {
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
    pub fn run(self, console: Console) -> ExitCode {
        match self.command.run(console) {
            Ok(code) => code,
            Err(error) if failure::is_closed_pipe(&error) => ExitCode::SUCCESS,
            Err(error) => {
                tracing::error!("{error:#}");
                match failure::is_bad_input(&error) {
                    true => BAD_INPUT.into(),
                    false => ExitCode::FAILURE,
                }
            }
        }
    }
}

impl Command {
    fn run(self, console: Console) -> anyhow::Result<ExitCode> {
        match self {
            Self::Demo(args) => args.run(),
            Self::Run(args) => args.run(),
            Self::Check(args) => args.run(console),
            Self::Selftest(args) => args.run(),
            Self::Stats(args) => args.run(),
            Self::Top(args) => args.run(),
            Self::Ctl(args) => args.run(),
            Self::Lab(args) => args.run(),
            Self::Simulate(args) => args.run(console),
            Self::Report(args) => args.run(console),
            Self::Schedule(args) => args.run(console),
            Self::Completions(args) => args.run(),
            Self::Manual(args) => args.run(),
        }
    }
}
