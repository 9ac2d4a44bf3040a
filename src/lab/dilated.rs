//! Slowing a program's own clocks by the lab's dilation, with libfaketime.

use std::collections::BTreeMap;
use std::env::{self, consts::ARCH};
use std::path::PathBuf;
use std::process::Command;

use anyhow::{Context, Result, bail};
use seccompiler::SeccompCmpArgLen::Dword;
use seccompiler::{
    BpfProgram, SeccompAction, SeccompCmpOp, SeccompCondition, SeccompFilter, SeccompRule,
};

const LIBRARY_VARIABLE: &str = "OPTIQ_LIBFAKETIME";
/// The build for programs with threads, where there are two.
const LIBRARY_NAMES: [&str; 2] = ["libfaketimeMT.so.1", "libfaketime.so.1"];
/// The requests for the time of a socket's last packet.
const SIOCGSTAMP: u64 = 0x8906;
const SIOCGSTAMPNS: u64 = 0x8907;

/// Makes this process and the command that it will become keep modelled time.
pub fn slow_down(command: &mut Command, dilation: f64) -> Result<()> {
    let mut preload = library()?.into_os_string();
    if let Some(others) = env::var_os("LD_PRELOAD") {
        preload.extend([":".as_ref(), &*others]);
    }
    command.env("LD_PRELOAD", preload);
    command.env("FAKETIME", format!("+0 x{:.15}", 1.0 / dilation));
    withhold_packet_stamps().context("cannot keep the kernel's undilated stamps from the program")
}

fn library() -> Result<PathBuf> {
    if let Some(path) = env::var_os(LIBRARY_VARIABLE).map(PathBuf::from) {
        let why = || {
            format!(
                "{LIBRARY_VARIABLE} names {}; give libfaketime.so.1",
                path.display()
            )
        };
        return path.canonicalize().with_context(why);
    }
    let multiarch = format!("/usr/lib/{ARCH}-linux-gnu");
    for folder in [&multiarch, "/usr/lib64", "/usr/lib", "/usr/local/lib"] {
        for subfolder in ["faketime", "libfaketime", ""] {
            let paths = LIBRARY_NAMES.map(|name| PathBuf::from_iter([folder, subfolder, name]));
            if let Some(path) = paths.into_iter().find(|path| path.is_file()) {
                return Ok(path);
            }
        }
    }
    bail!(
        "--dilated needs libfaketime; install it (`sudo apt install libfaketime`), or give its path \
         in {LIBRARY_VARIABLE}"
    )
}

/// libfaketime leaves packets' stamps as they are, and ping would subtract a slowed time from one.
/// Without them it reads its own clock.
fn withhold_packet_stamps() -> Result<()> {
    let equals = |argument, value| SeccompCondition::new(argument, Dword, SeccompCmpOp::Eq, value);
    let option = |name: i32| {
        SeccompRule::new(vec![
            equals(1, libc::SOL_SOCKET as u64)?,
            equals(2, name as u64)?,
        ])
    };
    let request = |number| SeccompRule::new(vec![equals(1, number)?]);
    let options = [libc::SO_TIMESTAMP, libc::SO_TIMESTAMPNS].map(option);
    let requests = [SIOCGSTAMP, SIOCGSTAMPNS].map(request);
    // Asking for stamps seems to work, and no packet has one.
    for (call, rules, errno) in [
        (libc::SYS_setsockopt, options, 0),
        (libc::SYS_ioctl, requests, libc::ENOENT),
    ] {
        let rules = BTreeMap::from([(call, rules.into_iter().collect::<Result<_, _>>()?)]);
        let refusal = SeccompAction::Errno(errno as u32);
        let filter = SeccompFilter::new(rules, SeccompAction::Allow, refusal, ARCH.try_into()?)?;
        seccompiler::apply_filter(&BpfProgram::try_from(filter)?)?;
    }
    Ok(())
}
