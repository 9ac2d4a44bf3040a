//! A lab that lasts for one piece of work in this process.
//!
//! Its namespaces and files have no names, and the switch dies with it. So it needs no signal
//! handler to leave nothing behind.

use std::fs::{self, File};
use std::os::fd::AsRawFd;
use std::path::PathBuf;
use std::{io, panic, thread};

use anyhow::{Context, Result};
use optiq_config::Config;
use optiq_netns::{ChildSetup, Network, keep_to_cores};
use rustix::fs::{MemfdFlags, memfd_create};
use rustix::process::Signal;
use serde_json::json;

use super::hosts;
use super::switch::{Switch, SwitchFiles};
use crate::results::Summary;

/// Runs `work` on the hosts' cores, and gives its result and the switch's summary.
pub fn run_trial<T: Send>(
    hosts: u8,
    mtu: u32,
    config: &Config,
    work: impl FnOnce(&Network) -> Result<T> + Send,
) -> Result<(T, Summary)> {
    let network = hosts::create(hosts, mtu, Some(config))?;
    let unseen = json!({"runtime": {"control_socket": false, "metrics": false}});
    let text = Config::json_to_toml(&config.patched(&unseen)?.to_json());
    let (settings, summary) = (memory_file("config")?, memory_file("summary")?);
    fs::write(path_of(&settings), text.map_err(anyhow::Error::msg)?)?;
    let files = SwitchFiles {
        config: path_of(&settings),
        log: None,
        summary: Some(path_of(&summary)),
        output: memory_file("output")?,
    };
    let mut switch = Switch::start(&network.switch, files, |command| {
        command.ends_with_parent(Signal::KILL);
    })?;

    let as_hosts = || {
        keep_to_cores(&config.runtime.host_cores)?;
        work(&network)
    };
    let result = thread::scope(|scope| join(scope.spawn(as_hosts)));
    let status = switch.stop()?;
    if !status.success() {
        return Err(switch.failure("failed", status));
    }
    let summary = serde_json::from_slice(&fs::read(path_of(&summary))?)
        .context("cannot read the switch's summary")?;
    Ok((result?, summary))
}

pub fn join<T>(thread: thread::ScopedJoinHandle<'_, T>) -> T {
    thread.join().unwrap_or_else(|e| panic::resume_unwind(e))
}

/// A file with no name, which children inherit.
fn memory_file(label: &str) -> io::Result<File> {
    Ok(memfd_create(label, MemfdFlags::empty())?.into())
}

fn path_of(file: &File) -> PathBuf {
    format!("/proc/self/fd/{}", file.as_raw_fd()).into()
}
