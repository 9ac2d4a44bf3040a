//! How this program was started, and how it starts itself again.

use std::ffi::OsString;
use std::sync::OnceLock;
use std::{env, io};

/// Set where the process's executable is an interpreter's.
static INTERPRETED: OnceLock<Invocation> = OnceLock::new();

/// A command line that runs optiq.
#[derive(Clone)]
pub struct Invocation {
    /// optiq itself, or an interpreter that has it as a module.
    pub executable: OsString,
    /// What the executable needs before optiq's own arguments.
    pub leading: Vec<OsString>,
    /// optiq's own.
    pub arguments: Vec<OsString>,
}

impl Invocation {
    pub(crate) fn current() -> io::Result<Self> {
        match INTERPRETED.get() {
            Some(invocation) => Ok(invocation.clone()),
            None => Ok(Self {
                executable: env::current_exe()?.into(),
                leading: Vec::new(),
                arguments: env::args_os().skip(1).collect(),
            }),
        }
    }

    pub(crate) fn make_current(self) {
        INTERPRETED.get_or_init(|| self);
    }
}
