//! Colours, bars and figures for a terminal.

/// Styles text, or leaves it plain.
#[derive(Clone, Copy)]
pub struct Paint {
    pub colour: bool,
}

impl Paint {
    pub fn bold(self, text: &str) -> String {
        self.style("1", text)
    }

    pub fn dim(self, text: &str) -> String {
        self.style("2", text)
    }

    /// In the colour of all that goes to this host.
    pub fn host(self, host: u16, text: &str) -> String {
        self.style(["36", "32", "33", "35"][usize::from(host) % 4], text)
    }

    fn style(self, code: &str, text: &str) -> String {
        if self.colour {
            format!("\x1b[{code}m{text}\x1b[0m")
        } else {
            text.to_owned()
        }
    }
}

/// The filled and the empty part of a bar that is `width` wide.
pub fn bar(share: f64, width: usize) -> (String, String) {
    let filled = ((share * width as f64).round() as usize).min(width);
    ("█".repeat(filled), "·".repeat(width - filled))
}

pub fn rate(bits_per_second: f64) -> String {
    format!("{:.0} Mb/s", bits_per_second / 1e6)
}
