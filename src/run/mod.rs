//! The life of a live switch: start, serve, drain, and write the results.

mod control_server;
mod drain;
mod fidelity;
mod log_writer;
mod process;
mod remote;
mod serve;
mod session;

use std::path::Path;

use anyhow::{Context, anyhow};
use optiq_ports::{self as ports, Opened};
use optiq_workers::{Switch, Workers};

use self::log_writer::LogWriter;
use self::process::Notifier;
pub use self::process::drop_all_privileges;
pub use self::remote::Remote;
use self::serve::Manager;
use self::session::Session;
use crate::failure::bad_input;
use crate::host;
use crate::management::ControlSocket;
use crate::metrics::Listener;
use crate::results::{LogFormat, OutputFile, Summary};
use crate::setup::Setup;
use crate::stop::StopSignals;

pub struct Options<'a> {
    pub config_path: Option<&'a Path>,
    pub log: Option<&'a Path>,
    pub summary: Option<&'a Path>,
    /// Whether to catch the signals that stop a process, notify systemd and drop privileges.
    pub owns_process: bool,
}

/// A switch that forwards. The thread that started it is its management thread.
pub struct Started {
    /// Like `4 ports, greedy on 1 thread`.
    pub description: String,
    session: Session,
    manager: Manager,
    notifier: Notifier,
    summary_file: Option<OutputFile>,
}

impl Started {
    pub fn new(setup: Setup, options: Options) -> anyhow::Result<Self> {
        let mut used = Vec::from_iter(options.config_path);
        let mut claim = |path| {
            let claimed = OutputFile::claim(path, &used);
            used.push(path);
            claimed
        };
        let mut log = options.log.map(&mut claim).transpose()?;
        let summary_file = options.summary.map(&mut claim).transpose()?;

        setup.layout.check_cores(&setup.allowed_cores)?;
        host::check_memory(&setup)?;
        for caveat in setup.caveats() {
            tracing::warn!("{caveat}");
        }
        let signals = options.owns_process.then(StopSignals::catch);
        let signals = signals.transpose().context("cannot catch signals")?;
        let runtime = &setup.config.runtime;
        let metrics = runtime.metrics.map(Listener::bind).transpose()?;
        let opened = open_ports(&setup)?;
        let socket = ControlSocket::for_switch(runtime)?;
        let mut notifier = Notifier::default();
        if options.owns_process {
            notifier = Notifier::connect();
            process::drop_privileges(
                opened.devices.capabilities_needed(),
                socket.as_ref().map(ControlSocket::path),
            );
        }

        let description = describe(&setup);
        let session = start_threads(setup, opened, log.as_mut())?;
        Ok(Self {
            description,
            manager: Manager::new(&session, signals, socket, metrics)?,
            session,
            notifier,
            summary_file,
        })
    }

    pub fn remote(&self) -> Remote {
        self.manager.remote.clone()
    }

    /// Returns once the switch has stopped and its files are complete. Even one that failed has a
    /// summary.
    pub fn serve(mut self) -> (Summary, anyhow::Result<()>) {
        self.notifier.tell("READY=1");
        self.manager.serve(&mut self.session, &self.notifier);
        let (summary, failure) = self.session.finish();
        let written = self
            .summary_file
            .map_or(Ok(()), |mut file| file.write(summary.to_json().as_bytes()));
        (
            summary,
            failure.map_or(written, |failure| Err(anyhow!(failure))),
        )
    }
}

pub fn open_ports(setup: &Setup) -> anyhow::Result<Opened> {
    let opened = ports::open(&setup.specs, &setup.port_options());
    if opened.is_err() {
        for fault in host::nic_faults(setup) {
            tracing::warn!("{fault}");
        }
    }
    let opened = match opened {
        Err(error) if error.is_bad_input() => return Err(bad_input(error)),
        opened => opened?,
    };
    for (index, spec) in setup.specs.iter().enumerate() {
        let status = opened.devices.status(index);
        tracing::info!(
            "port {:?} on {}: {}: {}",
            spec.name,
            spec.device,
            status.driver,
            status.detail
        );
    }
    Ok(opened)
}

fn start_threads(
    setup: Setup,
    opened: Opened,
    log: Option<&mut OutputFile>,
) -> anyhow::Result<Session> {
    let Setup {
        config,
        model,
        layout,
        allowed_cores,
        ..
    } = setup;
    let mut workers = Workers::new(&config, &model, &layout, opened.ports, log.is_some());
    let log = log.zip(workers.log.take());
    let switch = Switch::start(&config, &layout, workers)?;
    // On a worker's core this thread only makes packets a little later.
    let _ = optiq_netns::keep_to_cores(&layout.spare_cores(&allowed_cores));
    let log = log
        .map(|(file, reader)| LogWriter::start(file, reader, LogFormat::new(&model)))
        .transpose()?;
    Ok(Session::new(config, model, switch, opened.devices, log))
}

fn describe(setup: &Setup) -> String {
    let (ports, own) = (setup.model.ports, setup.model.own_scheduler());
    let scheduler = own.map_or(&setup.config.fabric.scheduler, |own| &own.name);
    let threads = setup.layout.threads.len();
    let plural = if threads == 1 { "" } else { "s" };
    format!("{ports} ports, {scheduler} on {threads} thread{plural}")
}
