//! The results of a comparison, as JSON has them, and as CSV.

use anyhow::Result;
use serde::Serialize;
use serde_json::Value;

use super::Machine;
use super::target::{TargetResult, Verdict};
use super::{Case, Sample, Work};
use crate::statistics::Spread;

#[derive(Debug, Serialize)]
pub struct Report {
    pub command: String,
    pub machine: Machine,
    pub rounds: usize,
    pub seconds: f64,
    pub overrides: Value,
    pub warnings: Vec<String>,
    pub works: Vec<WorkResult>,
}

#[derive(Debug, Serialize)]
pub struct WorkResult {
    pub name: String,
    pub title: String,
    pub cases: Vec<CaseResult>,
    pub targets: Vec<TargetResult>,
    pub findings: Vec<String>,
}

#[derive(Debug, Default, Serialize)]
pub struct CaseResult {
    pub name: String,
    #[serde(skip)]
    pub place: Option<(String, f64)>,
    pub figures: Vec<Figure>,
    pub notes: Vec<Note>,
    pub skipped: Option<String>,
    pub failures: Vec<String>,
}

#[derive(Debug, Serialize)]
pub struct Figure {
    pub name: &'static str,
    #[serde(flatten)]
    pub spread: Spread,
    /// `None` for a round that failed.
    pub rounds: Vec<Option<f64>>,
}

#[derive(Debug, Serialize)]
pub struct Note {
    pub text: String,
    /// How many rounds it applies to.
    pub rounds: usize,
}

impl CaseResult {
    pub fn new(case: &Case) -> Self {
        Self {
            name: case.name.clone(),
            place: case.place.clone(),
            ..Self::default()
        }
    }

    pub fn add(&mut self, round: usize, sample: Sample) {
        for (name, value) in sample.figures {
            let known = self.figures.iter().position(|it| it.name == name);
            let mut rounds = known.map_or_else(Vec::new, |at| self.figures.remove(at).rounds);
            rounds.resize(round, None);
            rounds.push(Some(value));
            let spread = Spread::of(rounds.iter().flatten().copied()).expect("it has a value");
            self.figures.push(Figure {
                name,
                spread,
                rounds,
            });
        }
        for text in sample.notes {
            match self.notes.iter_mut().find(|note| note.text == text) {
                Some(note) => note.rounds += 1,
                None => self.notes.push(Note { text, rounds: 1 }),
            }
        }
    }

    pub fn figure(&self, name: &str) -> Option<&Figure> {
        self.figures.iter().find(|figure| figure.name == name)
    }
}

impl WorkResult {
    pub fn new(work: &Work, cases: Vec<CaseResult>) -> Self {
        let targets = work.targets.iter().filter_map(|it| it.judge(&cases));
        let mut result = Self {
            name: work.name.clone(),
            title: work.title.clone(),
            targets: targets.collect(),
            cases,
            findings: Vec::new(),
        };
        result.findings = work.findings.map_or_else(Vec::new, |of| of(&result));
        result
    }

    /// A figure along each line that the cases have places on.
    pub fn lines(&self, figure: &str) -> Vec<(String, Vec<(f64, Spread)>)> {
        let mut lines: Vec<(String, Vec<_>)> = Vec::new();
        for case in &self.cases {
            if let (Some((name, at)), Some(figure)) = (&case.place, case.figure(figure)) {
                match lines.iter_mut().find(|line| line.0 == *name) {
                    Some(line) => line.1.push((*at, figure.spread)),
                    None => lines.push((name.clone(), vec![(*at, figure.spread)])),
                }
            }
        }
        lines
    }
}

impl Report {
    pub fn cases(&self) -> impl Iterator<Item = &CaseResult> {
        self.works.iter().flat_map(|work| &work.cases)
    }

    /// A row for each figure of each case, and for each target and ratio.
    pub fn to_csv(&self) -> Result<String> {
        let mut table = csv::Writer::from_writer(Vec::new());
        table.write_record("work,case,figure,peer,median,min,max,target,verdict".split(','))?;
        let ends = |spread: Option<Spread>| {
            spread.map_or([None; 3], |it| [it.median, it.min, it.max].map(Some))
        };
        for work in &self.works {
            for case in &work.cases {
                for figure in &case.figures {
                    let names = (&work.name, &case.name, figure.name, "");
                    table.serialize((names, ends(Some(figure.spread)), "", ""))?;
                }
            }
            for it in &work.targets {
                let names = (&work.name, &it.case, it.figure, &it.peer);
                table.serialize((
                    names,
                    ends(it.value),
                    &it.target,
                    it.verdict.map(Verdict::name),
                ))?;
            }
        }
        Ok(String::from_utf8(table.into_inner()?)?)
    }
}
