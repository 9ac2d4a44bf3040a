//! Schedules and comparisons for people to read.

use std::io::{self, Write};

use optiq_config::text::quote;
use optiq_control::{Cells, Circuit};
use optiq_files::matrix::Matrix;

use super::outcome::{Outcome, total};

const BELOW_THE_BOUND: &str =
    "The bound is for non-preemptive schedules, so a preemptive one can be shorter.";

/// One scheduler's results over a series.
#[derive(Clone, Default)]
pub struct Totals {
    algorithm: &'static str,
    matrices: u32,
    length: u128,
    lower_bound: u128,
    configurations: u128,
    gap: f64,
    demand: u128,
    unserved: u128,
    preemptive: bool,
    proved: u32,
}

impl Totals {
    pub fn add(&mut self, outcome: &Outcome) {
        self.algorithm = outcome.algorithm;
        self.matrices += 1;
        self.length += outcome.length();
        self.lower_bound += u128::from(outcome.lower_bound.0);
        self.configurations += outcome.configurations() as u128;
        self.gap += outcome.gap().unwrap_or(0.0);
        self.demand += total(outcome.matrix.demand.entries());
        self.unserved += outcome.unserved();
        self.preemptive |= outcome.audit.preemptive;
        self.proved += u32::from(outcome.proved);
    }

    fn mean(&self, sum: u128) -> String {
        match self.matrices {
            1 => sum.to_string(),
            count => format!("{:.1}", sum as f64 / f64::from(count)),
        }
    }

    fn mean_gap(&self) -> Option<f64> {
        (self.unserved == 0).then(|| self.gap / f64::from(self.matrices))
    }
}

fn percent(gap: Option<f64>) -> String {
    gap.map_or("-".to_owned(), |gap| format!("{gap:.2}%"))
}

fn share(part: u128, whole: u128) -> String {
    match 100.0 * part as f64 / whole.max(1) as f64 {
        share if part > 0 && share < 0.01 => "<0.01%".to_owned(),
        share => percent(Some(share)),
    }
}

fn yes_or_no(fact: bool) -> &'static str {
    if fact { "yes" } else { "no" }
}

fn ports(matrix: &Matrix) -> String {
    match matrix.demand.ports() {
        1 => "1 port".to_owned(),
        ports => format!("{ports} ports"),
    }
}

/// The result in one line.
pub fn headline(outcome: &Outcome) -> String {
    let verdict = match outcome.gap() {
        None => format!("{} cells unserved", outcome.unserved()),
        gap => format!("gap {}", percent(gap)),
    };
    let (name, length, bound) = (outcome.algorithm, outcome.length(), outcome.lower_bound);
    format!("{name}: length {length}, lower bound {bound}, {verdict}")
}

/// Each input's and each output's name, in quotes unless it is one plain word.
fn port_names(matrix: &Matrix) -> [Vec<String>; 2] {
    let shown = |name: &String| {
        let plain = |c: char| c.is_alphanumeric() || "-_.:/".contains(c);
        if (1..=60).contains(&name.len()) && name.chars().all(plain) {
            name.clone()
        } else {
            quote(name)
        }
    };
    match &matrix.labels {
        Some(labels) => {
            [&labels.inputs, &labels.outputs].map(|names| names.iter().map(shown).collect())
        }
        None => [(); 2].map(|()| {
            (0..matrix.demand.ports())
                .map(|port| port.to_string())
                .collect()
        }),
    }
}

pub fn schedule(out: &mut impl Write, outcome: &Outcome) -> io::Result<()> {
    const SHOWN_UNSERVED: usize = 8;
    let (delay, length) = (outcome.delay, outcome.length());
    let [inputs, outputs] = port_names(outcome.matrix);
    let ends = |circuit: Circuit| {
        (
            &inputs[circuit.input.index()],
            &outputs[circuit.output.index()],
        )
    };
    writeln!(
        out,
        "{}, {}, delay {delay}\n",
        outcome.algorithm,
        ports(outcome.matrix)
    )?;

    let (narrow, wide) = (
        outcome.configurations().to_string().len(),
        length.to_string().len().max(5),
    );
    writeln!(
        out,
        "{:>narrow$}  {:>wide$}  {:>wide$}  circuits",
        "#", "start", "hold"
    )?;
    let mut start = 0;
    for (configuration, number) in outcome.schedule.configurations().zip(1..) {
        let hold = u128::from(configuration.hold.0);
        start += u128::from(delay.0);
        write!(out, "{number:narrow$}  {start:wide$}  {hold:wide$} ")?;
        let mut circuits = configuration.circuits.to_vec();
        circuits.sort_unstable();
        for (input, output) in circuits.into_iter().map(ends) {
            write!(out, " {input}→{output}")?;
        }
        writeln!(out)?;
        start += hold;
    }

    let dark = outcome.dark();
    writeln!(
        out,
        "\nlength       {length} ({} held, {dark} dark)",
        length - dark
    )?;
    writeln!(out, "lower bound  {}", outcome.lower_bound)?;
    let remark = match outcome.algorithm {
        _ if outcome.proved => " (proved optimal)",
        _ if outcome.audit.preemptive => " (preemptive)",
        "optimal" => " (not proved optimal)",
        _ => "",
    };
    if outcome.gap().is_some() {
        writeln!(out, "gap          {}{remark}", percent(outcome.gap()))?;
    } else {
        let (unserved, all) = (outcome.unserved(), total(outcome.matrix.demand.entries()));
        writeln!(
            out,
            "unserved     {unserved} of {all} cells ({})",
            share(unserved, all)
        )?;
        for entry in outcome.audit.unserved.iter().take(SHOWN_UNSERVED) {
            let (input, output) = ends(entry.circuit);
            writeln!(out, "             {input}→{output} {}", entry.cells)?;
        }
        if let Some(more @ 1..) = outcome.audit.unserved.len().checked_sub(SHOWN_UNSERVED) {
            writeln!(out, "             and {more} more, which --json lists")?;
        }
    }
    if outcome.gap().is_some_and(|gap| gap < 0.0) {
        writeln!(out, "\n{BELOW_THE_BOUND}")?;
    }
    Ok(())
}

/// Rows of a series are printed as they come, so their columns have fixed widths.
fn series_line(out: &mut impl Write, cells: [&str; 7]) -> io::Result<()> {
    let [matrix, length, bound, gap, configurations, unserved, proved] = cells;
    writeln!(
        out,
        "{matrix:>6} {length:>14} {bound:>14} {gap:>8} {configurations:>15} {unserved:>9} {proved:>15}"
    )
}

pub fn series_row(out: &mut impl Write, index: usize, outcome: &Outcome) -> io::Result<()> {
    if index == 0 {
        let (name, delay) = (outcome.algorithm, outcome.delay);
        writeln!(out, "{name}, {}, delay {delay}\n", ports(outcome.matrix))?;
        series_line(
            out,
            [
                "matrix",
                "length",
                "lower bound",
                "gap",
                "configurations",
                "unserved",
                "proved optimal",
            ],
        )?;
    }
    let mut alone = Totals::default();
    alone.add(outcome);
    series_totals(out, &(index + 1).to_string(), &alone)
}

pub fn series_summary(out: &mut impl Write, totals: &Totals) -> io::Result<()> {
    series_totals(out, "mean", totals)
}

fn series_totals(out: &mut impl Write, name: &str, totals: &Totals) -> io::Result<()> {
    let [length, gap, configurations, unserved, proved] = figures(totals);
    let bound = totals.mean(totals.lower_bound);
    series_line(
        out,
        [
            name,
            &length,
            &bound,
            &gap,
            &configurations,
            &unserved,
            &proved,
        ],
    )
}

fn figures(totals: &Totals) -> [String; 5] {
    [
        totals.mean(totals.length),
        percent(totals.mean_gap()),
        totals.mean(totals.configurations),
        share(totals.unserved, totals.demand),
        match totals.matrices {
            1 => yes_or_no(totals.proved == 1).to_owned(),
            matrices => format!("{} of {matrices}", totals.proved),
        },
    ]
}

pub fn comparison(
    out: &mut impl Write,
    matrices: &[Matrix],
    delay: Cells,
    all: &[Totals],
) -> io::Result<()> {
    let bound = all[0].mean(all[0].lower_bound);
    write!(
        out,
        "{}, delay {delay}, lower bound {bound}",
        ports(&matrices[0])
    )?;
    if matrices.len() > 1 {
        write!(out, ", means of {} matrices", matrices.len())?;
    }
    writeln!(out, "\n")?;

    let heading = [
        "algorithm",
        "length",
        "gap",
        "configurations",
        "unserved",
        "preemptive",
        "proved optimal",
    ];
    let mut rows = vec![heading.map(str::to_owned)];
    for totals in all {
        let [length, gap, configurations, unserved, proved] = figures(totals);
        let [name, preemptive] =
            [totals.algorithm, yes_or_no(totals.preemptive)].map(str::to_owned);
        rows.push([
            name,
            length,
            gap,
            configurations,
            unserved,
            preemptive,
            proved,
        ]);
    }
    let width = |column: usize| rows.iter().map(|row| row[column].len()).max().unwrap_or(0);
    for row in &rows {
        write!(out, "{:1$}", row[0], width(0))?;
        for (column, cell) in row.iter().enumerate().skip(1) {
            write!(out, "  {cell:>0$}", width(column))?;
        }
        writeln!(out)?;
    }
    if all.iter().filter_map(Totals::mean_gap).any(|gap| gap < 0.0) {
        writeln!(out, "\n{BELOW_THE_BOUND}")?;
    }
    Ok(())
}
