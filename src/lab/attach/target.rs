//! Finding the network namespace that a pid, a path or a container's name stands for.

use std::collections::BTreeSet;
use std::fs;
use std::io::{self, ErrorKind};
use std::process::{Command, Stdio};

use anyhow::{Result, anyhow};
use optiq_config::text::quote;
use optiq_netns::Namespace;

use crate::failure::bad_input;

const ENGINES: [&str; 2] = ["podman", "docker"];
const FORMS: &str = "give a container's name, a pid, or a path such as /run/netns/NAME";
pub const WITHOUT_ROOT: &str =
    "use sudo for all lab commands, or with rootless Podman run them all under `podman unshare`";

pub fn open(target: &str) -> Result<Namespace> {
    let path = if target.contains('/') {
        target.to_owned()
    } else {
        // A container's id may be all digits too, but is too long for a pid.
        let pid = (target.parse()).or_else(|_| container_pid(target))?;
        entry(pid, "ns/net")
    };
    // Opening a FIFO would never return.
    let opened = fs::metadata(&path).and_then(|facts| match facts.is_file() {
        true => Namespace::open(&path),
        false => Err(io::Error::other("it is not a network namespace")),
    });
    opened.map_err(|error| match error.kind() {
        ErrorKind::PermissionDenied => anyhow!("cannot open {path}: {error}; {WITHOUT_ROOT}"),
        _ => bad_input(format!("cannot open {}: {error}; {FORMS}", quote(&path))),
    })
}

fn entry(pid: u32, name: &str) -> String {
    format!("/proc/{pid}/{name}")
}

fn container_pid(name: &str) -> Result<u32> {
    let (mut pids, mut answers) = (BTreeSet::new(), String::new());
    for engine in ENGINES {
        match inspect(engine, name) {
            Ok(pid) => drop(pids.insert(pid)),
            Err(why) => answers += &format!("\n  {engine}: {why}"),
        }
    }
    let name = quote(name);
    match Vec::from_iter(pids)[..] {
        [pid] => Ok(pid),
        [] => Err(bad_input(format!(
            "found no running container {name}; {FORMS}{answers}"
        ))),
        ref pids => Err(bad_input(format!(
            "Podman and Docker each run a container {name}; give one of their pids, {pids:?}"
        ))),
    }
}

/// The pid of an engine's container, or why there is none.
fn inspect(engine: &str, name: &str) -> Result<u32, String> {
    let output = Command::new(engine)
        .args(["container", "inspect", "--format", "{{.State.Pid}} {{.Id}}"])
        .args(["--", name])
        .stdin(Stdio::null())
        .output()
        .map_err(|error| match error.kind() {
            ErrorKind::NotFound => "not installed".to_owned(),
            _ => error.to_string(),
        })?;
    let answer = String::from_utf8_lossy(&output.stdout);
    let container = answer.trim().split_once(' ');
    match container.and_then(|(pid, id)| Some((pid.parse().ok()?, id))) {
        None => Err(String::from_utf8_lossy(&output.stderr).trim().to_owned()),
        Some((0, _)) => Err(format!("it is stopped; start it with `{engine} start`")),
        Some((pid, id)) if is_in_container(pid, id) => Ok(pid),
        Some(_) => Err("it runs on another machine, or in a virtual one; run the lab there".into()),
    }
}

/// A remote engine, such as Docker Desktop's, gives a pid that is some other process's here.
fn is_in_container(pid: u32, id: &str) -> bool {
    let has_id = |file| {
        fs::read(entry(pid, file)).is_ok_and(|text| String::from_utf8_lossy(&text).contains(id))
    };
    has_id("cgroup") || has_id("mountinfo")
}
