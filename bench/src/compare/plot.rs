//! A work's results as a picture.

use optiq_chart::{Axis, Chart, Series, Unit, panels};

use super::{CaseResult, Work, WorkResult};

/// The medians along the work's lines if it has any, and otherwise each round of each case.
pub fn plot(work: &Work, result: &WorkResult) -> String {
    let chart = |&figure: &&str| {
        let (x, series) = match work.across {
            Some(label) => (
                Axis::new(label, Unit::Plain).logarithmic_if_wide(),
                medians(result, figure),
            ),
            None => rounds(result, figure),
        };
        Chart {
            title: format!("{}: {figure}", work.name),
            x,
            y: Axis::new(figure, Unit::Plain)
                .with_zero()
                .logarithmic_if_wide(),
            series,
        }
    };
    panels(
        &work.plotted.iter().map(chart).collect::<Vec<_>>(),
        &work.title,
    )
}

fn medians(result: &WorkResult, figure: &str) -> Vec<Series> {
    let lines = result.lines(figure).into_iter();
    let series = lines.map(|(name, points)| Series {
        name,
        points: points.iter().map(|(at, it)| (*at, it.median)).collect(),
    });
    series.collect()
}

fn rounds(result: &WorkResult, figure: &str) -> (Axis, Vec<Series>) {
    let series = |case: &CaseResult| {
        let rounds = case.figure(figure).map_or(&[][..], |it| &it.rounds);
        let point =
            |(round, value): (usize, &Option<f64>)| (round as f64, value.unwrap_or(f64::NAN));
        Series {
            name: case.name.clone(),
            points: rounds.iter().enumerate().map(point).collect(),
        }
    };
    let series: Vec<_> = result.cases.iter().map(series).collect();
    let count = series.iter().map(|it| it.points.len()).max().unwrap_or(0);
    let names = (1..=count).map(|round| round.to_string());
    (Axis::categories("round", names.collect()), series)
}
