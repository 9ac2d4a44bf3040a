//! The files that one command reads and writes.

use std::fs::File;
use std::path::{Path, PathBuf};

use super::OutputFile;
use crate::failure::bad_input;

/// Results that were begun and not kept are emptied, so that a part cannot pass for the whole.
pub struct Files {
    used: Vec<PathBuf>,
    outputs: Vec<OutputFile>,
    unfinished: bool,
}

#[derive(Clone, Copy)]
pub struct Claim(usize);

impl Files {
    /// `inputs` are never overwritten.
    pub fn new(inputs: impl Iterator<Item = PathBuf>) -> Self {
        let is_stdin = |path: &Path| path == Path::new("-");
        Self {
            used: inputs
                .map(|path| {
                    if is_stdin(&path) {
                        "/dev/stdin".into()
                    } else {
                        path
                    }
                })
                .collect(),
            outputs: Vec::new(),
            unfinished: false,
        }
    }

    pub fn claim_if_given(&mut self, path: Option<&Path>) -> anyhow::Result<Option<Claim>> {
        path.map(|path| self.claim(path)).transpose()
    }

    pub fn claim(&mut self, path: &Path) -> anyhow::Result<Claim> {
        let used: Vec<&Path> = self.used.iter().map(PathBuf::as_path).collect();
        let output = OutputFile::claim(path, &used)?;
        if output.is_stdout() && self.takes_stdout() {
            return Err(bad_input(
                "two results would go to standard output; give one of them a file",
            ));
        }
        self.used.push(path.to_owned());
        self.outputs.push(output);
        Ok(Claim(self.outputs.len() - 1))
    }

    pub fn takes_stdout(&self) -> bool {
        self.outputs.iter().any(OutputFile::is_stdout)
    }

    /// Empties all results, so that an old one never lies beside a new one.
    pub fn begin(&mut self) -> anyhow::Result<()> {
        self.unfinished = true;
        self.outputs
            .iter_mut()
            .try_for_each(|output| output.begin().map(drop))
    }

    /// A result's name for messages, and its file.
    pub fn open(&mut self, claim: Claim) -> anyhow::Result<(String, File)> {
        let output = &mut self.outputs[claim.0];
        Ok((output.path().display().to_string(), output.begin()?))
    }

    pub fn write(&mut self, claim: Claim, content: &str) -> anyhow::Result<()> {
        self.outputs[claim.0].write(content.as_bytes())
    }

    pub fn keep(mut self) {
        self.unfinished = false;
    }
}

impl Drop for Files {
    fn drop(&mut self) {
        for output in self.outputs.iter_mut().filter(|_| self.unfinished) {
            // The failure that led here is the one to report.
            let _ = output.begin();
        }
    }
}
