//! A progress bar on standard error, if that is a terminal.

use std::io::{self, IsTerminal, Write};
use std::time::Instant;

const BAR_WIDTH: usize = 24;

pub struct Progress {
    on_terminal: bool,
    total: usize,
    /// What is counted.
    things: &'static str,
    started: Instant,
}

impl Progress {
    pub fn new(total: usize, things: &'static str) -> Self {
        let is_dumb = std::env::var_os("TERM").is_some_and(|term| term == "dumb");
        Self {
            on_terminal: io::stderr().is_terminal() && !is_dumb && total > 0,
            total,
            things,
            started: Instant::now(),
        }
    }

    pub fn show(&self, done: usize) {
        if self.on_terminal {
            let bar = "#".repeat(done * BAR_WIDTH / self.total);
            let spent = self.started.elapsed().as_secs_f64();
            let left = match done {
                0 => String::new(),
                _ => format!(
                    ", {:.0} s left",
                    spent * (self.total - done) as f64 / done as f64
                ),
            };
            let _ = write!(
                io::stderr(),
                "\r[{bar:-<BAR_WIDTH$}] {done}/{} {}{left}\x1b[K",
                self.total,
                self.things
            );
        }
    }

    /// Frees the line for other text.
    pub fn hide(&self) {
        if self.on_terminal {
            let _ = write!(io::stderr(), "\r\x1b[K");
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.hide();
    }
}
