//! Errors in a text that is in memory.

use optiq_control::Demand;

/// An error, placed by the address of a piece of the text. Lines are counted only if it is shown.
#[derive(Debug)]
pub struct Fault {
    address: usize,
    pub cause: String,
}

impl Fault {
    pub fn at(piece: &str, cause: impl Into<String>) -> Self {
        Self {
            address: piece.as_ptr().addr(),
            cause: cause.into(),
        }
    }

    pub fn empty(text: &str) -> Self {
        let cause = "there are no numbers; give a row of numbers for each input";
        Self::at(text, cause)
    }

    pub fn too_many_ports(piece: &str, cure: &str) -> Self {
        let limit = Demand::MAX_PORTS;
        let cause = format!("there are more ports than the limit of {limit}; {cure}");
        Self::at(piece, cause)
    }

    pub fn line_in(&self, text: &str) -> usize {
        let offset = self.address.saturating_sub(text.as_ptr().addr());
        let before = text.get(..offset).unwrap_or(text);
        1 + before.matches(['\n', '\r']).count() - before.matches("\r\n").count()
    }
}

pub fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}
