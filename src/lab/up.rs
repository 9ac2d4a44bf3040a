//! `lab up`: checks what is asked for, and hands it to a new daemon.

use std::io::{self, Read, Write};
use std::path::{self, PathBuf};
use std::process::{Command, ExitCode, Stdio};

use anyhow::{Context, Result, bail};
use optiq_config::Config;
use optiq_netns::ChildSetup;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::calibrate::least_dilation;
use super::directory::{CONTROL_SOCKET, Directory, SWITCH_OUTPUT};
use super::{Machine, Settings, acquire_privileges, down, status};
use crate::failure::bad_input;
use crate::program::Invocation;

/// What a daemon is to build.
#[derive(Deserialize, Serialize)]
pub struct Spec {
    pub hosts: u8,
    pub mtu: u32,
    pub switch: Option<SwitchSpec>,
}

#[derive(Deserialize, Serialize)]
pub struct SwitchSpec {
    pub config: String,
    pub control_socket: PathBuf,
    pub log: Option<PathBuf>,
    pub summary: Option<PathBuf>,
}

/// What the user asked of `lab up`.
pub struct Request {
    pub settings: Settings,
    pub has_switch: bool,
    pub finds_dilation: bool,
    pub log: Option<PathBuf>,
    pub summary: Option<PathBuf>,
}

impl Request {
    fn switch(&self, directory: &Directory, config: &Config) -> Result<SwitchSpec> {
        let own_socket = config.runtime.control_socket.clone();
        let socket = path::absolute(own_socket.unwrap_or(directory.file(CONTROL_SOCKET)))?;
        let patch = json!({"runtime": {"control_socket": socket.to_string_lossy()}});
        let settings = config.patched(&patch).map_err(bad_input)?.to_json();
        Ok(SwitchSpec {
            config: Config::json_to_toml(&settings).map_err(anyhow::Error::msg)?,
            control_socket: socket,
            log: self.log.as_ref().map(path::absolute).transpose()?,
            summary: self.summary.as_ref().map(path::absolute).transpose()?,
        })
    }

    fn complete(&self, hosts: u8, config: &Config, machine: &Machine) -> Result<Config> {
        let settings = &self.settings;
        if !self.finds_dilation {
            return settings.complete(config, machine);
        }
        let at = |dilation: u64| {
            let dilated = config.patched(&json!({"fabric": {"dilation": dilation}}))?;
            settings.complete(&dilated, machine)
        };
        at(least_dilation(hosts, settings.mtu, at)?)
    }
}

pub fn up(directory: &Directory, request: &Request, json: bool) -> Result<ExitCode> {
    let settings = &request.settings;
    let asked = request.has_switch.then(|| settings.resolve()).transpose()?;
    if directory.daemon()?.is_some() {
        return Err(already_up(directory));
    }
    if directory.exists() {
        down::clear_remains(directory)?;
    }
    let machine = Machine::inspect();
    acquire_privileges()?;

    let mut spec = Spec {
        hosts: settings.hosts_without_switch(),
        mtu: settings.mtu,
        switch: None,
    };
    if let Some((hosts, config)) = asked {
        let config = request.complete(hosts, &config, &machine)?;
        (spec.hosts, spec.switch) = (hosts, Some(request.switch(directory, &config)?));
    }
    let spec = serde_json::to_vec(&spec)?;
    let program = Invocation::current()?;
    let mut command = Command::new(program.executable);
    command
        .args(program.leading)
        .args(["lab", "keep"])
        .stdin(Stdio::piped())
        .stdout(Stdio::piped());
    directory.announce_to(command.detached());
    let mut daemon = command.spawn().context("cannot start the lab's daemon")?;
    daemon
        .stdin
        .take()
        .context("the daemon has no input")?
        .write_all(&spec)?;
    let mut answer = daemon.stdout.take().context("the daemon has no output")?;
    if answer.read_exact(&mut [0]).is_err() {
        // It has said why, on our standard error.
        let status = daemon.wait()?;
        return match status.code() {
            Some(code) => Ok(ExitCode::from(code as u8)),
            None => bail!("the lab's daemon ended before the lab was up ({status})"),
        };
    }
    let _ =
        io::stderr().write_all(&std::fs::read(directory.file(SWITCH_OUTPUT)).unwrap_or_default());
    status(directory, json)
}

pub fn already_up(directory: &Directory) -> anyhow::Error {
    let (name, down) = (&directory.name, directory.command("down"));
    anyhow::anyhow!(
        "lab {name} is already up; end it with `{down}`, or give this one another --name"
    )
}
