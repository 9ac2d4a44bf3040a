//! A user's `optiq lab`.

use std::fs;
use std::path::PathBuf;
use std::process::Command;

use serde_json::Value;

use super::{Run, Running, Stats, Turn, User, have};

/// A user's labs. The default one is taken down at the end, whatever happened.
pub struct Lab {
    pub user: User,
    _turn: Turn,
}

impl Lab {
    pub fn of(user: fn() -> User) -> Option<Self> {
        let _turn = Turn::take()?;
        have(&["ping"]).then(|| Self {
            user: user(),
            _turn,
        })
    }

    /// `optiq lab WORDS`, with no other program within its reach.
    pub fn command(&self, words: &str) -> Command {
        let mut command = self.user.optiq();
        command
            .arg("lab")
            .args(words.split(' '))
            .env("PATH", "/nonexistent");
        command
    }

    pub fn up(&self, options: &str) -> Value {
        serde_json::from_str(&self.command(&format!("up --json {options}")).succeed()).unwrap()
    }

    pub fn shell(&self, host: &str, script: &str) -> Command {
        let mut command = self.user.optiq();
        command.args(["lab", "exec", host, "--", "sh", "-c", script]);
        command
    }

    /// A program that stays in a host until it is ended.
    pub fn lodger(&self, host: &str) -> Running {
        let mut lodger = self.shell(host, "echo here; exec sleep 600").background();
        lodger.wait_for_output("here");
        lodger
    }

    pub fn stats(&self) -> Stats {
        Stats::parse(&self.user.optiq().args(["stats", "--json"]).succeed())
    }

    pub fn file(&self, name: &str) -> PathBuf {
        self.user.home().join(name)
    }

    #[track_caller]
    pub fn assert_gone(&self) {
        assert_eq!(self.user.processes(), Vec::<PathBuf>::new());
        assert_eq!(
            fs::read_dir(self.file("labs")).map_or(0, Iterator::count),
            0
        );
    }
}

impl Drop for Lab {
    fn drop(&mut self) {
        for words in ["down", "down --name other"] {
            let _ = self.command(words).output();
        }
    }
}
