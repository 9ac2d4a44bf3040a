//! Where a lab keeps its files, and the lock that tells whether it is alive.

use std::env;
use std::fs::{self, DirBuilder, File};
use std::io::{self, ErrorKind};
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{self, Path, PathBuf};
use std::process::Command;

use anyhow::{Context, Result, bail, ensure};
use rustix::fs::{FlockOperation, fcntl_lock};
use rustix::io::Errno;
use rustix::process::{FlockType, fcntl_getlk, geteuid};

use super::process::Process;
use super::state::State;

pub const DEFAULT_NAME: &str = "default";
pub const NAME_VARIABLE: &str = "OPTIQ_LAB";
const PARENT_VARIABLE: &str = "OPTIQ_LAB_DIR";

pub const ATTACH_SOCKET: &str = "attach.sock";
pub const CONFIG: &str = "switch.toml";
pub const CONTROL_SOCKET: &str = "control.sock";
pub const HOSTS: &str = "hosts";
pub const SWITCH_OUTPUT: &str = "switch.out";
const STATE: &str = "lab.json";
const NEXT_STATE: &str = "lab.json.new";
const LOCK: &str = "lab.lock";
/// Every file that a lab makes. The lock comes last, so that it guards the removal of the rest.
const FILES: [&str; 8] = [
    ATTACH_SOCKET,
    CONFIG,
    CONTROL_SOCKET,
    HOSTS,
    SWITCH_OUTPUT,
    STATE,
    NEXT_STATE,
    LOCK,
];

pub fn parse_name(name: &str) -> Result<String, String> {
    let allowed = |c: char| c.is_ascii_alphanumeric() || matches!(c, '-' | '_');
    if (1..=32).contains(&name.len()) && name.chars().all(allowed) && !name.starts_with('-') {
        Ok(name.to_owned())
    } else {
        Err("a lab's name is 1 to 32 letters, digits, `-` and `_`, such as `incast-2`".to_owned())
    }
}

/// The directory of one lab. It need not exist.
pub struct Directory {
    pub name: String,
    parent: PathBuf,
    /// The parent is optiq's own, and goes with the last lab in it.
    owns_parent: bool,
}

/// The right to change a lab's files. Closing *any* descriptor of the lock file gives it up,
/// so its holder must not call [`Directory::daemon`].
pub struct Lock(#[expect(dead_code, reason = "held for its lock")] File);

impl Directory {
    pub fn locate(name: &str) -> Result<Self> {
        let chosen = env::var_os(PARENT_VARIABLE).filter(|path| !path.is_empty());
        let directory = Self {
            name: name.to_owned(),
            owns_parent: chosen.is_none(),
            parent: path::absolute(chosen.map_or_else(default_parent, PathBuf::from))?,
        };
        directory.check_private()?;
        Ok(directory)
    }

    pub fn path(&self) -> PathBuf {
        self.parent.join(&self.name)
    }

    pub fn file(&self, name: &str) -> PathBuf {
        self.path().join(name)
    }

    /// The command line that does `verb` to this lab, for messages.
    pub fn command(&self, verb: &str) -> String {
        match self.name.as_str() {
            DEFAULT_NAME => format!("optiq lab {verb}"),
            name => format!("optiq lab {verb} --name {name}"),
        }
    }

    /// Lets `optiq` find this lab from within `command`, where the user id may be another.
    pub fn announce_to(&self, command: &mut Command) {
        command
            .env(PARENT_VARIABLE, &self.parent)
            .env(NAME_VARIABLE, &self.name);
    }

    /// Whoever can write here could make us enter or signal a process of their choice.
    fn check_private(&self) -> Result<()> {
        let parent = self.owns_parent.then(|| self.parent.clone());
        for path in parent.into_iter().chain([self.path()]) {
            let Ok(facts) = fs::symlink_metadata(&path) else {
                continue;
            };
            ensure!(
                facts.is_dir() && facts.uid() == geteuid().as_raw() && facts.mode() & 0o022 == 0,
                "{} is not a directory that only you can write to; remove it, or set \
                 {PARENT_VARIABLE} to another place for labs",
                path.display()
            );
        }
        Ok(())
    }

    /// Makes the directory and locks it. Gives `None` if another process has the lock.
    pub fn lock(&self) -> Result<Option<Lock>> {
        let path = self.file(LOCK);
        let advice = || {
            let path = self.path();
            format!(
                "cannot use {} (set {PARENT_VARIABLE} to another place for labs)",
                path.display()
            )
        };
        loop {
            DirBuilder::new()
                .recursive(true)
                .mode(0o700)
                .create(self.path())
                .with_context(advice)?;
            self.check_private()?;
            let is_new = !path.exists();
            ensure!(
                !is_new || !FILES.iter().any(|name| self.file(name).exists()),
                "{} has files that no lab made; choose another --name",
                self.path().display()
            );
            let file = File::options()
                .append(true)
                .create(true)
                .open(&path)
                .with_context(advice)?;
            match fcntl_lock(&file, FlockOperation::NonBlockingLockExclusive) {
                Err(Errno::AGAIN | Errno::ACCESS) => return Ok(None),
                locked => locked.with_context(advice)?,
            }
            // The last holder may have removed the file between our opening and locking it.
            if file.metadata()?.nlink() > 0 {
                return Ok(Some(Lock(file)));
            }
        }
    }

    /// Whether there is a lab here, alive or not.
    pub fn exists(&self) -> bool {
        self.file(LOCK).exists()
    }

    /// The process that holds the lock.
    pub fn daemon(&self) -> Result<Option<Process>> {
        let file = match File::open(self.file(LOCK)) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
            file => file.with_context(|| format!("cannot read {}", self.path().display()))?,
        };
        let holder = || fcntl_getlk(&file, &FlockType::WriteLock.into());
        let Some(lock) = holder()? else {
            return Ok(None);
        };
        let Some(pid) = lock.pid else {
            bail!(
                "lab {} runs in another container; manage it from there",
                self.name
            );
        };
        let process = Process::open(pid)?;
        // If it still holds the lock, the number was not given to another process in between.
        let unchanged = holder()?.is_some_and(|lock| lock.pid == Some(pid));
        Ok(process.filter(|_| unchanged))
    }

    /// The daemon and state of a lab that is up.
    pub fn live(&self) -> Result<(Process, State)> {
        let (name, up) = (&self.name, self.command("up"));
        match (self.daemon()?, self.state()) {
            (Some(daemon), Some(state)) => Ok((daemon, state)),
            (Some(_), None) => bail!("lab {name} is starting or stopping; try again in a moment"),
            (None, _) if self.exists() => bail!(
                "lab {name} was killed, or lost in a reboot; `{up}` starts it afresh, and `{}` \
                 removes what is left",
                self.command("down")
            ),
            (None, _) => bail!(
                "lab {name} is not up; start it with `{up}`. Each user has their own labs, so use \
                 sudo for all lab commands or for none"
            ),
        }
    }

    pub fn state(&self) -> Option<State> {
        serde_json::from_slice(&fs::read(self.file(STATE)).ok()?).ok()
    }

    pub fn save(&self, state: &State, _: &Lock) -> Result<()> {
        fs::write(self.file(NEXT_STATE), serde_json::to_vec(state)?)?;
        Ok(fs::rename(self.file(NEXT_STATE), self.file(STATE))?)
    }

    /// Removes the lab's own files, and the directory unless somebody put more there.
    pub fn remove(&self, _: Lock) -> io::Result<()> {
        for name in FILES {
            match fs::remove_file(self.file(name)) {
                Err(error) if error.kind() != ErrorKind::NotFound => return Err(error),
                _ => {}
            }
        }
        if fs::remove_dir(self.path()).is_ok() && self.owns_parent {
            let _ = fs::remove_dir(&self.parent);
        }
        Ok(())
    }
}

fn default_parent() -> PathBuf {
    let user = geteuid().as_raw();
    let is_mine = |path: &PathBuf| fs::metadata(path).is_ok_and(|facts| facts.uid() == user);
    let session = env::var_os("XDG_RUNTIME_DIR").map(PathBuf::from);
    match [PathBuf::from("/run")]
        .into_iter()
        .chain(session)
        .find(is_mine)
    {
        Some(runtime) => runtime.join("optiq-lab"),
        None => Path::new("/tmp").join(format!("optiq-lab-{user}")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_cannot_be_a_path_or_an_option() {
        assert_eq!(parse_name("incast-2_b").as_deref(), Ok("incast-2_b"));
        for bad in ["", ".", "..", "a/b", "-x", "a b", "é", &"x".repeat(33)] {
            assert!(parse_name(bad).is_err(), "{bad}");
        }
    }
}
