use std::path::{Path, PathBuf};
use std::thread::{self, JoinHandle};
use std::{fmt, panic};

use anyhow::{Context, anyhow};

use super::{Error, Settings, Summary};
use crate::run::{self, Options, Remote, Started};
use crate::setup::Setup;
use crate::stop::Stop;

/// A live switch on threads of its own, as by `optiq run`. Dropping it stops it at once.
///
/// It displays as the `ready` line describes it: `4 ports, greedy on 1 thread`.
///
/// ```no_run
/// let settings = optiq::Settings::load("switch.toml")?;
/// let switch = optiq::Switch::builder(&settings).log("log.csv").start()?;
/// println!("{} packets so far", switch.summary()?.sent());
/// println!("{}", switch.stop()?);
/// # Ok::<(), optiq::Error>(())
/// ```
#[must_use = "a switch stops when it is dropped"]
pub struct Switch {
    description: String,
    remote: Remote,
    /// Taken when it is joined.
    management: Option<JoinHandle<anyhow::Result<Summary>>>,
}

/// The options of a [`Switch`] that has not started.
#[derive(Clone, Debug)]
#[must_use = "a switch does nothing until it is started"]
pub struct SwitchBuilder {
    settings: Settings,
    log: Option<PathBuf>,
    owns_process: bool,
}

impl SwitchBuilder {
    /// Writes a CSV row for each packet to this file.
    pub fn log(mut self, path: impl AsRef<Path>) -> Self {
        self.log = Some(path.as_ref().to_owned());
        self
    }

    /// For a program that does nothing but run this switch. As with `optiq run`, SIGINT, SIGTERM
    /// and SIGHUP then stop the switch, systemd is told when it is ready, and the calling thread
    /// and the switch's give up the capabilities that they no longer need. None of it is undone.
    pub fn take_over_process(mut self) -> Self {
        self.owns_process = true;
        self
    }

    /// Opens the ports, in the calling thread's network namespace, and returns once they forward.
    pub fn start(self) -> Result<Switch, Error> {
        let owns_process = self.owns_process;
        let (report, started) = crossbeam_channel::bounded(1);
        let thread = thread::Builder::new()
            .name("optiq-manage".into())
            .spawn(move || self.run(|description, remote| drop(report.send((description, remote)))))
            .context("cannot start a thread")
            .map_err(Error)?;
        let Ok((description, remote)) = started.recv() else {
            return Err(join(thread).expect_err("a switch that ran has said so"));
        };
        if owns_process {
            run::drop_all_privileges();
        }
        Ok(Switch {
            description,
            remote,
            management: Some(thread),
        })
    }

    fn run(self, on_ready: impl FnOnce(String, Remote)) -> anyhow::Result<Summary> {
        let options = Options {
            config_path: self.settings.path.as_deref(),
            log: self.log.as_deref(),
            summary: None,
            owns_process: self.owns_process,
        };
        let setup = Setup::new(self.settings.config, self.settings.model)?;
        let started = Started::new(setup, options)?;
        on_ready(started.description.clone(), started.remote());
        let (summary, outcome) = started.serve();
        outcome.map(|()| Summary(summary))
    }
}

impl Switch {
    /// The settings must name a device for each port.
    pub fn builder(settings: &Settings) -> SwitchBuilder {
        SwitchBuilder {
            settings: settings.clone(),
            log: None,
            owns_process: false,
        }
    }

    /// The summary so far. It fails once the switch has stopped on a fault or a signal, and
    /// [`Self::stop`] then has the outcome.
    pub fn summary(&self) -> Result<Summary, Error> {
        let stopped = || Error(anyhow!("the switch has stopped; `stop` has its outcome"));
        Ok(Summary(self.remote.read().ok_or_else(stopped)?.0))
    }

    /// Stops receiving, lets the packets inside leave on time, and closes the ports. It fails if
    /// a fault had stopped the switch, or if the log is not whole.
    pub fn stop(self) -> Result<Summary, Error> {
        self.remote.stop(Stop::Drain);
        self.wait()
    }

    /// As [`Self::stop`], but waits for a fault to stop the switch, or for a signal after
    /// [`SwitchBuilder::take_over_process`].
    pub fn wait(mut self) -> Result<Summary, Error> {
        join(self.management.take().expect("it is joined only once"))
    }
}

fn join(thread: JoinHandle<anyhow::Result<Summary>>) -> Result<Summary, Error> {
    let outcome = thread.join();
    outcome
        .unwrap_or_else(|payload| panic::resume_unwind(payload))
        .map_err(Error)
}

impl Drop for Switch {
    fn drop(&mut self) {
        if let Some(thread) = self.management.take() {
            self.remote.stop(Stop::Now);
            // Whoever wants the outcome calls `stop`.
            let _ = thread.join();
        }
    }
}

impl fmt::Display for Switch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.description)
    }
}

impl fmt::Debug for Switch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Switch").field(&self.description).finish()
    }
}
