//! Getting the right to make namespaces, or saying how to.

use std::fs;

use anyhow::{Result, anyhow};
use optiq_config::text::shell_quote;
use optiq_netns::{Namespace, become_privileged};
use rustix::process::geteuid;

use crate::program::Invocation;

/// Settings that forbid user namespaces: the name, the value that forbids and one that allows.
const LOCKS: [(&str, &str, &str); 3] = [
    ("kernel.apparmor_restrict_unprivileged_userns", "1", "0"),
    ("kernel.unprivileged_userns_clone", "0", "1"),
    ("user.max_user_namespaces", "0", "10000"),
];

/// Lets this process make network namespaces. It must not have started a thread yet.
pub fn acquire_privileges() -> Result<()> {
    let is_root = geteuid().is_root();
    // Read first: inside a user namespace some of them have other values.
    let lock = LOCKS.iter().find(|(name, forbids, _)| {
        let value = fs::read_to_string(format!("/proc/sys/{}", name.replace('.', "/")));
        value.is_ok_and(|value| value.trim() == *forbids)
    });
    // Some systems grant the user namespace but no privileges in it, so try them out.
    let Err(error) = become_privileged().and_then(|()| Namespace::create()) else {
        return Ok(());
    };
    let mut advice = format!("Run it as root:\n\n    sudo {}", this_command());
    if let Some((name, _, allows)) = lock {
        advice += &format!("\n\nor allow user namespaces:\n\n    sudo sysctl {name}={allows}");
    }
    if is_root {
        advice +=
            "\n\nRoot needs all its privileges for this: start a container with --privileged.";
    }
    Err(anyhow!(
        "cannot make network namespaces, neither directly nor in a user namespace: {error}. {advice}"
    ))
}

/// Our command line, with the program's full path because sudo has a PATH of its own.
fn this_command() -> String {
    let Ok(program) = Invocation::current() else {
        return "optiq".to_owned();
    };
    let words = [vec![program.executable], program.leading, program.arguments].concat();
    let words: Vec<_> = words
        .iter()
        .map(|word| shell_quote(&word.to_string_lossy()))
        .collect();
    words.join(" ")
}
