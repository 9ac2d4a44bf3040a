//! Line charts as SVG. Internal to optiq: no stable API.
#![forbid(unsafe_code)]

mod axis;
mod escape;

use std::fmt::{self, Formatter};

pub use self::axis::{Axis, Unit};
pub use self::escape::escape;

/// Okabe and Ito's colours, which stay apart for colour-blind readers, without the yellow.
pub const COLOURS: [&str; 7] = [
    "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000",
];
const DASHES: [&str; 3] = ["none", "7 4", "2 3"];
/// Beyond this, lines look alike.
pub const MAX_SERIES: usize = COLOURS.len() * DASHES.len();
/// A longer line is drawn without a dot for each point.
const MOST_DOTS: usize = 60;

const WIDTH: f64 = 520.0;
const HEIGHT: f64 = 320.0;
const LEFT: f64 = 84.0;
const RIGHT: f64 = WIDTH - 28.0;
const TOP: f64 = 40.0;
const BOTTOM: f64 = HEIGHT - 52.0;
const LEGEND_ROW: f64 = 20.0;
const LETTER_WIDTH: f64 = 7.0;

#[derive(Clone, Debug)]
pub struct Series {
    /// With no name it is left out of the legend.
    pub name: String,
    /// A point that is not finite leaves a gap.
    pub points: Vec<(f64, f64)>,
}

#[derive(Clone, Debug)]
pub struct Chart {
    pub title: String,
    pub x: Axis,
    pub y: Axis,
    pub series: Vec<Series>,
}

/// One picture of one or more charts, two in a row, over the first one's legend and a note.
pub fn panels(charts: &[Chart], note: &str) -> String {
    let width = WIDTH * charts.len().clamp(1, 2) as f64;
    let legend_top = HEIGHT * charts.len().div_ceil(2) as f64 + 8.0;
    let series = charts.first().map_or(&[][..], |chart| &chart.series);
    let named: Vec<_> = series
        .iter()
        .enumerate()
        .filter(|(_, series)| !series.name.is_empty())
        .collect();
    let longest = named
        .iter()
        .map(|(_, series)| series.name.chars().count())
        .max();
    let entry_width = 56.0 + LETTER_WIDTH * longest.unwrap_or(0) as f64;
    let columns = (((width - LEFT) / entry_width) as usize).max(1);
    let note_top = legend_top + LEGEND_ROW * named.len().div_ceil(columns) as f64;
    let height = note_top + if note.is_empty() { 0.0 } else { LEGEND_ROW };
    let titles: Vec<&str> = charts.iter().map(|chart| &chart.title[..]).collect();
    let picture = fmt::from_fn(|f| {
        writeln!(
            f,
            r##"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}" role="img" aria-label="{}" font-family="sans-serif" font-size="12" fill="#2f3542">"##,
            escape(&titles.join("; "))
        )?;
        writeln!(
            f,
            r#"<rect width="{width}" height="{height}" fill="white"/>"#
        )?;
        for (index, chart) in charts.iter().enumerate() {
            let (x, y) = (WIDTH * (index % 2) as f64, HEIGHT * (index / 2) as f64);
            writeln!(f, r#"<g transform="translate({x} {y})">"#)?;
            chart.draw(f)?;
            writeln!(f, "</g>")?;
        }
        for (place, (index, series)) in named.iter().enumerate() {
            let x = LEFT + entry_width * (place % columns) as f64;
            let y = legend_top + LEGEND_ROW * (place / columns) as f64;
            writeln!(f, r#"<path d="M{x} {y}h26" {}/>"#, stroke(*index))?;
            text(f, (x + 32.0, y + 4.0), "", &series.name)?;
        }
        text(f, (LEFT, note_top + 4.0), r#" font-style="italic""#, note)?;
        writeln!(f, "</svg>")
    });
    picture.to_string()
}

fn stroke(index: usize) -> String {
    let (colour, dashes) = (
        COLOURS[index % COLOURS.len()],
        DASHES[index / COLOURS.len() % DASHES.len()],
    );
    format!(
        r#"fill="none" stroke="{colour}" stroke-width="2" stroke-linejoin="round" stroke-dasharray="{dashes}""#
    )
}

fn text(f: &mut Formatter<'_>, (x, y): (f64, f64), attributes: &str, content: &str) -> fmt::Result {
    if content.is_empty() {
        return Ok(());
    }
    writeln!(
        f,
        r#"<text x="{x:.1}" y="{y:.1}"{attributes}>{}</text>"#,
        escape(content)
    )
}

impl Chart {
    fn draw(&self, f: &mut Formatter<'_>) -> fmt::Result {
        const CENTRED: &str = r#" text-anchor="middle""#;
        let points = || self.series.iter().flat_map(|series| &series.points);
        let (across, up) = (
            self.x.fit(points().map(|point| point.0)),
            self.y.fit(points().map(|point| point.1)),
        );
        let x_of = |value| LEFT + (RIGHT - LEFT) * across.place(value);
        let y_of = |value| BOTTOM - (BOTTOM - TOP) * up.place(value);
        let noted =
            |label: &str, is_log| format!("{label}{}", if is_log { " (log scale)" } else { "" });

        text(
            f,
            (LEFT, TOP - 16.0),
            r#" font-size="14" font-weight="bold""#,
            &self.title,
        )?;
        for &tick in &across.ticks {
            writeln!(
                f,
                r##"<path d="M{:.1} {TOP}V{BOTTOM}" stroke="#e6e9ed"/>"##,
                x_of(tick)
            )?;
            text(
                f,
                (x_of(tick), BOTTOM + 18.0),
                CENTRED,
                &self.x.name_of(tick),
            )?;
        }
        for &tick in &up.ticks {
            writeln!(
                f,
                r##"<path d="M{LEFT} {:.1}H{RIGHT}" stroke="#e6e9ed"/>"##,
                y_of(tick)
            )?;
            text(
                f,
                (LEFT - 8.0, y_of(tick) + 4.0),
                r#" text-anchor="end""#,
                &self.y.name_of(tick),
            )?;
        }
        writeln!(
            f,
            r##"<path d="M{LEFT} {TOP}V{BOTTOM}H{RIGHT}" fill="none" stroke="#7a828e"/>"##
        )?;
        text(
            f,
            ((LEFT + RIGHT) / 2.0, BOTTOM + 38.0),
            CENTRED,
            &noted(&self.x.label, across.logarithmic),
        )?;
        let upright = format!(r#"{CENTRED} transform="rotate(-90)""#);
        text(
            f,
            (-(TOP + BOTTOM) / 2.0, 16.0),
            &upright,
            &noted(&self.y.label, up.logarithmic),
        )?;

        for (index, series) in self.series.iter().enumerate() {
            for stretch in series
                .points
                .split(|(x, y)| !x.is_finite() || !y.is_finite())
            {
                let is_line = stretch.len() > 1 && self.x.is_continuous();
                if is_line {
                    write!(f, r#"<polyline {} points=""#, stroke(index))?;
                    for &(x, y) in stretch {
                        write!(f, "{:.1},{:.1} ", x_of(x), y_of(y))?;
                    }
                    writeln!(f, r#""/>"#)?;
                }
                for &(x, y) in stretch
                    .iter()
                    .filter(|_| !is_line || series.points.len() <= MOST_DOTS)
                {
                    let tip = format!(
                        "{} ({}, {})",
                        series.name,
                        self.x.name_of(x),
                        self.y.name_of(y)
                    );
                    writeln!(
                        f,
                        r#"<circle cx="{:.1}" cy="{:.1}" r="3" fill="{}"><title>{}</title></circle>"#,
                        x_of(x),
                        y_of(y),
                        COLOURS[index % COLOURS.len()],
                        escape(tip.trim_start())
                    )?;
                }
            }
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_missing_point_breaks_the_line_and_names_stay_text() {
        let points = vec![
            (0.0, 1.0),
            (1.0, 2.0),
            (2.0, f64::NAN),
            (3.0, 1.0),
            (4.0, 0.0),
        ];
        let chart = Chart {
            title: "<b>".to_owned(),
            x: Axis::new("<b>", Unit::Plain),
            y: Axis::new("<b>", Unit::Plain),
            series: vec![Series {
                name: "<b>".to_owned(),
                points,
            }],
        };
        let svg = panels(&[chart], "<b>");
        assert_eq!(svg.matches("<polyline").count(), 2);
        assert_eq!(svg.matches("<circle").count(), 4);
        assert!(!svg.contains("<b>") && !svg.contains("NaN"));
    }
}
