//! `optiq schedule`: schedules demand matrices from a file.

mod json;
mod outcome;
mod table;

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use anyhow::Context;
use clap::builder::{PossibleValuesParser, TypedValueParser};
use optiq_config::{text, units};
use optiq_control::schedulers::{self, ALGORITHMS, Algorithm};
use optiq_control::{Cells, Demand};
use optiq_files::matrix::{self, DecimalMark, Format, Matrix, Scale};

use self::outcome::{Outcome, Task};
use super::Console;
use crate::failure::bad_input;
use crate::svg::{self, Timeline};

#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  printf '100 30 0\\n15 0 20\\n0 10 0\\n' | optiq schedule - --delay 10
  optiq schedule bytes.csv --scale 1/64 --delay 80 --algorithm refined --svg timeline.svg
  optiq schedule day.txt --series --delay 80 --compare")]
pub struct Args {
    /// A matrix with a row for each input, a `src dst size` list, or JSON; `-` is standard input
    file: PathBuf,
    /// The dark time before each configuration, in cell times
    #[arg(long, value_name = "C", value_parser = cell_times, allow_hyphen_values = true)]
    delay: Cells,
    /// The scheduler
    #[arg(long, value_name = "NAME", default_value = ALGORITHMS[0].name, value_parser = algorithm())]
    algorithm: &'static Algorithm,
    /// Run every scheduler, and print one table
    #[arg(long, conflicts_with = "algorithm")]
    compare: bool,
    /// Cut the schedule off at this length, in cell times, and report what is left unserved
    #[arg(long, value_name = "LENGTH", value_parser = cell_times, allow_hyphen_values = true)]
    window: Option<Cells>,
    /// How long `optimal` may search for each matrix [default: 10s, or 1s with --compare]
    #[arg(long, value_name = "TIME", value_parser = time_limit, allow_hyphen_values = true)]
    time_limit: Option<Duration>,

    /// Read one flattened matrix a line
    #[arg(long, help_heading = "Input")]
    series: bool,
    /// Multiply each entry by this before rounding it up to whole cells, such as 1e-3 or 1/64
    #[arg(
        long,
        value_name = "FACTOR",
        allow_hyphen_values = true,
        help_heading = "Input"
    )]
    scale: Option<Scale>,
    /// What the file is, where that is ambiguous
    #[arg(long, conflicts_with = "series", help_heading = "Input")]
    format: Option<Format>,
    /// The file's decimal mark, where that is ambiguous
    #[arg(long, value_name = "MARK", help_heading = "Input")]
    decimal: Option<DecimalMark>,

    /// Print each schedule as one line of JSON
    #[arg(long, help_heading = "Output")]
    json: bool,
    /// Also draw a timeline in this file; `-` prints it in place of the table
    #[arg(
        long,
        value_name = "FILE",
        conflicts_with = "series",
        help_heading = "Output"
    )]
    svg: Option<PathBuf>,
}

fn algorithm() -> impl TypedValueParser<Value = &'static Algorithm> {
    PossibleValuesParser::new(ALGORITHMS.iter().map(|algorithm| algorithm.name))
        .try_map(|name| schedulers::find(&name).ok_or("no such algorithm"))
}

fn cell_times(text: &str) -> Result<Cells, String> {
    let Cells(limit) = Demand::MAX_ENTRY;
    match units::parse_count(text) {
        Ok(cells) if cells <= limit => Ok(Cells(cells)),
        _ => Err(format!(
            "give a whole number of cell times, from 0 to {limit:e}"
        )),
    }
}

fn time_limit(text: &str) -> Result<Duration, String> {
    match text.parse() {
        Ok(seconds) => Duration::try_from_secs_f64(seconds)
            .map_err(|_| "give a time such as 30s or 500ms".to_owned()),
        Err(_) => Ok(Duration::from_nanos(units::parse_duration(text)?.nanos())),
    }
}

fn is_standard_stream(path: &Path) -> bool {
    path.as_os_str() == "-"
}

impl Args {
    pub fn run(self, console: Console) -> anyhow::Result<ExitCode> {
        self.check_svg_path()?;
        let matrices = self.read()?;
        let task = Task {
            delay: self.delay,
            window: self.window,
            interrupt: console.interrupt,
            time_limit: self
                .time_limit
                .unwrap_or(Duration::from_secs(if self.compare { 1 } else { 10 })),
        };
        let algorithms = if self.compare {
            ALGORITHMS
        } else {
            std::slice::from_ref(self.algorithm)
        };
        let out = &mut BufWriter::new(console.out);
        let mut totals = vec![table::Totals::default(); algorithms.len()];
        for (index, matrix) in matrices.iter().enumerate() {
            let outcomes = algorithms
                .iter()
                .map(|algorithm| task.run(algorithm, matrix));
            let outcomes = outcomes.collect::<anyhow::Result<Vec<_>>>()?;
            if let Some(path) = &self.svg {
                let picture = draw(matrix, &outcomes);
                if is_standard_stream(path) {
                    out.write_all(picture.as_bytes())?;
                    out.flush()?;
                    return Ok(ExitCode::SUCCESS);
                }
                fs::write(path, picture)
                    .with_context(|| format!("cannot write {}", path.display()))?;
            }
            for (outcome, totals) in outcomes.iter().zip(&mut totals) {
                totals.add(outcome);
                match (self.json, self.compare, self.series) {
                    (true, ..) => json::write(out, outcome)?,
                    (false, true, _) => {}
                    (false, false, true) => table::series_row(out, index, outcome)?,
                    (false, false, false) => table::schedule(out, outcome)?,
                }
            }
            out.flush()?;
        }
        if !self.json && self.compare {
            table::comparison(out, &matrices, self.delay, &totals)?;
        } else if !self.json && self.series {
            table::series_summary(out, &totals[0])?;
        }
        out.flush()?;
        Ok(ExitCode::SUCCESS)
    }

    fn check_svg_path(&self) -> anyhow::Result<()> {
        let Some(path) = &self.svg else {
            return Ok(());
        };
        if is_standard_stream(path) && self.json {
            return Err(bad_input(
                "--json and --svg - both print; give --svg a file name",
            ));
        }
        let real = |path| fs::canonicalize(path).ok();
        if real(path).is_some_and(|path| Some(path) == real(&self.file)) {
            return Err(bad_input(
                "--svg would overwrite the matrix; give it another file name",
            ));
        }
        Ok(())
    }

    fn read(&self) -> anyhow::Result<Vec<Matrix>> {
        let (name, text) = if is_standard_stream(&self.file) {
            (
                "standard input".to_owned(),
                text::read_all(io::stdin().lock(), matrix::MAX_FILE_SIZE),
            )
        } else {
            let file = File::open(&self.file);
            (
                self.file.display().to_string(),
                file.and_then(|file| text::read_all(file, matrix::MAX_FILE_SIZE)),
            )
        };
        let text = text.map_err(|error| bad_input(format!("cannot read {name}: {error}")))?;
        let options = matrix::Options {
            scale: self.scale.unwrap_or_default(),
            format: self.format,
            decimal_mark: self.decimal,
        };
        let matrices = if self.series {
            matrix::read_series(&text, options)
        } else {
            matrix::read(&text, options).map(|matrix| vec![matrix])
        };
        let matrices = matrices.map_err(|error| bad_input(format!("{name}, {error}")))?;
        if matrices[0].labels.is_some() && text.contains(char::REPLACEMENT_CHARACTER) {
            tracing::warn!(
                "{name} is not Unicode text, so labels may lose letters; save it as UTF-8"
            );
        }
        Ok(matrices)
    }
}

fn draw(matrix: &Matrix, outcomes: &[Outcome]) -> String {
    let titles: Vec<String> = outcomes.iter().map(table::headline).collect();
    let labels = matrix.labels.as_ref();
    let timelines = outcomes
        .iter()
        .zip(&titles)
        .map(|(outcome, title)| Timeline {
            is_fixed: false,
            title,
            demand: &matrix.demand,
            schedule: &outcome.schedule,
            delay: outcome.delay,
            inputs: labels.map_or(&[], |labels| &labels.inputs),
            outputs: labels.map_or(&[], |labels| &labels.outputs),
        });
    svg::timelines(&timelines.collect::<Vec<_>>())
}
