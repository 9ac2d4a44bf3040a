//! `lab status`: what a lab has, for people and for scripts.

use std::io::{self, Write};
use std::process::ExitCode;

use anyhow::{Result, bail};
use optiq_config::text::quote;
use optiq_netns::port_name;
use serde_json::{Value, json};

use super::directory::{DEFAULT_NAME, Directory, NAME_VARIABLE, SWITCH_OUTPUT};
use super::process::Process;
use super::state::{State, SwitchState};

/// Fails if the lab is not up, or if its switch has ended.
pub fn status(directory: &Directory, json: bool) -> Result<ExitCode> {
    let (daemon, state) = directory.live()?;
    let mut out = io::stdout().lock();
    if json {
        writeln!(out, "{}", to_json(directory, &state, daemon.pid()))?;
    } else {
        write_text(&mut out, directory, &state)?;
    }
    if let Some(SwitchState { end: Some(end), .. }) = &state.switch {
        let (output, down) = (directory.file(SWITCH_OUTPUT), directory.command("down"));
        bail!(
            "the switch has ended ({}); see {}, then `{down}`",
            end.status,
            output.display()
        );
    }
    Ok(ExitCode::SUCCESS)
}

fn to_json(directory: &Directory, state: &State, daemon: u32) -> Value {
    let hosts = state.named_hosts().map(|(index, name, addresses)| {
        let held = &state.hosts[usize::from(index)];
        json!({
            "name": name,
            "port": index,
            "device": held.device(),
            "switch_device": port_name(index),
            "mac": mac_text(addresses.mac),
            "ipv4": addresses.ipv4,
            "ipv6": state.has_ipv6.then_some(addresses.ipv6),
            "attached": held.attached.as_ref().map(|it| &it.target),
        })
    });
    let switch = state.switch.as_ref().map(|switch| {
        json!({
            "running": switch.end.is_none(),
            "pid": switch.end.is_none().then_some(switch.pid),
            "control_socket": switch.control_socket.to_string_lossy(),
        })
    });
    json!({
        "name": directory.name,
        "directory": directory.path().to_string_lossy(),
        "pid": daemon,
        "hosts": hosts.collect::<Value>(),
        "host_cores": state.host_cores,
        "dilation": state.dilation.map(whole_if_possible),
        "switch": switch,
    })
}

fn whole_if_possible(number: f64) -> Value {
    match number.fract() {
        0.0 => (number as u64).into(),
        _ => number.into(),
    }
}

fn write_text(out: &mut impl Write, directory: &Directory, state: &State) -> io::Result<()> {
    let switch = match &state.switch {
        None => "no switch".to_owned(),
        Some(SwitchState { end: Some(_), .. }) => "a switch that has ended".to_owned(),
        Some(SwitchState { pid, .. }) => format!("a switch (pid {pid})"),
    };
    writeln!(
        out,
        "Lab {} is up, with {} hosts and {switch}.",
        directory.name,
        state.hosts.len()
    )?;
    let dilation = state.dilation.filter(|&dilation| dilation > 1.0);
    if let Some(dilation) = dilation {
        writeln!(out, "It runs {dilation} times slower than the clock.")?;
    }
    writeln!(out, "Its files are in {}.\n", directory.path().display())?;
    let mut row = |[host, ipv4, ipv6, mac, port]: [&str; 5]| {
        writeln!(out, "  {host:<6}{ipv4:<14}{ipv6:<17}{mac:<20}{port}")
    };
    row(["host", "IPv4", "IPv6", "MAC", "switch device"])?;
    for (index, name, addresses) in state.named_hosts() {
        let ipv6 = if state.has_ipv6 {
            addresses.ipv6.to_string()
        } else {
            "none".to_owned()
        };
        row([
            &name,
            &addresses.ipv4.to_string(),
            &ipv6,
            &mac_text(addresses.mac),
            &port_name(index),
        ])?;
    }
    write_attached(out, state)?;
    let exec = directory.command("exec");
    writeln!(out, "\nTry:")?;
    if state.switch.is_none() {
        writeln!(out, "  {exec} switch -- optiq run CONFIG")?;
    }
    let dilated = dilation.map_or("", |_| " --dilated");
    writeln!(out, "  {exec}{dilated} h0 -- ping -c 3 h1")?;
    match directory.name.as_str() {
        _ if state.switch.is_none() => {}
        DEFAULT_NAME => writeln!(out, "  optiq stats")?,
        name => writeln!(out, "  {NAME_VARIABLE}={name} optiq stats")?,
    }
    writeln!(out, "  {}", directory.command("down"))
}

fn write_attached(out: &mut impl Write, state: &State) -> io::Result<()> {
    let mut gap = "\n";
    for ((_, name, _), held) in state.named_hosts().zip(&state.hosts) {
        let Some(attached) = &held.attached else {
            continue;
        };
        let (target, device) = (quote(&attached.target), &attached.device);
        write!(
            out,
            "{}{name} is {target}, on its {device}.",
            std::mem::take(&mut gap)
        )?;
        if !Process::all()?.any(|it| it.network() == Some(held.inode) && !state.owns(&it)) {
            write!(
                out,
                " Nothing of its own runs there; after a restart, attach it again."
            )?;
        }
        writeln!(out)?;
    }
    Ok(())
}

fn mac_text(mac: [u8; 6]) -> String {
    mac.map(|byte| format!("{byte:02x}")).join(":")
}
