//! A file that a run reads.

use std::fs::File;
use std::io;
use std::os::fd::AsFd;
use std::path::Path;

use crate::failure::bad_input;

/// Opens an input, and gives its name for messages. `-` is standard input.
pub fn open(path: &Path) -> anyhow::Result<(String, File)> {
    let (name, file) = if path == Path::new("-") {
        let stdin = io::stdin().as_fd().try_clone_to_owned();
        ("standard input".to_owned(), stdin.map(File::from))
    } else {
        (path.display().to_string(), File::open(path))
    };
    let refuse = |error| bad_input(format!("cannot read {name}: {error}; check the path"));
    let file = file.map_err(refuse)?;
    Ok((name, file))
}
