//! Running the cases of a work in turn, and reporting them.

mod case;
mod machine;
mod plot;
mod results;
mod target;
#[cfg(test)]
mod tests;
mod text;

use std::path::{Path, PathBuf};

pub use case::{Case, CaseResult, Sample};
pub use machine::Machine;
pub use plot::plot;
pub use results::{Report, Work, WorkResult};
pub use target::{Bound, Target};

use crate::rig::{Cores, Rig, Unavailable};
use crate::statistics::figure;
use crate::{interrupt, progress};

/// Ends the name of a case's twin, which runs another build.
const BASELINE: &str = " (baseline)";

/// Gives each case that runs the program a twin that runs `program` in its place.
pub fn add_baseline(work: &mut Work, program: &Path) {
    for case in std::mem::take(&mut work.cases) {
        work.cases.push(case.clone());
        if case.runs_program() {
            let (program, name) = (PathBuf::from(program), case.name.clone() + BASELINE);
            let ratio = |&figure| Target::new(&case.name, figure, Bound::None).over(&[&name]);
            work.targets.extend(work.plotted.iter().map(ratio));
            let measure = move |rig: &Rig| {
                let mut rig = rig.clone();
                rig.program.clone_from(&program);
                (case.measure)(&rig)
            };
            work.cases.push(Case {
                place: case.place.map(|(line, at)| (line + BASELINE, at)),
                ..Case::new(&name, measure)
            });
        }
    }
}

/// Measures each case once a round. If it is interrupted it returns what it has.
pub fn run(work: &Work, rig: &Rig, rounds: usize) -> WorkResult {
    let mut results: Vec<_> = work.cases.iter().map(CaseResult::new).collect();
    for (round, index) in order(rounds, work.cases.len()) {
        let (case, result) = (&work.cases[index], &mut results[index]);
        if result.skipped.is_some() || interrupt::is_interrupted() {
            continue;
        }
        let mut rig = rig.clone();
        if let Some(profile) = &mut rig.profile {
            let name = format!("{} {} {}", work.name, case.name, round + 1).replace('µ', "u");
            let name = name.replace(['(', ')'], "").replace(' ', "-");
            profile.file.push(name + ".data");
        }
        let outcome = match Cores::on(&[rig.cores.traffic], || (case.measure)(&rig)) {
            _ if interrupt::is_interrupted() => continue,
            Ok(sample) => {
                let first = sample.figures.first();
                let outcome = first.map(|(name, value)| format!("{} {name}", figure(*value)));
                result.add(round, sample);
                outcome.unwrap_or_default()
            }
            Err(error) if error.is::<Unavailable>() => {
                result.skipped = Some(error.to_string());
                format!("SKIPPED: {error}")
            }
            Err(error) => {
                result
                    .failures
                    .push(format!("round {}: {error:#}", round + 1));
                format!("FAILED: {error:#}")
            }
        };
        let (work, round, case) = (&work.name, round + 1, &case.name);
        progress(format_args!("{work} {round}/{rounds}, {case}: {outcome}"));
    }
    WorkResult::new(work, results)
}

/// Each round starts one case later, so that no case always runs first.
fn order(rounds: usize, cases: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..rounds).flat_map(move |round| (0..cases).map(move |turn| (round, (round + turn) % cases)))
}
