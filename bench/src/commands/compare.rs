//! `compare`.

use std::io::Write;
use std::path::{self, PathBuf};
use std::time::Duration;
use std::{env, fs};

use anyhow::{Context, Result, ensure};
use serde_json::{Value, json};

use crate::compare::{self, Machine, Report, Work};
use crate::rig::{Cores, Profile, Rig, Settings, Ticks, default_program};
use crate::traffic::parse_time;
use crate::works::{self};
use crate::{BadInput, interrupt};

/// With more of the processor time stolen, or more cores busy before the start, a report warns.
const MOST_STOLEN: f64 = 0.02;
const MOST_BUSY: f64 = 0.25;

#[derive(clap::Args)]
pub struct Args {
    /// Works that `list` shows, or their starts like `loop` [default: all]
    #[arg(value_name = "WORK")]
    works: Vec<String>,
    /// Run only the cases whose names have one of these in them
    #[arg(long, value_name = "TEXT", value_delimiter = ',')]
    only: Vec<String>,
    /// How often to measure each case
    #[arg(long, default_value_t = 5, value_parser = clap::value_parser!(u16).range(1..=1000))]
    rounds: u16,
    /// How long to measure a case in each round
    #[arg(long, default_value = "2", value_parser = parse_time)]
    seconds: Duration,
    /// The program to measure [default: the one built with this, else the PATH's]
    #[arg(long, value_name = "PATH", value_parser = parse_program)]
    optiq: Option<PathBuf>,
    /// Another build of it, to run in the same rounds
    #[arg(long, value_name = "PATH", value_parser = parse_program)]
    baseline: Option<PathBuf>,
    /// Change a setting of the switch, like fabric.frame=50us
    #[arg(long, value_name = "TABLE.KEY=VALUE", value_parser = parse_setting)]
    set: Vec<(String, String, Value)>,
    /// The forwarder's core [default: the last]
    #[arg(long)]
    core: Option<usize>,
    /// The core of the hosts' programs [default: the first other]
    #[arg(long, value_name = "CORE")]
    traffic_core: Option<usize>,
    /// What to print
    #[arg(long, value_enum, default_value = "text")]
    format: Format,
    /// Also write the results in all formats, and the plots, to this folder
    #[arg(long, value_name = "FOLDER")]
    out: Option<PathBuf>,
    /// Run `perf record` on the forwarder in each round, into this folder
    #[arg(long, value_name = "FOLDER")]
    perf: Option<PathBuf>,
    /// More arguments for `perf record`, like "-g -F 9999"
    #[arg(
        long,
        value_name = "TEXT",
        requires = "perf",
        allow_hyphen_values = true
    )]
    perf_args: Option<String>,
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum Format {
    Text,
    Json,
    Csv,
}

impl Format {
    fn of(self, report: &Report) -> Result<String> {
        match self {
            Self::Text => Ok(report.to_string()),
            Self::Json => Ok(serde_json::to_string_pretty(report)? + "\n"),
            Self::Csv => report.to_csv(),
        }
    }
}

/// Absolute, since the switch runs in a folder of its own.
fn parse_program(text: &str) -> Result<PathBuf, &'static str> {
    let path = path::absolute(text).ok().filter(|path| path.is_file());
    path.ok_or("there is no such file; `cargo build --release` makes target/release/optiq")
}

fn parse_setting(text: &str) -> Result<(String, String, Value), &'static str> {
    let parts = text.split_once('=');
    let parts = parts.and_then(|(key, value)| Some((key.split_once('.')?, value)));
    let Some(((table @ ("fabric" | "runtime" | "packet_switch"), key), value)) = parts else {
        return Err("write it like fabric.frame=50us or runtime.idle=spin");
    };
    let typed = serde_json::from_str(value)
        .ok()
        .filter(|it: &Value| !it.is_null());
    let value = typed.unwrap_or_else(|| value.into());
    Ok((table.into(), key.into(), value))
}

impl Args {
    fn choose_works(&self) -> Result<Vec<Work>> {
        let mut works = works::all();
        let is_named = |work: &Work, name: &String| {
            work.name == *name || work.name.starts_with(&format!("{name}-"))
        };
        for name in &self.works {
            let names: Vec<_> = works.iter().map(|work| &work.name[..]).collect();
            let why = format!(
                "there is no work {name:?}; choose from {}",
                names.join(", ")
            );
            ensure!(works.iter().any(|work| is_named(work, name)), BadInput(why));
        }
        works
            .retain(|it| self.works.is_empty() || self.works.iter().any(|name| is_named(it, name)));
        for work in &mut works {
            let is_wanted = |name: &str| self.only.iter().any(|text| name.contains(text));
            work.cases
                .retain(|case| self.only.is_empty() || is_wanted(&case.name));
            if let Some(program) = &self.baseline {
                compare::add_baseline(work, program);
            }
        }
        works.retain(|work| !work.cases.is_empty());
        let why = "--only matches no case; `optiq-bench list` shows them";
        ensure!(!works.is_empty(), BadInput(why.into()));
        Ok(works)
    }

    fn rig(&self) -> Result<Rig> {
        let mut overrides = json!({});
        for (table, key, value) in &self.set {
            overrides[table][key] = value.clone();
        }
        let arguments = self
            .perf_args
            .iter()
            .flat_map(|text| text.split_whitespace());
        let rig = Rig {
            program: self.optiq.clone().unwrap_or_else(default_program),
            time: self.seconds,
            cores: Cores::choose(self.core, self.traffic_core)?,
            overrides,
            profile: self.perf.clone().map(|file| Profile {
                file,
                arguments: arguments.map(Into::into).collect(),
            }),
        };
        let tried = Settings::default_fabric("auto").parsed_star(2, &rig);
        tried.map_err(|error| BadInput(format!("--set: {error}")))?;
        Ok(rig)
    }

    /// What makes the figures less than they seem, as far as can be told before the run.
    fn warnings(&self, rig: &Rig) -> Result<Vec<String>> {
        let before = Ticks::now();
        interrupt::pause(Duration::from_millis(300))?;
        let is_busy = Ticks::now().cores_busy_since(before) > MOST_BUSY;
        let is_debug = cfg!(debug_assertions) || rig.program.ends_with("debug/optiq");
        let warnings = [
            (is_busy, "the machine was busy with something else"),
            (is_debug, "this is not a release build"),
            (
                rig.cores.traffic == rig.cores.forwarder,
                "forwarder and traffic shared a core",
            ),
            (
                !self.set.is_empty(),
                "the settings are not those that the targets are for",
            ),
            (self.perf.is_some(), "the profiler slowed the forwarders"),
        ];
        Ok(warnings
            .iter()
            .filter(|it| it.0)
            .map(|it| it.1.into())
            .collect())
    }

    fn save(&self, name: &str, text: &str) -> Result<()> {
        let Some(path) = self.out.as_ref().map(|folder| folder.join(name)) else {
            return Ok(());
        };
        fs::write(&path, text).with_context(|| format!("cannot write {}", path.display()))
    }

    pub fn run(self, out: &mut dyn Write) -> Result<()> {
        let (works, rig) = (self.choose_works()?, self.rig()?);
        for folder in self.out.iter().chain(&self.perf) {
            let writable = fs::create_dir_all(folder).and_then(|()| tempfile::tempfile_in(folder));
            let folder = folder.display();
            writable.map_err(|error| BadInput(format!("cannot write in {folder}: {error}")))?;
        }
        let words = env::args_os()
            .skip(1)
            .map(|it| format!(" {}", it.display()));
        let mut report = Report {
            command: format!("optiq-bench{}", words.collect::<String>()),
            machine: Machine::of(&rig),
            rounds: self.rounds.into(),
            seconds: self.seconds.as_secs_f64(),
            overrides: rig.overrides.clone(),
            warnings: self.warnings(&rig)?,
            works: Vec::new(),
        };
        let before = Ticks::now();
        for work in works.iter().take_while(|_| !interrupt::is_interrupted()) {
            report.works.push(compare::run(work, &rig, report.rounds));
        }
        let stolen = Ticks::now().stolen_since(before);
        if stolen > MOST_STOLEN {
            let percent = 100.0 * stolen;
            (report.warnings).push(format!("a hypervisor took {percent:.0}% of the time"));
        }
        if interrupt::is_interrupted() {
            report.warnings.push("the run was interrupted".into());
        }

        // A full disk or a closed pipe must not lose the results for the other.
        let printed = out.write_all(self.format.of(&report)?.as_bytes());
        self.save("results.txt", &Format::Text.of(&report)?)?;
        self.save("results.json", &Format::Json.of(&report)?)?;
        self.save("results.csv", &Format::Csv.of(&report)?)?;
        for (work, result) in works.iter().zip(&report.works) {
            self.save(&format!("{}.svg", work.name), &compare::plot(work, result))?;
        }
        printed?;

        interrupt::check()?;
        let failed = report.cases().filter(|it| !it.failures.is_empty()).count();
        ensure!(
            failed == 0,
            "{failed} of the cases failed; the results say why"
        );
        let has_run = report.cases().any(|case| case.skipped.is_none());
        ensure!(has_run, "every case was skipped; the results say why");
        Ok(())
    }
}
