use std::path::{Path, PathBuf};

use optiq_config::text::quote;
use optiq_config::{Config, FIXED, IDEAL};
use optiq_control::schedulers::{self, BatchScheduler};
use optiq_control::{Model, Scheduler};

use super::Error;

/// A checked configuration file, and perhaps a scheduler of your own.
#[derive(Clone, Debug)]
pub struct Settings {
    pub(super) config: Config,
    pub(super) model: Model,
    /// The file that they came from, which no result may overwrite.
    pub(super) path: Option<PathBuf>,
}

impl Settings {
    /// Reads a configuration file.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        let config = Config::load(&path).map_err(Error::bad_input)?;
        Self::new(config, Some(path.as_ref().to_owned()))
    }

    /// Reads a configuration's TOML. Relative paths in it start in the working directory.
    pub fn parse(toml: &str) -> Result<Self, Error> {
        let config = Config::parse(toml, "settings").map_err(Error::bad_input)?;
        Self::new(config, None)
    }

    fn new(config: Config, path: Option<PathBuf>) -> Result<Self, Error> {
        Ok(Self {
            model: Model::new(&config).map_err(Error::bad_input)?,
            config,
            path,
        })
    }

    /// Puts your scheduler in place of the configuration's scheduler or fixed schedule.
    ///
    /// `build` is called at the start of each run, and for each change to a running switch's
    /// settings. `name` is for summaries and `optiq ctl`. It is 1 to 64 letters, digits, `-`, `_`
    /// or `.`, and not a built-in scheduler's.
    pub fn with_scheduler(
        mut self,
        name: &str,
        build: impl Fn() -> Box<dyn Scheduler> + Send + Sync + 'static,
    ) -> Result<Self, Error> {
        check_name(name).map_err(Error::bad_input)?;
        let own = BatchScheduler::own(name, build);
        self.model = Model::with_scheduler(&self.config, Some(&own)).map_err(Error::bad_input)?;
        Ok(self)
    }

    /// The number of ports.
    pub fn ports(&self) -> usize {
        self.model.ports
    }

    /// Each reason why admissible traffic might wait 3T or more, or be dropped.
    pub fn warnings(&self) -> Vec<String> {
        self.model.caveats()
    }
}

fn check_name(name: &str) -> Result<(), String> {
    const LONGEST: usize = 64;
    let is_plain = |letter: char| letter.is_alphanumeric() || "-_.".contains(letter);
    let cure = if !(1..=LONGEST).contains(&name.chars().count()) || !name.chars().all(is_plain) {
        format!("use 1 to {LONGEST} letters, digits, `-`, `_` or `.`")
    } else if [FIXED, IDEAL].contains(&name) || schedulers::find(name).is_some() {
        "a built-in one has that name, so choose another".to_owned()
    } else {
        return Ok(());
    };
    Err(format!(
        "a scheduler cannot be named {}; {cure}",
        quote(name)
    ))
}
