//! `lab up`: checks what is asked for, and hands it to a new daemon.

use std::env;
use std::io::{self, Read, Write};
use std::path::{self, PathBuf};
use std::process::{Command, ExitCode, Stdio};

use anyhow::{Context, Result, bail};
use optiq_config::Config;
use optiq_netns::ChildSetup;
use serde::{Deserialize, Serialize};

use super::directory::{CONTROL_SOCKET, Directory, SWITCH_OUTPUT};
use super::{Settings, acquire_privileges, down, status};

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

impl Spec {
    pub fn without_switch(settings: &Settings, mtu: u32) -> Self {
        Self {
            hosts: settings.hosts_without_switch(),
            mtu,
            switch: None,
        }
    }

    pub fn with_switch(
        directory: &Directory,
        settings: &Settings,
        mtu: u32,
        log: Option<PathBuf>,
        summary: Option<PathBuf>,
    ) -> Result<Self> {
        let (hosts, config) = settings.resolve(&directory.file(CONTROL_SOCKET))?;
        let switch = SwitchSpec {
            config: Config::json_to_toml(&config.to_json()).map_err(anyhow::Error::msg)?,
            control_socket: config.runtime.control_socket.unwrap_or_default(),
            log: log.map(path::absolute).transpose()?,
            summary: summary.map(path::absolute).transpose()?,
        };
        Ok(Self {
            hosts,
            mtu,
            switch: Some(switch),
        })
    }
}

pub fn up(directory: &Directory, spec: &Spec, json: bool) -> Result<ExitCode> {
    if directory.daemon()?.is_some() {
        return Err(already_up(directory));
    }
    if directory.exists() {
        down::clear_remains(directory)?;
    }
    acquire_privileges()?;

    let spec = serde_json::to_vec(spec)?;
    let mut command = Command::new(env::current_exe()?);
    command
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
