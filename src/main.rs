//! The `optiq` program.

mod blueprint;
mod commands;
mod demo;
mod failure;
mod host;
mod lab;
mod management;
mod metrics;
mod report;
mod results;
mod run;
mod simulate;
mod svg;
mod top;

use std::io::{self, Write};
use std::process::ExitCode;

use clap::Parser;

fn main() -> ExitCode {
    let cli = commands::Cli::parse();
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
            ExitCode::from(failure::exit_code(&error))
        }
    }
}
