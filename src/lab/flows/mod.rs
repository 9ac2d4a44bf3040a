//! `lab flows`: a workload over real sockets in the lab's hosts.

mod clock;
mod endpoint;
mod foresight;
mod runner;
mod sockets;
mod transfer;

use std::fs::File;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result};
use optiq_config::Config;
use optiq_config::units::Picos;
use optiq_control::Model;
use optiq_flows::Framing;
use optiq_netns::{Namespace, join_user_namespace, keep_to_cores};
use serde_json::json;

use self::clock::Clock;
use self::endpoint::Endpoint;
use self::foresight::Foresight;
use self::runner::{Faults, Runner};
use self::sockets::Sockets;
use super::directory::{CONFIG, Directory};
use super::process::Process;
use super::state::State;
use crate::failure::bad_input;
use crate::flows::{self, FlowSource, Ledger};
use crate::progress::Progress;
use crate::results::{Files, Starts, Summary};
use crate::stop::StopSignals;

pub struct FlowRequest {
    pub source: FlowSource,
    pub transport: String,
    pub bulk_above_bytes: u64,
    pub patience: Picos,
    pub log: Option<PathBuf>,
    pub summary: Option<PathBuf>,
}

pub struct FlowOutcome {
    pub summary: Summary,
    pub took_stdout: bool,
    /// What cut the run short. Its files are whole all the same.
    pub failure: Option<anyhow::Error>,
}

/// A lab that is up, with a switch of its own.
pub struct LiveLab {
    pub config: Config,
    pub config_path: PathBuf,
    pub control_socket: PathBuf,
    daemon: Process,
    state: State,
}

impl LiveLab {
    pub fn find(directory: &Directory) -> Result<Self> {
        let (daemon, state) = directory.live()?;
        let why = "flows need the lab's own switch; start the lab without --no-switch";
        let switch = state.switch.as_ref().ok_or_else(|| bad_input(why))?;
        let config_path = directory.file(CONFIG);
        Ok(Self {
            config: Config::load(&config_path)?,
            config_path,
            control_socket: switch.control_socket.clone(),
            daemon,
            state,
        })
    }

    /// The process must have only one thread, which is left in a host.
    pub fn run_flows(
        &self,
        request: FlowRequest,
        switch_summary: impl Fn() -> Result<Summary>,
    ) -> Result<FlowOutcome> {
        let inputs = request
            .source
            .path()
            .into_iter()
            .chain([&*self.config_path]);
        let mut files = Files::new(inputs.map(Path::to_owned));
        let log = files.claim_if_given(request.log.as_deref())?;
        let json = files.claim_if_given(request.summary.as_deref())?;
        let workload = request.source.open(&self.config)?;
        let store = workload.store(&self.config)?;
        let (model, before) = (Model::new(&self.config)?, switch_summary()?);
        let hosts =
            (self.enter()).context("cannot enter the hosts (be the user that ran `lab up`)")?;
        let framing = Framing::new(hosts[0].device(self.state.hosts[0].device()).link()?.mtu);
        let endpoint = |(host, namespace)| Endpoint::new(host, namespace, &request.transport);
        let endpoints = (0..).zip(hosts).map(endpoint).collect::<Result<_>>()?;
        transfer::prepare();

        let signals = StopSignals::catch()?;
        files.begin()?;
        let log = log.map(|log| files.open(log)).transpose()?;
        let frame_zero = Duration::from_nanos(before.started_monotonic_ns.unwrap_or(0));
        let switch_clock = Clock::new(frame_zero, self.config.fabric.dilation.to_f64());
        let period_ns = flows::period_ns(&self.config, &model);
        let mut runner = Runner {
            ledger: Ledger::new(&store, model.timing, framing, log)?,
            foresight: Foresight::new(&store, self.config.fabric.line_rate.0, period_ns)?,
            sockets: Sockets::new(endpoints)?,
            signals,
            progress: Progress::new(store.count() as usize, "flows"),
            clock: switch_clock,
            patience_ns: request.patience.nanos(),
            tolerance_ns: before
                .verdict
                .as_ref()
                .map_or(0, |verdict| verdict.tolerance_ns),
            bulk: (model.network.and_then(|network| network.bulk_dscp))
                .map(|dscp| (request.bulk_above_bytes, dscp)),
            faults: Faults::default(),
            next_tick: clock::monotonic(),
        };
        let outcome = runner.prepare().and_then(|()| {
            runner.clock = switch_clock.starting_with_period(period_ns);
            runner.run()
        });
        runner.abandon()?;
        drop((runner.sockets, runner.progress));

        let mut flows = runner.ledger.close(&request.transport)?;
        flows.sizes = workload.sizes();
        flows.starts = Some(Starts {
            origin_ns: switch_clock.modelled_ns(runner.clock.instant(0)),
            lateness_ns: runner.faults.lateness_ns.percentiles(|ns| ns),
            late: runner.faults.late,
            tolerance_ns: runner.tolerance_ns,
        });
        let (mut summary, switch_failure) = match switch_summary() {
            Ok(summary) => (summary, None),
            Err(error) => (
                Summary {
                    verdict: None,
                    faithful: None,
                    ..before
                },
                Some(error),
            ),
        };
        summary.add_flows(flows);
        summary.warnings.extend(runner.faults.first_failure);
        let flags = json!({"transport": request.transport, "bulk_above": request.bulk_above_bytes});
        summary.workload = Some(workload.to_json(flags));
        if let (Some(json), None) = (json, &switch_failure) {
            files.write(json, &summary.to_json())?;
        }
        let took_stdout = files.takes_stdout();
        files.keep();
        Ok(FlowOutcome {
            summary,
            took_stdout,
            failure: outcome.err().or(switch_failure),
        })
    }

    /// Gets the right to the hosts' namespaces, and moves to their cores.
    fn enter(&self) -> Result<Vec<Namespace>> {
        let users = File::open(self.daemon.entry("ns/user"))?;
        let hosts = self.state.hosts.iter().map(|held| held.open(&self.daemon));
        let hosts = hosts.collect::<Result<_>>()?;
        join_user_namespace(&users)?;
        keep_to_cores(&self.state.host_cores)?;
        Ok(hosts)
    }
}
