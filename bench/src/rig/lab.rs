//! A lab, made and used with the commands that a user types.

use std::iter::once;
use std::net::Ipv4Addr;
use std::os::unix::fs::chown;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::{env, fs};

use anyhow::{Context, Result};
use optiq_netns::{Addresses, host_name, port_name};
use tempfile::TempDir;

use super::{Child, Cores, Rig, Summary, needs_root, output_of};

/// The user and group `nobody`.
const NOBODY: u32 = 65_534;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum User {
    Root,
    Ordinary,
}

/// It goes down when dropped.
pub struct Lab {
    user: User,
    /// Has the lab's files, and a copy of the program that any user can run.
    folder: TempDir,
}

impl Lab {
    pub fn up(rig: &Rig, user: User, hosts: u8, options: &str) -> Result<Self> {
        needs_root()?;
        let folder = TempDir::new()?;
        let program = which(&rig.program)?;
        fs::copy(program, folder.path().join("optiq"))?;
        if user == User::Ordinary {
            chown(&folder, Some(NOBODY), Some(NOBODY))?;
        }
        let lab = Self { user, folder };
        let mut command = lab.command(&format!("lab up --hosts {hosts} {options}"));
        if !options.contains("--no-switch") {
            let mut config = rig.overrides.clone();
            config["runtime"]["cores"] = [rig.cores.forwarder].into();
            config["runtime"]["host_cores"] = [rig.cores.traffic].into();
            fs::write(
                lab.folder.path().join("own.toml"),
                toml::to_string(&config)?,
            )?;
            command.args(["--config", "own.toml"]);
        }
        Cores::on(&rig.cores.allowed, || output_of("optiq lab up", command))?;
        Ok(lab)
    }

    /// The same hosts around a Linux bridge.
    pub fn bridged(rig: &Rig, hosts: u8) -> Result<Self> {
        let lab = Self::up(rig, User::Root, hosts, "--no-switch")?;
        let joins = (0..hosts).map(|host| format!("set {} master bridge0", port_name(host)));
        for line in once("add bridge0 up type bridge".to_owned()).chain(joins) {
            output_of(
                "ip",
                lab.command(&format!("lab exec switch -- ip link {line}")),
            )?;
        }
        Ok(lab)
    }

    fn command(&self, words: &str) -> Command {
        let mut command = Command::new(self.folder.path().join("optiq"));
        command
            .args(words.split_whitespace())
            .current_dir(&self.folder);
        command.env("OPTIQ_LAB_DIR", self.folder.path().join("labs"));
        command.env_remove("OPTIQ_LAB");
        if self.user == User::Ordinary {
            command.uid(NOBODY).gid(NOBODY);
        }
        command
    }

    pub fn start(&self, host: u8, line: &str) -> Result<Child> {
        let name = line.split(' ').next().unwrap_or_default();
        Child::spawn(
            name,
            self.command(&format!("lab exec {} -- {line}", host_name(host))),
        )
    }

    pub fn address(host: u8) -> Ipv4Addr {
        Addresses::of_host(host).ipv4
    }

    pub fn summary(&self) -> Result<Summary> {
        let text = output_of("optiq stats", self.command("stats --json"))?;
        serde_json::from_str(&text).context("cannot read the switch's counters")
    }
}

impl Drop for Lab {
    fn drop(&mut self) {
        // Not as a `Child`, which gives up once the user has interrupted.
        let _ = self.command("lab down").output();
    }
}

fn which(program: &Path) -> Result<PathBuf> {
    let folders = env::var_os("PATH").unwrap_or_default();
    let mut places = env::split_paths(&folders).map(|folder| folder.join(program));
    (places.find(|path| path.is_file())).context("optiq is missing; run scripts/bench")
}
