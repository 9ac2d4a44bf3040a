//! `lab exec`: this process enters a host and becomes the user's program.

use std::env;
use std::ffi::{OsStr, OsString};
use std::fs::File;
use std::io::{self, Write};
use std::os::unix::process::CommandExt;
use std::process::{Command, ExitCode};

use anyhow::{Context, Result};
use optiq_config::text::quote;
use optiq_netns::{host_name, join_user_namespace, keep_to_cores, take_hostname, unshare_mounts};
use rustix::fs::{StatVfsMountFlags, statvfs};
use rustix::mount::{MountFlags, MountPropagationFlags, mount, mount_bind, mount_change};

use super::dilated;
use super::directory::{Directory, HOSTS};
use super::state::{ID_VARIABLE, SWITCH};
use crate::failure::bad_input;

/// These libraries see that their peers are on one machine, and would go round the switch.
const THROUGH_THE_NETWORK: [(&str, &str); 9] = [
    ("UCX_TLS", "tcp,self"),
    // With it, MPICH 4.0 often hangs at its end on a network that has delay.
    ("UCX_TCP_PUT_ENABLE", "n"),
    ("FI_PROVIDER", "tcp"),
    ("MPIR_CVAR_NOLOCAL", "1"),
    ("I_MPI_FABRICS", "ofi"),
    ("OMPI_MCA_btl", "tcp,self"),
    ("NCCL_SHM_DISABLE", "1"),
    ("NCCL_P2P_DISABLE", "1"),
    ("NCCL_NET", "Socket"),
];

/// Returns only if the program could not be started.
pub fn exec(
    directory: &Directory,
    host: &str,
    is_dilated: bool,
    program: &OsStr,
    arguments: &[OsString],
) -> Result<ExitCode> {
    let (daemon, state) = directory.live()?;
    let Some(held) = state.find(host) else {
        let last = host_name(state.hosts.len() as u8 - 1);
        let (lab, host) = (&directory.name, quote(host));
        return Err(bad_input(format!(
            "lab {lab} has no host {host}; choose from h0 to {last}, or {SWITCH}"
        )));
    };
    let mut command = Command::new(program);
    if is_dilated {
        let why = "--dilated needs the lab's own switch; start the lab without --no-switch";
        let dilation = state.dilation.ok_or_else(|| bad_input(why))?;
        if dilation > 1.0 {
            dilated::slow_down(&mut command, dilation)?;
        }
    }
    let enter = || -> Result<()> {
        let users = File::open(daemon.entry("ns/user"))?;
        let network = held.open(&daemon)?;
        join_user_namespace(&users)?;
        Ok(network.enter()?)
    };
    enter().with_context(|| format!("cannot enter {host} (be the user that ran `lab up`)"))?;
    if let Err(error) = show_the_lab(directory) {
        tracing::warn!(
            "the hosts' names or /sys/class/net may not work here: cannot mount: {error}"
        );
    }

    if host != SWITCH {
        keep_to_cores(&state.host_cores)?;
        if let Err(error) = take_hostname(host) {
            tracing::warn!("{host} has this machine's hostname: {error}");
        }
        command.envs(
            THROUGH_THE_NETWORK
                .into_iter()
                .chain([("GLOO_SOCKET_IFNAME", held.device())])
                .filter(|(name, _)| env::var_os(name).is_none()),
        );
    }
    command
        .args(arguments)
        .env(ID_VARIABLE, &state.id)
        .env("OPTIQ_HOST", host);
    directory.announce_to(&mut command);
    let error = command.exec();
    let program = quote(&program.to_string_lossy());
    let _ = writeln!(
        io::stderr(),
        "error: cannot run {program}: {error}; hosts use this machine's programs and PATH"
    );
    // The codes of a shell, so that a script can tell them from the program's own.
    Ok(ExitCode::from(if error.kind() == io::ErrorKind::NotFound {
        127
    } else {
        126
    }))
}

/// Gives this process alone the lab's host names, and a `/sys` that lists its host's devices.
fn show_the_lab(directory: &Directory) -> io::Result<()> {
    unshare_mounts()?;
    // Nothing may be mounted before this, or it would show outside too.
    mount_change(
        "/",
        MountPropagationFlags::DOWNSTREAM | MountPropagationFlags::REC,
    )?;
    let names = mount_bind(directory.file(HOSTS), "/etc/hosts");
    // A user namespace may mount it only as strictly as it already is.
    let mut flags = MountFlags::NOSUID | MountFlags::NODEV | MountFlags::NOEXEC;
    flags.set(
        MountFlags::RDONLY,
        statvfs("/sys")?.f_flag.contains(StatVfsMountFlags::RDONLY),
    );
    Ok(mount("sysfs", "/sys", "sysfs", flags, None).and(names)?)
}
