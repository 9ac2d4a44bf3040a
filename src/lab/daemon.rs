//! The background process that builds a lab and holds it until it is told to end.

use std::fmt::Write as _;
use std::fs::{self, File};
use std::io::{self, Write};
use std::process::ExitStatus;
use std::sync::mpsc;
use std::thread;
use std::time::{SystemTime, UNIX_EPOCH};

use anyhow::{Context, Result};
use optiq_config::Config;
use optiq_workers::Layout;
use signal_hook::consts::{SIGCHLD, SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

use super::attach::{self, AskSwitch, Call, Wiring};
use super::directory::{CONFIG, Directory, HOSTS, Lock, SWITCH_OUTPUT};
use super::hosts;
use super::state::{Held, ID_VARIABLE, State, SwitchEnd, SwitchState};
use super::switch::{Switch, SwitchFiles};
use super::up::{Spec, SwitchSpec, already_up};

const HIGHEST_PRIORITY: i32 = -20;

enum Event {
    Signal(i32),
    Attach(Call),
}

/// Reads a [`Spec`] from standard input, and answers with one byte when the lab is up.
pub fn run_daemon(directory: &Directory, ask_switch: AskSwitch) -> Result<()> {
    let spec: Spec = serde_json::from_reader(io::stdin()).context("use `optiq lab up`")?;
    let mut signals = Signals::new([SIGCHLD, SIGHUP, SIGINT, SIGTERM])?;
    let lock = directory.lock()?.ok_or_else(|| already_up(directory))?;
    let (sender, events) = mpsc::channel();
    let built = pass_on_calls(directory, sender.clone())
        .and_then(|()| Lab::build(directory, spec, &lock, ask_switch));
    let mut lab = match built {
        Ok(lab) => lab,
        Err(error) => {
            directory.remove(lock)?;
            return Err(error);
        }
    };
    thread::spawn(move || {
        signals
            .forever()
            .try_for_each(|it| sender.send(Event::Signal(it)))
    });
    for event in events {
        let signal = match event {
            Event::Signal(signal) => signal,
            Event::Attach(call) => {
                let save = |state: &State| directory.save(state, &lock);
                let device = lab.wiring.attach(&call, &mut lab.state, save);
                call.answer(device);
                continue;
            }
        };
        let is_last = signal != SIGCHLD;
        let status = match &mut lab.switch {
            Some(switch) if is_last => Some(switch.stop()?),
            Some(switch) => switch.status()?,
            None => None,
        };
        if let Some(status) = status {
            lab.note_end(status);
            // A full disk is no reason to take the hosts away.
            let _ = directory.save(&lab.state, &lock);
        }
        if is_last {
            break;
        }
    }
    Ok(())
}

fn pass_on_calls(directory: &Directory, events: mpsc::Sender<Event>) -> Result<()> {
    let mut calls = attach::listen(directory).context("cannot make the lab's socket")?;
    thread::spawn(move || calls.try_for_each(|call| events.send(Event::Attach(call))));
    Ok(())
}

struct Lab {
    switch: Option<Switch>,
    state: State,
    wiring: Wiring,
}

impl Lab {
    fn build(
        directory: &Directory,
        spec: Spec,
        lock: &Lock,
        ask_switch: AskSwitch,
    ) -> Result<Self> {
        let text = spec.switch.as_ref().map(|switch| &switch.config);
        let config = text.map(|text| Config::parse(text, CONFIG)).transpose()?;
        let network = hosts::create(spec.hosts, spec.mtu, config.as_ref())?;
        config.iter().for_each(raise_priority);
        let now = SystemTime::now()
            .duration_since(UNIX_EPOCH)
            .unwrap_or_default();
        let state = State {
            id: format!("{}-{}", std::process::id(), now.as_nanos()),
            switch_namespace: Held::new(&network.switch)?,
            hosts: network
                .hosts
                .iter()
                .map(|host| Held::new(&host.namespace))
                .collect::<io::Result<_>>()?,
            has_ipv6: network.hosts.iter().all(|host| host.has_ipv6),
            dilation: config.as_ref().map(|it| it.fabric.dilation.to_f64()),
            host_cores: config
                .as_ref()
                .map(|it| it.runtime.host_cores.clone())
                .unwrap_or_default(),
            switch: None,
        };
        fs::write(directory.file(HOSTS), hosts_file(&state))?;
        let mut lab = Self {
            switch: None,
            state,
            wiring: Wiring::new(network, config, ask_switch),
        };
        if let Some(spec) = spec.switch {
            lab.start_switch(directory, spec)?;
        }
        directory.save(&lab.state, lock)?;

        // Whoever reads the standard error of `lab up` waits until we let go of it.
        rustix::stdio::dup2_stderr(File::options().write(true).open("/dev/null")?)?;
        // This fails if `lab up` was interrupted, and then the lab is not wanted.
        writeln!(io::stdout())?;
        // The switch has the user's directory, for relative paths. We need not keep it busy.
        std::env::set_current_dir("/")?;
        Ok(lab)
    }

    fn start_switch(&mut self, directory: &Directory, spec: SwitchSpec) -> Result<()> {
        fs::write(directory.file(CONFIG), spec.config)?;
        let output = directory.file(SWITCH_OUTPUT);
        let files = SwitchFiles {
            config: directory.file(CONFIG),
            log: spec.log,
            summary: spec.summary,
            output: File::options()
                .read(true)
                .append(true)
                .create(true)
                .open(output)?,
        };
        let switch = Switch::start(&self.wiring.network.switch, files, |command| {
            command.env(ID_VARIABLE, &self.state.id);
        })?;
        self.state.switch = Some(SwitchState {
            pid: switch.pid(),
            control_socket: spec.control_socket,
            printed_at_start: switch.output().len(),
            end: None,
        });
        self.switch = Some(switch);
        Ok(())
    }

    fn note_end(&mut self, status: ExitStatus) {
        if let Some(switch) = &mut self.state.switch {
            switch.end = Some(SwitchEnd {
                clean: status.success(),
                status: status.to_string(),
            });
        }
    }
}

/// When the hosts' cores are full, Linux starts new programs on the switch's, unless that looks
/// busier still. The switch inherits this priority, which only root may have.
fn raise_priority(config: &Config) {
    let hosts = &config.runtime.host_cores;
    if Layout::new(config, &Layout::allowed_cores()).spare_cores(hosts) == *hosts {
        let _ = rustix::process::setpriority_process(None, HIGHEST_PRIORITY);
        // Where processes are grouped by session only this one counts, and the session is ours.
        let _ = fs::write("/proc/self/autogroup", HIGHEST_PRIORITY.to_string());
    }
}

/// The `/etc/hosts` of the lab's programs: the lab's names, then the machine's own.
fn hosts_file(state: &State) -> String {
    let mut text = String::new();
    for (_, name, addresses) in state.named_hosts() {
        let _ = writeln!(text, "{} {name}", addresses.ipv4);
        if state.has_ipv6 {
            let _ = writeln!(text, "{} {name}", addresses.ipv6);
        }
    }
    text + &fs::read_to_string("/etc/hosts").unwrap_or_default()
}
