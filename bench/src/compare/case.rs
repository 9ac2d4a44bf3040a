//! One contender of a comparison, and what its rounds give.

use std::rc::Rc;

use anyhow::Result;
use serde::Serialize;

use crate::rig::Rig;
use crate::statistics::Spread;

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
