//! Other programs, which never outlive this one.

use std::fs;
use std::io::{self, Write};
use std::process::{self, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use optiq_netns::ChildSetup;
use rustix::process::{Pid, Signal, kill_process};
use tempfile::NamedTempFile;

use super::Unavailable;
use crate::interrupt;

/// How long a program may take to start, to answer or to end.
const PATIENCE: Duration = Duration::from_secs(60);
const LINES_OF_FAILURE: usize = 8;

/// A running program. Dropping it kills it.
pub struct Child {
    name: String,
    process: process::Child,
    stdout: NamedTempFile,
    stderr: NamedTempFile,
    /// The bytes of standard output that were waited for.
    consumed: usize,
}

/// Runs a program to its end, and returns its standard output.
pub fn output_of(name: &str, command: Command) -> Result<String> {
    Child::spawn(name, command)?.finish(Duration::ZERO)
}

fn text_of(file: &NamedTempFile) -> String {
    String::from_utf8_lossy(&fs::read(file).unwrap_or_default()).into_owned()
}

impl Child {
    pub fn spawn(name: &str, mut command: Command) -> Result<Self> {
        let (stdout, stderr) = (NamedTempFile::new()?, NamedTempFile::new()?);
        command.stdin(Stdio::piped()).ends_with_parent(Signal::KILL);
        let spawned = (command.stdout(stdout.reopen()?).stderr(stderr.reopen()?)).spawn();
        let process = match spawned {
            Err(error) if error.kind() == io::ErrorKind::NotFound => {
                let program = command.get_program().display();
                bail!(Unavailable(format!(
                    "{program} is missing; run scripts/bench"
                )))
            }
            spawned => spawned.with_context(|| format!("cannot start {name}"))?,
        };
        Ok(Self {
            name: name.into(),
            process,
            stdout,
            stderr,
            consumed: 0,
        })
    }

    pub fn pid(&self) -> u32 {
        self.process.id()
    }

    pub fn say(&mut self, line: &str) -> Result<()> {
        let mut stdin = self.process.stdin.as_ref().context("its input is closed")?;
        let said = stdin.write_all(format!("{line}\n").as_bytes());
        said.map_err(|_| self.failure("has ended"))
    }

    /// Waits until it prints `text`, and returns all that it printed since the last such wait.
    pub fn wait_for(&mut self, text: &str) -> Result<String> {
        let start = Instant::now();
        loop {
            let has_ended = self.has_ended()?;
            let all = text_of(&self.stdout);
            if let Some((before, _)) = all.get(self.consumed..).and_then(|it| it.split_once(text)) {
                self.consumed += before.len() + text.len();
                return Ok(before.into());
            }
            if has_ended || start.elapsed() > PATIENCE {
                return Err(self.failure(&format!("did not print {text:?}")));
            }
            interrupt::pause(Duration::from_millis(1).max(start.elapsed() / 50))?;
        }
    }

    /// Waits until it has become the program of its name, and that waits for something.
    pub fn wait_until_asleep(&mut self) -> Result<()> {
        let (start, asleep) = (Instant::now(), format!("({}) S ", self.name));
        while !fs::read_to_string(format!("/proc/{}/stat", self.pid()))?.contains(&asleep) {
            if self.has_ended()? || start.elapsed() > PATIENCE {
                return Err(self.failure("did not start"));
            }
            interrupt::pause(Duration::from_millis(1))?;
        }
        Ok(())
    }

    /// It must not have been seen to end, or its number may be another's.
    pub fn signal(&self, signal: Signal) -> Result<()> {
        Ok(kill_process(Pid::from_child(&self.process), signal)?)
    }

    pub fn has_ended(&mut self) -> Result<bool> {
        Ok(self.process.try_wait()?.is_some())
    }

    fn wait(&mut self, expected: Duration) -> Result<ExitStatus> {
        let start = Instant::now();
        loop {
            if let Some(status) = self.process.try_wait()? {
                return Ok(status);
            }
            ensure!(
                start.elapsed() < expected + PATIENCE,
                self.failure("did not end")
            );
            let gap = (start.elapsed() / 10).clamp(Duration::from_millis(1), PATIENCE / 600);
            interrupt::pause(gap)?;
        }
    }

    /// Waits for it to succeed, which should take so long, and returns its standard output.
    pub fn finish(&mut self, expected: Duration) -> Result<String> {
        let status = self.wait(expected)?;
        ensure!(
            status.success(),
            self.failure(&format!("ended with {status}"))
        );
        Ok(text_of(&self.stdout))
    }

    /// Waits for a program that is sure to end, and returns the moment that it has.
    pub fn wait_exactly(&mut self) -> Result<()> {
        self.process.wait()?;
        self.finish(Duration::ZERO).map(drop)
    }

    /// Sends SIGINT, and waits for it to end.
    pub fn interrupt(&mut self) -> Result<()> {
        ensure!(!self.has_ended()?, self.failure("ended too soon"));
        self.signal(Signal::INT)?;
        self.wait(Duration::ZERO).map(drop)
    }

    fn failure(&self, what: &str) -> anyhow::Error {
        let printed = text_of(&self.stdout) + &text_of(&self.stderr);
        let lines: Vec<_> = printed.lines().map(str::trim).collect();
        let last = lines[lines.len().saturating_sub(LINES_OF_FAILURE)..].join(" | ");
        anyhow::anyhow!("{} {what}: {last}", self.name)
    }
}

impl Drop for Child {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
