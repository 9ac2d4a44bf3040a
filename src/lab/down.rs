//! `lab down`: ends what runs in a lab and removes its files, also after a crash.

use std::fs;
use std::io::{self, Write};
use std::time::{Duration, Instant};

use anyhow::{Result, bail, ensure};
use rustix::process::getpid;

use super::directory::{Directory, SWITCH_OUTPUT};
use super::process::Process;
use super::state::{ID_VARIABLE, State, SwitchState};

/// From SIGTERM to SIGKILL, for the user's programs.
const PROGRAM_GRACE: Duration = Duration::from_secs(3);
/// The same for the switch, which drains and writes its files.
const SWITCH_GRACE: Duration = Duration::from_secs(30);

pub fn down(directory: &Directory) -> Result<()> {
    let name = &directory.name;
    if !directory.exists() {
        return Ok(writeln!(io::stdout(), "Lab {name} is not up.")?);
    }
    if let Some(daemon) = directory.daemon()? {
        stop(directory, &daemon)?;
    }
    let switch = clear_remains(directory)?;
    if let Some(SwitchState { end: Some(end), .. }) = switch {
        ensure!(
            end.clean,
            "lab {name} is down, but its switch had failed ({})",
            end.status
        );
    }
    Ok(writeln!(io::stdout(), "Lab {name} is down.")?)
}

/// Ends the user's programs first, so that the switch can drain.
fn stop(directory: &Directory, daemon: &Process) -> Result<()> {
    if let Some(state) = directory.state() {
        ensure!(
            !Process::open(getpid())?.is_some_and(|this| state.owns(&this)),
            "this would end the shell that it runs in; leave the lab first"
        );
        // While we hold the namespaces too, no other can get their numbers.
        let _held = state
            .namespaces()
            .map(|held| held.open(daemon))
            .collect::<Result<Vec<_>>>()?;
        let switch = state.switch.as_ref().filter(|switch| switch.end.is_none());
        end_programs(&state, |process| {
            Some(process.pid()) != switch.map(|switch| switch.pid)
        })?;
    }
    daemon.terminate();
    daemon.end_by(Instant::now() + SWITCH_GRACE);
    Ok(())
}

/// Removes a lab that has no daemon, and shows the last words of its switch.
pub fn clear_remains(directory: &Directory) -> Result<Option<SwitchState>> {
    let Some(lock) = directory.lock()? else {
        bail!(
            "another command is working on lab {}; try again",
            directory.name
        );
    };
    let state = directory.state();
    if let Some(state) = &state {
        // The namespaces' numbers may be other namespaces' by now, so ask for our mark as well.
        end_programs(state, |process| {
            process.has_variable(ID_VARIABLE, &state.id)
        })?;
    }
    let switch = state.and_then(|state| state.switch);
    if let Some(switch) = &switch {
        let output = fs::read(directory.file(SWITCH_OUTPUT)).unwrap_or_default();
        let _ = io::stderr().write_all(output.get(switch.printed_at_start..).unwrap_or_default());
    }
    directory.remove(lock)?;
    Ok(switch)
}

/// Ends the chosen programs of the lab, which would otherwise keep its namespaces alive.
fn end_programs(state: &State, is_chosen: impl Fn(&Process) -> bool) -> Result<()> {
    // A program may start another as it ends.
    for _ in 0..5 {
        let programs: Vec<_> = Process::all()?
            .filter(|process| state.owns(process))
            .filter(|process| process.pid() != std::process::id() && is_chosen(process))
            .collect();
        if programs.is_empty() {
            break;
        }
        for program in &programs {
            tracing::info!("ending {program}, which still runs in the lab");
            program.terminate();
        }
        let deadline = Instant::now() + PROGRAM_GRACE;
        programs.iter().for_each(|program| program.end_by(deadline));
    }
    Ok(())
}
