//! `optiq report`.

use std::path::{Path, PathBuf};
use std::process::ExitCode;

use super::Console;
use crate::report;
use crate::results::OutputFile;

#[derive(clap::Args)]
pub struct Args {
    /// A summary from `--summary` or `optiq stats --json`; `-` is standard input
    summary: PathBuf,
    /// Where to write the page; `-` is standard output [default: beside the summary, as .html]
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// The page's heading [default: the summary's name]
    #[arg(long, value_name = "TEXT")]
    title: Option<String>,
}

impl Args {
    pub fn run(self, console: Console) -> anyhow::Result<ExitCode> {
        let summary = report::read(&self.summary)?;
        let is_stream = self.summary == Path::new("-") || self.summary == Path::new("/dev/stdin");
        let (input, name, beside) = match self.summary.file_stem() {
            Some(name) if !is_stream && self.summary.is_file() => (
                &*self.summary,
                name.to_string_lossy(),
                self.summary.with_extension("html"),
            ),
            _ => (Path::new("/dev/stdin"), "Report".into(), "-".into()),
        };
        let mut output = OutputFile::claim(&self.output.unwrap_or(beside), &[input])?;
        let title = self.title.as_deref().unwrap_or(&name);
        output.write(report::page(&summary, title).as_bytes())?;
        if !output.is_stdout() {
            writeln!(console.out, "wrote {}", output.path().display())?;
        }
        Ok(ExitCode::SUCCESS)
    }
}
