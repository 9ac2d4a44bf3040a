//! `optiq stats`.

use std::io::{self, Write};
use std::process::ExitCode;

use crate::management::SocketArgs;

#[derive(clap::Args)]
pub struct Args {
    /// Print everything, in the summary's JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    socket: SocketArgs,
}

impl Args {
    pub fn run(self) -> anyhow::Result<ExitCode> {
        let summary = self.socket.connect()?.summary()?;
        let text = if self.json {
            summary.to_json()
        } else {
            summary.to_string()
        };
        io::stdout().write_all(text.as_bytes())?;
        Ok(ExitCode::SUCCESS)
    }
}
