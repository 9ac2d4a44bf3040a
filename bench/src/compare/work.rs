//! A comparison: its cases and targets, and what one round of a case gives.

use std::rc::Rc;

use anyhow::Result;

use super::{Target, WorkResult};
use crate::rig::Rig;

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

type Measure = dyn Fn(&Rig) -> Result<Sample>;

/// One contender, in one setting.
#[derive(Clone)]
pub struct Case {
    pub name: String,
    /// The line of a plot that it is on, and where.
    pub place: Option<(String, f64)>,
    pub measure: Rc<Measure>,
}

impl Case {
    pub fn new(name: &str, measure: impl Fn(&Rig) -> Result<Sample> + 'static) -> Self {
        Self {
            name: name.into(),
            place: None,
            measure: Rc::new(measure),
        }
    }

    /// Whether it runs the `optiq` program, and so can run another build of it.
    pub fn runs_program(&self) -> bool {
        self.name.starts_with("optiq")
    }
}

/// One round of one case.
#[derive(Clone, Debug, Default)]
pub struct Sample {
    /// Each name has its unit in it.
    pub figures: Vec<(&'static str, f64)>,
    pub notes: Vec<String>,
}

impl Sample {
    pub fn with(mut self, name: &'static str, value: f64) -> Self {
        self.figures.push((name, value));
        self
    }

    pub fn noting(mut self, note: Option<&str>) -> Self {
        self.notes.extend(note.map(Into::into));
        self
    }
}
