//! Fuzz targets for every parser. Each takes any bytes, panics only on a fault in optiq, and says
//! whether the parser accepted them.

// The program's modules are included whole, and used in part.
#[allow(dead_code)]
#[path = "../../../src/management/change.rs"]
mod change;
#[allow(dead_code)]
#[path = "../../../src/management/protocol.rs"]
mod protocol;

mod packets;
mod texts;

pub type Target = fn(&[u8]) -> bool;

/// Each has a folder of the same name under `seeds`.
pub const TARGETS: [(&str, Target); 10] = [
    ("packet", packets::packet),
    ("offload", packets::offload),
    ("units", texts::units),
    ("config", texts::config),
    ("matrix", texts::matrix),
    ("trace", texts::trace),
    ("flows", texts::flows),
    ("sizes", texts::sizes),
    ("capture", packets::capture),
    ("request", texts::request),
];
