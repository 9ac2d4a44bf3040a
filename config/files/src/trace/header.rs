//! The line that names a trace's columns.

use optiq_config::text::quote;

use super::fields::{self, SPACES};

/// The columns that are read. All but the last are required.
pub const NAMES: [&str; 5] = ["received_ns", "input", "output", "bytes", "id"];
pub const ID: usize = 4;
/// The role of any other column.
pub const IGNORED: usize = NAMES.len();
pub const CURE: &str = "start the file with the line received_ns,input,output,bytes";

const SEPARATORS: [u8; 5] = [b',', b';', b'\t', b'|', SPACES];

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Header {
    pub separator: u8,
    /// For each column, its place in [`NAMES`] or else [`IGNORED`].
    pub roles: Vec<usize>,
}

/// What a line above the first row is.
pub enum Opening {
    Header(Header),
    /// A header with a fault, unless a good one follows.
    Faulty(String),
    Numbers,
    Title,
}

/// `Received (ns)` names `received_ns`, and so does `# received_ns`, which NumPy writes.
fn role(name: &str) -> usize {
    let letters = |name: &str| name.replace(|c: char| !c.is_alphanumeric(), "");
    let name = letters(name).to_lowercase();
    let known = NAMES.iter().position(|known| letters(known) == name);
    known.unwrap_or(IGNORED)
}

pub fn classify(line: &str) -> Opening {
    let is_comment = fields::is_comment(line.as_bytes());
    let text = line.trim_start_matches(['#', ' ']);
    let readings = SEPARATORS.map(|separator| {
        let mut names: Vec<&str> = fields::split(text, separator, usize::MAX).collect();
        while names.pop_if(|name| name.is_empty()).is_some() {}
        let roles: Vec<usize> = names.iter().map(|name| role(name)).collect();
        let found = (0..ID).filter(|role| roles.contains(role)).count();
        (found, names, Header { separator, roles })
    });
    let is_numbers = |names: &[&str]| {
        names
            .iter()
            .filter(|name| name.parse::<f64>().is_ok())
            .count()
            >= 3
            && names[0].parse::<f64>().is_ok()
    };
    if !is_comment && readings.iter().any(|(_, names, _)| is_numbers(names)) {
        return Opening::Numbers;
    }
    // Of equals the last is taken, so this prefers the commoner separator.
    let best = readings.into_iter().rev().max_by_key(|(found, ..)| *found);
    let Some((2.., names, header)) = best else {
        return Opening::Title;
    };
    let count = |role| header.roles.iter().filter(|&&other| other == role).count();
    if let Some(missing) = (0..ID).find(|&role| count(role) == 0) {
        return Opening::Faulty(format!(
            "there is no column `{}` among {}; a trace needs received_ns, input, output and bytes",
            NAMES[missing],
            quote(&names.join(","))
        ));
    }
    match (0..IGNORED).find(|&role| count(role) > 1) {
        Some(twice) => Opening::Faulty(format!(
            "two columns are named `{}`; rename or remove one",
            NAMES[twice]
        )),
        None => Opening::Header(header),
    }
}
