//! What a daemon writes down for the other lab commands.

use std::io;
use std::os::fd::{AsFd, AsRawFd};
use std::path::PathBuf;

use anyhow::{Result, ensure};
use optiq_netns::{Addresses, HOST_DEVICE, Namespace, host_name};
use serde::{Deserialize, Serialize};

use super::process::Process;

/// The name by which `lab exec` knows the switch's namespace.
pub const SWITCH: &str = "switch";

/// Holds [`State::id`] in every program that the lab starts.
pub const ID_VARIABLE: &str = "OPTIQ_LAB_ID";

#[derive(Deserialize, Serialize)]
pub struct State {
    /// Differs from that of every other lab, past or present.
    pub id: String,
    pub switch_namespace: Held,
    pub hosts: Vec<Held>,
    pub has_ipv6: bool,
    /// These two are the switch's settings, if the lab has one.
    pub dilation: Option<f64>,
    #[serde(default)]
    pub host_cores: Vec<usize>,
    pub switch: Option<SwitchState>,
}

#[derive(Deserialize, Serialize)]
pub struct SwitchState {
    pub pid: u32,
    pub control_socket: PathBuf,
    /// How many bytes it had printed when it was ready.
    pub printed_at_start: usize,
    pub end: Option<SwitchEnd>,
}

#[derive(Deserialize, Serialize)]
pub struct SwitchEnd {
    pub clean: bool,
    pub status: String,
}

/// A namespace that the daemon holds open.
#[derive(Deserialize, Serialize)]
pub struct Held {
    descriptor: i32,
    pub inode: u64,
    /// Present if the lab did not make it.
    pub attached: Option<Attached>,
}

#[derive(Deserialize, Serialize)]
pub struct Attached {
    /// As the user named it.
    pub target: String,
    pub device: String,
}

impl Held {
    pub fn new(namespace: &Namespace) -> io::Result<Self> {
        Ok(Self {
            descriptor: namespace.as_fd().as_raw_fd(),
            inode: namespace.inode()?,
            attached: None,
        })
    }

    /// The name of a host's end of its wire.
    pub fn device(&self) -> &str {
        self.attached.as_ref().map_or(HOST_DEVICE, |it| &it.device)
    }

    pub fn open(&self, daemon: &Process) -> Result<Namespace> {
        let namespace = Namespace::open(daemon.entry(&format!("fd/{}", self.descriptor)))?;
        ensure!(
            namespace.inode()? == self.inode && daemon.is_alive(),
            "the lab has just gone down"
        );
        Ok(namespace)
    }
}

impl State {
    pub fn namespaces(&self) -> impl Iterator<Item = &Held> {
        self.hosts.iter().chain([&self.switch_namespace])
    }

    /// Whether a process is one of the lab's programs. An attached host has others too.
    pub fn owns(&self, process: &Process) -> bool {
        let network = process.network();
        let held = self.namespaces().find(|held| Some(held.inode) == network);
        held.is_some_and(|it| it.attached.is_none() || process.has_variable(ID_VARIABLE, &self.id))
    }

    /// Each host's number, name and addresses.
    pub fn named_hosts(&self) -> impl Iterator<Item = (u8, String, Addresses)> {
        (0..self.hosts.len() as u8)
            .map(|index| (index, host_name(index), Addresses::of_host(index)))
    }

    pub fn find(&self, name: &str) -> Option<&Held> {
        if name == SWITCH {
            return Some(&self.switch_namespace);
        }
        let (index, ..) = self.named_hosts().find(|(_, host, _)| host == name)?;
        self.hosts.get(usize::from(index))
    }
}
