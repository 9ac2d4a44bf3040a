//! Reno: a loss or a mark halves the window.

use super::connection::Transport;
use super::tcp::{CongestionControl, Tcp};

pub const RENO: Transport = Transport {
    name: "reno",
    is_lossless: false,
    needs_marks: false,
    open: |segments, settings| Box::new(Tcp::new(segments, settings, Reno)),
};

struct Reno;

impl CongestionControl for Reno {
    const USES_ECN: bool = false;

    fn kept_after_mark(&self) -> f64 {
        0.5
    }
}
