//! The commands inside another program, for the Python package. No part of the stable API.

use std::ffi::OsString;
use std::io::{self, Write};
use std::iter;
use std::process::ExitCode;
use std::sync::{Arc, Mutex, PoisonError};

use clap::Parser;

use crate::commands::{BAD_INPUT, Cli, Console, command_line};
pub use crate::interrupt::Interrupt;
use crate::messages;
pub use crate::program::Invocation;
use crate::results::Summary;

/// What the command would have given as a process.
pub struct Output {
    /// Its exit code.
    pub code: u8,
    /// Its standard output.
    pub printed: String,
    /// Its standard error.
    pub said: String,
}

/// The whole program, in a process that does nothing else. Gives the exit code.
pub fn main(invocation: Invocation) -> u8 {
    let arguments = invocation.arguments.clone();
    invocation.make_current();
    let code = command_line(with_name(arguments));
    // Only Rust's own `main` flushes at the end.
    let _ = io::stdout().flush();
    number(code)
}

/// One of `schedule`, `simulate`, `check` and `report`, which leave the process as it is.
pub fn call(arguments: Vec<OsString>, interrupt: Interrupt) -> Output {
    let cli = match Cli::try_parse_from(with_name(arguments)) {
        Ok(cli) => cli,
        Err(error) => {
            return Output {
                code: BAD_INPUT,
                printed: String::new(),
                said: error.to_string(),
            };
        }
    };
    let (mut printed, said) = (Buffer::default(), Buffer::default());
    let subscriber = messages::written_to({
        let said = said.clone();
        move || said.clone()
    });
    let out = &mut printed;
    let code =
        tracing::subscriber::with_default(subscriber, || cli.run(Console { out, interrupt }));
    Output {
        code: number(code),
        printed: printed.text(),
        said: said.text(),
    }
}

/// A summary's JSON as the commands print it.
pub fn summary_text(json: &str) -> serde_json::Result<String> {
    Ok(serde_json::from_str::<Summary>(json)?.to_string())
}

fn with_name(arguments: Vec<OsString>) -> impl Iterator<Item = OsString> {
    iter::once("optiq".into()).chain(arguments)
}

fn number(code: ExitCode) -> u8 {
    (0..u8::MAX)
        .find(|&number| ExitCode::from(number) == code)
        .unwrap_or(u8::MAX)
}

#[derive(Clone, Default)]
struct Buffer(Arc<Mutex<Vec<u8>>>);

impl Buffer {
    fn text(&self) -> String {
        let bytes = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        String::from_utf8_lossy(&bytes).into_owned()
    }
}

impl Write for Buffer {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let mut kept = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        kept.write(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
