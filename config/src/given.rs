//! Texts that a configuration gives in one of two ways: in place, or as a file.

use std::collections::BTreeMap;
use std::fs::File;
use std::path::{Path, PathBuf};

use crate::error::{ConfigError, Result};
use crate::table::Table;
use crate::text;
use crate::values::any_text;

pub(crate) struct TextKeys {
    pub table: &'static str,
    pub in_place: &'static str,
    pub file: &'static str,
    most_bytes: u64,
}

pub(crate) const SCHEDULE: TextKeys = TextKeys {
    table: "fabric",
    in_place: "schedule",
    file: "schedule_file",
    most_bytes: 32 << 20,
};
pub(crate) const TIME_FLOW: TextKeys = TextKeys {
    table: "network",
    in_place: "table",
    file: "table_file",
    most_bytes: 32 << 20,
};

/// The content of each file, by its key. It is read once, since it may change or go afterwards.
pub(crate) type Files = BTreeMap<&'static str, String>;

pub(crate) struct Given<'a> {
    /// Both ways at once are an error only if the text is used.
    text: Result<String>,
    table: &'a Table<'a>,
    key: &'static str,
    file: Option<PathBuf>,
}

impl TextKeys {
    /// A relative path starts in `folder`.
    pub fn read<'a>(
        &self,
        table: &'a Table,
        folder: &Path,
        files: &mut Files,
    ) -> Result<Option<Given<'a>>> {
        let file = (table.optional(self.file, any_text)?).map(|name| folder.join(name));
        let text = match (table.optional(self.in_place, any_text)?, &file) {
            (None, None) => return Ok(None),
            (Some(text), None) => Ok(text),
            (None, Some(path)) => {
                if !files.contains_key(self.file) {
                    let text = read_file(path, self.most_bytes);
                    files.insert(self.file, text.map_err(|why| table.error(self.file, why))?);
                }
                Ok(files[self.file].clone())
            }
            (Some(_), Some(_)) => {
                let why = format!("`{}` is given too; keep one", self.file);
                Err(table.error(self.in_place, why))
            }
        };
        Ok(Some(Given {
            text,
            table,
            key: if file.is_some() {
                self.file
            } else {
                self.in_place
            },
            file,
        }))
    }
}

impl Given<'_> {
    pub fn origin(&self) -> String {
        (self.file.as_ref()).map_or(self.key.to_owned(), |path| path.display().to_string())
    }

    pub fn error(&self, why: &str) -> ConfigError {
        self.table.error(self.key, why)
    }

    /// An error gets the text's file, or its key.
    pub fn parse<T>(self, parse: impl FnOnce(String) -> Result<T>) -> Result<T> {
        let origin = self.origin();
        parse(self.text?).map_err(|error| match self.file {
            Some(_) => error.within(&origin),
            None => self.table.error(self.key, error),
        })
    }
}

pub(crate) fn read_file(path: &Path, most_bytes: u64) -> Result<String, String> {
    File::open(path)
        .and_then(|file| text::read_all(file, most_bytes))
        .map_err(|error| format!("cannot read {}: {error}; check the path", path.display()))
}
