//! A comparison, and its results as JSON has them, and as CSV.

use anyhow::Result;
use serde::Serialize;
use serde_json::Value;

use super::Machine;
use super::target::{TargetResult, Verdict};
use super::{Case, CaseResult, Target};
use crate::statistics::Spread;

#[derive(Default)]
pub struct Work {
    pub name: String,
    pub title: String,
    pub cases: Vec<Case>,
    pub targets: Vec<Target>,
    /// The figures to plot.
    pub plotted: &'static [&'static str],
    /// What the cases' places on a line stand for, if they have any.
    pub across: Option<&'static str>,
    /// Sentences that follow from the figures.
    pub findings: Option<fn(&WorkResult) -> Vec<String>>,
}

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
