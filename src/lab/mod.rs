//! Hosts around a switch, kept in the background for the user's own programs.
//!
//! A lab is one process, the daemon, that holds the namespaces open and is the switch's parent.
//! Its directory has a lock that the daemon holds, so a crash or a reboot cannot leave a lab
//! that looks alive, and no process is ever found by a number read from a file.

mod attach;
mod calibrate;
mod daemon;
mod defaults;
mod dilated;
mod directory;
mod down;
mod exec;
mod flows;
mod hosts;
mod own_devices;
mod privilege;
mod process;
mod settings;
mod state;
mod status;
mod switch;
mod trial;
mod up;

use std::path::PathBuf;

pub use attach::attach;
pub use daemon::run_daemon;
pub use defaults::{Machine, line_queue};
pub use directory::{DEFAULT_NAME, Directory, NAME_VARIABLE, parse_name};
pub use down::down;
pub use exec::exec;
pub use flows::{FlowRequest, LiveLab};
pub use own_devices::settings_for;
pub use privilege::acquire_privileges;
pub use settings::{DEFAULT_MTU, Settings};
pub use status::status;
pub use trial::{join, run_trial};
pub use up::{Request, up};

/// The control socket of the default lab, or of the one that `OPTIQ_LAB` names, if it is up.
pub fn control_socket() -> Option<PathBuf> {
    let name = std::env::var(NAME_VARIABLE).unwrap_or_else(|_| DEFAULT_NAME.to_owned());
    let directory = Directory::locate(&parse_name(&name).ok()?).ok()?;
    Some(directory.live().ok()?.1.switch?.control_socket)
}
