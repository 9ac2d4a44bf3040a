//! `optiq selftest`.

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use optiq_config::Config;
use optiq_config::units::parse_duration;
use optiq_control::Model;

use crate::failure::bad_input;
use crate::selftest;
use crate::setup::Setup;

#[derive(clap::Args)]
pub struct Args {
    /// The configuration, in TOML
    config: PathBuf,
    /// The two ports that the cable joins, if the configuration has more
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    ports: Vec<String>,
    /// How long a rate must be kept without loss, from 10ms to 10s
    #[arg(long, value_name = "TIME", default_value = "500ms", value_parser = parse_trial)]
    duration: Duration,
    /// Print the result as JSON
    #[arg(long)]
    json: bool,
}

fn parse_trial(text: &str) -> Result<Duration, String> {
    let time = Duration::from_nanos(parse_duration(text)?.nanos());
    let allowed = Duration::from_millis(10)..=Duration::from_secs(10);
    (allowed.contains(&time).then_some(time)).ok_or("it must be from 10ms to 10s".into())
}

impl Args {
    pub fn run(self) -> anyhow::Result<ExitCode> {
        let config = Config::load(&self.config).map_err(bad_input)?;
        let model = Model::new(&config).map_err(bad_input)?;
        let report = selftest::run(Setup::new(config, model)?, &self.ports, self.duration)?;
        let mut out = io::stdout().lock();
        match self.json {
            true => writeln!(out, "{}", serde_json::to_string(&report)?)?,
            false => write!(out, "{report}")?,
        }
        Ok(if report.passed {
            ExitCode::SUCCESS
        } else {
            ExitCode::FAILURE
        })
    }
}
