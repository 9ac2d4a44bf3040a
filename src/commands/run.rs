//! `optiq run`.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use optiq_config::Config;

use super::own_scheduler::OwnScheduler;
use crate::failure::bad_input;
use crate::run::{Options, Started};
use crate::setup::Setup;

#[derive(clap::Args)]
pub struct Args {
    /// The configuration, in TOML
    config: PathBuf,
    /// Write a CSV row for each packet here
    #[arg(long, value_name = "FILE")]
    log: Option<PathBuf>,
    /// Write the summary here at the end, as JSON
    #[arg(long, value_name = "FILE")]
    summary: Option<PathBuf>,
    #[command(flatten)]
    own_scheduler: OwnScheduler,
}

impl Args {
    pub fn run(self) -> anyhow::Result<ExitCode> {
        let config = Config::load(&self.config).map_err(bad_input)?;
        let model = self.own_scheduler.model(&config)?;
        let (log, summary) = (self.log.as_deref(), self.summary.as_deref());
        let options = Options {
            config_path: Some(&self.config),
            log,
            summary,
            owns_process: true,
        };
        let started = Started::new(Setup::new(config, model)?, options)?;
        let mut out: Box<dyn Write> = if [log, summary].contains(&Some(Path::new("-"))) {
            Box::new(io::stderr())
        } else {
            Box::new(io::stdout())
        };
        // Forwarding goes on even if nobody reads our output.
        let _ = writeln!(out, "ready: {}", started.description);
        let (summary, outcome) = started.serve();
        let _ = write!(out, "{summary}");
        outcome.map(|()| ExitCode::SUCCESS)
    }
}
