//! `lab attach`: makes a network namespace of the user's own one of the lab's hosts.
//!
//! The daemon does the work, and then holds that namespace in place of the host's. So the other
//! commands find it as they find any host, also after its container has stopped.

mod socket;
mod target;
mod wiring;

use std::io::{self, Write};

use anyhow::{Result, bail};
use optiq_config::text::quote;
use optiq_netns::{Addresses, Namespace, host_name};

pub use self::socket::{Call, listen};
pub use self::wiring::{AskSwitch, Wiring};
use super::directory::Directory;
use super::process::Process;
use super::state::State;
use crate::failure::bad_input;

pub fn attach(directory: &Directory, host: &str, target: &str) -> Result<()> {
    let (daemon, state) = directory.live()?;
    let Some((index, ..)) = state.named_hosts().find(|(_, name, _)| name == host) else {
        let last = host_name(state.hosts.len() as u8 - 1);
        let (lab, host) = (&directory.name, quote(host));
        return Err(bad_input(format!(
            "lab {lab} has no host {host}; choose from h0 to {last}"
        )));
    };
    let namespace = target::open(target)?;
    let (inode, held) = (namespace.inode()?, &state.hosts[usize::from(index)]);
    if inode != held.inode {
        check_free(&state, &daemon, inode, target)?;
        let is_lodger = |it: &Process| it.network() == Some(held.inode) && state.owns(it);
        if let Some(program) = Process::all()?.find(is_lodger) {
            bail!("{program} runs in {host}, and would lose its network; end it first");
        }
    } else if held.attached.is_none() {
        return Err(bad_input(format!(
            "{} is in {host} already; there is nothing to attach",
            quote(target)
        )));
    }
    let device = socket::call(directory, index, target, &namespace)?;
    let (target, address) = (quote(target), Addresses::of_host(index).ipv4);
    Ok(writeln!(
        io::stdout(),
        "{target} is now {host}, with {address} on its {device}."
    )?)
}

/// Refuses the machine's own network, and those that the lab has in use.
fn check_free(state: &State, daemon: &Process, inode: u64, target: &str) -> Result<()> {
    let target = quote(target);
    let of_process = |pid| Namespace::open(format!("/proc/{pid}/ns/net"))?.inode();
    // Who may not see pid 1's has no rights over it either.
    let machine = [
        of_process("self").ok(),
        of_process("1").ok(),
        daemon.network(),
    ];
    let mut hosts = state.named_hosts().zip(&state.hosts);
    let why = if machine.contains(&Some(inode)) {
        format!(
            "{target} is on this machine's own network, which a lab never changes; give it one of \
             its own, with a container's `--network none` or with `unshare --net`"
        )
    } else if let Some(((_, host, _), _)) = hosts.find(|(_, held)| held.inode == inode) {
        format!("{target} is {host} already, and can be only one host; use it as {host}")
    } else if state.switch_namespace.inode == inode {
        format!("{target} is in the switch's namespace; give it its own with `unshare --net`")
    } else {
        return Ok(());
    };
    Err(bad_input(why))
}
