//! `optiq run` as a child process in the switch's namespace.

use std::fs::File;
use std::io::{self, BufRead, BufReader};
use std::os::unix::fs::FileExt;
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::thread;

use anyhow::{Context, Result, anyhow};
use optiq_netns::{ChildSetup, Namespace};
use rustix::process::{Pid, Signal, kill_process};

use crate::failure::bad_input;
use crate::program::Invocation;

pub struct SwitchFiles {
    pub config: PathBuf,
    pub log: Option<PathBuf>,
    pub summary: Option<PathBuf>,
    /// Gets what the switch prints. It must be open for reading too.
    pub output: File,
}

/// A switch that was ready. It stops when dropped, and when the thread that started it dies.
pub struct Switch {
    child: Child,
    output: File,
    copier: Option<thread::JoinHandle<io::Result<u64>>>,
}

impl Switch {
    pub fn start(
        namespace: &Namespace,
        files: SwitchFiles,
        prepare: impl FnOnce(&mut Command),
    ) -> Result<Self> {
        let program = Invocation::current()?;
        let mut command = namespace.command(program.executable);
        command.args(program.leading).arg("run").arg(&files.config);
        for (flag, path) in [("--log", &files.log), ("--summary", &files.summary)] {
            if let Some(path) = path {
                command.arg(flag).arg(path);
            }
        }
        command
            .stdin(Stdio::null())
            .stdout(Stdio::piped())
            .stderr(files.output.try_clone()?);
        prepare(command.ends_with_parent(Signal::TERM));
        let mut child = command.spawn().context("cannot start the switch")?;
        let mut stdout = BufReader::new(child.stdout.take().context("the switch has no output")?);
        let mut switch = Self {
            child,
            output: files.output,
            copier: None,
        };
        if !(&mut stdout)
            .lines()
            .map_while(Result::ok)
            .any(|line| line.contains("ready"))
        {
            let status = switch.child.wait()?;
            return Err(switch.failure("did not start", status));
        }
        let mut output = switch.output.try_clone()?;
        switch.copier = Some(thread::spawn(move || io::copy(&mut stdout, &mut output)));
        Ok(switch)
    }

    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    /// How it ended, if it has.
    pub fn status(&mut self) -> io::Result<Option<ExitStatus>> {
        self.child.try_wait()
    }

    /// Lets it drain and write its files.
    pub fn stop(&mut self) -> io::Result<ExitStatus> {
        // Until it is waited for, a child keeps its number.
        if self.status()?.is_none() {
            for signal in [Signal::TERM, Signal::CONT] {
                kill_process(Pid::from_child(&self.child), signal)?;
            }
        }
        let status = self.child.wait()?;
        let _ = self.copier.take().map(thread::JoinHandle::join);
        Ok(status)
    }

    /// All that it has printed, but for the line that said it was ready.
    pub fn output(&self) -> Vec<u8> {
        let mut bytes = vec![
            0;
            self.output
                .metadata()
                .map_or(0, |facts| facts.len() as usize)
        ];
        let _ = self.output.read_exact_at(&mut bytes, 0);
        bytes
    }

    /// An error with the switch's own words and exit code.
    pub fn failure(&self, what: &str, status: ExitStatus) -> anyhow::Error {
        let output = self.output();
        let message = format!(
            "the switch {what} ({status}):\n{}",
            String::from_utf8_lossy(&output).trim_end()
        );
        if status.code() == Some(2) {
            bad_input(message)
        } else {
            anyhow!(message)
        }
    }
}

impl Drop for Switch {
    fn drop(&mut self) {
        let _ = self.stop();
    }
}
