//! A file for results, claimed before the work starts and emptied only once it has.

use std::fs::{self, File, OpenOptions};
use std::io;
use std::os::fd::AsFd;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};

use anyhow::Context;
use rustix::fs::{OFlags, fcntl_getfl, fcntl_setfl};

use crate::failure::bad_input;

/// A command that fails before [`OutputFile::begin`] leaves the path as it found it.
pub struct OutputFile {
    path: PathBuf,
    file: File,
    remove_if_unused: bool,
}

impl OutputFile {
    /// `-` is standard output. `others` are the command's other files, which it must not overwrite.
    pub fn claim(path: &Path, others: &[&Path]) -> anyhow::Result<Self> {
        let identity = |path: &Path| {
            fs::metadata(path)
                .ok()
                .filter(|m| m.is_file())
                .map(|m| (m.dev(), m.ino()))
        };
        if let Some(other) = others
            .iter()
            .find(|other| identity(other).is_some() && identity(other) == identity(path))
        {
            return Err(bad_input(format!(
                "writing {} would overwrite {}, which this command also uses; choose another name",
                path.display(),
                other.display()
            )));
        }
        let is_stdout = path == Path::new("-");
        let remove_if_unused = !is_stdout && fs::symlink_metadata(path).is_err();
        let file = if is_stdout {
            io::stdout().as_fd().try_clone_to_owned().map(File::from)
        } else {
            OpenOptions::new()
                .write(true)
                .create(true)
                .truncate(false)
                .open(path)
        };
        let file = file.map_err(|error| {
            bad_input(format!(
                "cannot write {}: {error}; choose a file in a folder that exists and is yours",
                path.display()
            ))
        })?;
        Ok(Self {
            path: path.to_owned(),
            file,
            remove_if_unused,
        })
    }

    pub fn path(&self) -> &Path {
        &self.path
    }

    pub fn is_stdout(&self) -> bool {
        self.path == Path::new("-")
    }

    /// Empties the file and gives it out for writing.
    pub fn begin(&mut self) -> anyhow::Result<File> {
        self.remove_if_unused = false;
        let empty = || {
            if self.file.metadata()?.is_file() {
                // If another program empties it, a write at the old offset would leave a hole.
                fcntl_setfl(&self.file, fcntl_getfl(&self.file)? | OFlags::APPEND)?;
                if !self.is_stdout() {
                    self.file.set_len(0)?;
                }
            }
            self.file.try_clone()
        };
        empty().with_context(|| format!("cannot write {}", self.path.display()))
    }

    /// Makes `content` all that the file holds.
    pub fn write(&mut self, content: &[u8]) -> anyhow::Result<()> {
        io::Write::write_all(&mut self.begin()?, content)
            .with_context(|| format!("cannot write {}", self.path.display()))
    }
}

impl Drop for OutputFile {
    fn drop(&mut self) {
        if self.remove_if_unused {
            let _ = fs::remove_file(&self.path);
        }
    }
}
