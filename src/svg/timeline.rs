//! A schedule over time: a row for each input, with its holds, empty slots and dark time.

use std::fmt::{self, Formatter};

use optiq_control::{Cells, Demand, Schedule};

use super::escape;
use crate::timeline::{self, Step};

const WIDTH: f64 = 1000.0;
const LEFT: f64 = 110.0;
const PLOT_WIDTH: usize = 860;
const DARK: &str = "#2f3542";
const EMPTY: &str = "#dfe3e8";
const CARRIED: &str = "#5aa2e0";

/// Beyond these a bar for each circuit is too small to see, and all inputs are drawn as one.
const MAX_ROWS: usize = 64;
const MAX_BARS: usize = 10_000;

/// One schedule to draw.
#[derive(Clone, Copy)]
pub struct Timeline<'a> {
    pub title: &'a str,
    pub demand: &'a Demand,
    pub schedule: &'a Schedule,
    pub delay: Cells,
    /// A fixed schedule is drawn as its circuits, whatever they carry, and is dark where it has none.
    pub is_fixed: bool,
    /// The ports' names. One that has none is shown by its number.
    pub inputs: &'a [String],
    pub outputs: &'a [String],
}

/// One `<svg>` element with the schedules below each other, on one time scale.
pub fn timelines(timelines: &[Timeline]) -> String {
    fmt::from_fn(|svg| draw(svg, timelines)).to_string()
}

fn draw(svg: &mut Formatter, timelines: &[Timeline]) -> fmt::Result {
    const HEADING: f64 = 34.0;
    const AXIS: f64 = 26.0;
    let span = timelines.iter().map(Timeline::length).fold(1.0, f64::max);
    let height = 40.0
        + timelines
            .iter()
            .map(|t| HEADING + t.height() + AXIS)
            .sum::<f64>();
    writeln!(
        svg,
        r##"<svg xmlns="http://www.w3.org/2000/svg" width="{WIDTH}" height="{height}" viewBox="0 0 {WIDTH} {height}" role="img" aria-label="Schedule timeline" font-family="sans-serif" font-size="12" fill="#1b1f27">"##
    )?;
    rect(svg, [0.0, 0.0, WIDTH, height], "#fff")?;
    let mut top = 0.0;
    for timeline in timelines {
        let title = escape(timeline.title);
        text(
            svg,
            LEFT,
            top + 24.0,
            r#" font-size="14" font-weight="bold""#,
            &title,
        )?;
        top += HEADING;
        if timeline.has_rows() {
            timeline.draw_rows(svg, top, PLOT_WIDTH as f64 / span)?;
        } else {
            timeline.draw_shares(svg, top, PLOT_WIDTH as f64 / span)?;
        }
        top += timeline.height();
        axis(svg, top, span)?;
        top += AXIS;
    }
    let [bar, gap] = if timelines.iter().any(|timeline| timeline.is_fixed) {
        ["circuits, marked by output", "no circuit"]
    } else {
        ["cells crossing, marked by output", "empty slots"]
    };
    for (x, colour, meaning) in [
        (0.0, CARRIED, bar),
        (250.0, EMPTY, gap),
        (370.0, DARK, "dark"),
    ] {
        rect(svg, [LEFT + x, top + 10.0, 14.0, 14.0], colour)?;
        text(svg, LEFT + x + 20.0, top + 21.0, "", meaning)?;
    }
    text(
        svg,
        LEFT + PLOT_WIDTH as f64,
        top + 21.0,
        END,
        "time in cell times",
    )?;
    writeln!(svg, "</svg>")
}

const MIDDLE: &str = r#" text-anchor="middle""#;
const END: &str = r#" text-anchor="end""#;

impl Timeline<'_> {
    fn length(&self) -> f64 {
        let configurations = self.schedule.configurations();
        configurations
            .map(|c| c.hold.0 as f64 + self.delay.0 as f64)
            .sum()
    }

    fn has_rows(&self) -> bool {
        let bars: usize = self
            .schedule
            .configurations()
            .map(|c| c.circuits.len())
            .sum();
        self.demand.ports() <= MAX_ROWS && bars <= MAX_BARS
    }

    fn row_height(&self) -> f64 {
        if self.demand.ports() <= 16 {
            22.0
        } else {
            14.0
        }
    }

    fn height(&self) -> f64 {
        if self.has_rows() {
            self.row_height() * self.demand.ports() as f64
        } else {
            160.0
        }
    }

    fn steps(&self) -> impl Iterator<Item = Step> {
        let demand = (!self.is_fixed).then(|| self.demand.entries());
        timeline::steps(self.schedule, self.delay, demand)
    }

    fn draw_rows(&self, svg: &mut Formatter, top: f64, scale: f64) -> fmt::Result {
        let row = self.row_height();
        let baseline = row / 2.0 + 4.0;
        let name = |names: &[String], port: usize| {
            names.get(port).cloned().unwrap_or_else(|| port.to_string())
        };
        for input in 0..self.demand.ports() {
            let label = self
                .inputs
                .get(input)
                .map_or_else(|| format!("input {input}"), |name| shorten(name, 13));
            text(
                svg,
                LEFT - 8.0,
                top + row * input as f64 + baseline,
                END,
                &escape(&label),
            )?;
        }
        let mut x = LEFT;
        for Step { dark, hold, bars } in self.steps() {
            let (dark, width) = (dark.0 as f64 * scale, hold.0 as f64 * scale);
            rect(svg, [x, top, dark, self.height()], DARK)?;
            x += dark;
            rect(svg, [x, top, width, self.height()], EMPTY)?;
            for (circuit, carried) in bars {
                let (input, output) = (circuit.input.index(), circuit.output.index());
                let (y, bar) = (top + row * input as f64, carried.0 as f64 * scale);
                let (from, to) = (name(self.inputs, input), name(self.outputs, output));
                let load = match self.is_fixed {
                    true => String::new(),
                    false => format!("{carried} cells in "),
                };
                let tip = format!(
                    "{} → {}: {load}a hold of {hold}",
                    shorten(&from, 60),
                    shorten(&to, 60)
                );
                writeln!(svg, "<g><title>{}</title>", escape(&tip))?;
                // Steps of the golden angle keep neighbouring outputs apart.
                let colour = colour((207 + output * 137) % 360);
                rect(svg, [x, y + 1.0, bar, row - 2.0], &colour)?;
                if bar >= 7.5 * to.chars().count() as f64 + 2.0 {
                    text(svg, x + bar / 2.0, y + baseline, MIDDLE, &escape(&to))?;
                }
                writeln!(svg, "</g>")?;
            }
            x += width;
        }
        Ok(())
    }

    /// For each column of pixels, the shares of all inputs' time that are dark and that carry cells.
    fn draw_shares(&self, svg: &mut Formatter, top: f64, scale: f64) -> fmt::Result {
        let (mut dark, mut carried) = (Shares::new(), Shares::new());
        let mut x = 0.0;
        for step in self.steps() {
            dark.add(x, step.dark.0 as f64 * scale, 1.0);
            x += step.dark.0 as f64 * scale;
            for (_, cells) in step.bars {
                carried.add(x, cells.0 as f64 * scale, 1.0 / self.demand.ports() as f64);
            }
            x += step.hold.0 as f64 * scale;
        }
        let height = self.height();
        text(svg, LEFT - 8.0, top + 10.0, END, "all inputs")?;
        text(svg, LEFT - 8.0, top + height, END, "none")?;
        writeln!(svg, r#"<g shape-rendering="crispEdges">"#)?;
        rect(svg, [LEFT, top, x, height], EMPTY)?;
        for (column, (dark, carried)) in dark.columns().zip(carried.columns()).enumerate() {
            let x = LEFT + column as f64;
            rect(svg, [x, top, 1.0, dark * height], DARK)?;
            rect(
                svg,
                [x, top + (1.0 - carried) * height, 1.0, carried * height],
                CARRIED,
            )?;
        }
        writeln!(svg, "</g>")
    }
}

/// How much of each column of pixels is covered, kept as the change from the column before.
struct Shares(Vec<f64>);

impl Shares {
    fn new() -> Self {
        Self(vec![0.0; PLOT_WIDTH + 2])
    }

    fn add(&mut self, x: f64, width: f64, share: f64) {
        for (edge, change) in [(x, share), (x + width, -share)] {
            let column = (edge as usize).min(PLOT_WIDTH);
            self.0[column] += change * (1.0 - edge.fract());
            self.0[column + 1] += change * edge.fract();
        }
    }

    fn columns(&self) -> impl Iterator<Item = f64> {
        self.0[..PLOT_WIDTH].iter().scan(0.0, |share, change| {
            *share += change;
            Some(*share)
        })
    }
}

/// Marks round times: multiples of 1, 2 or 5 times a power of ten.
fn axis(svg: &mut Formatter, y: f64, span: f64) -> fmt::Result {
    let power = 10f64.powf((span / 10.0).log10().floor().max(0.0));
    let steps = [1.0, 2.0, 5.0].map(|factor| factor * power);
    let step = steps
        .into_iter()
        .find(|step| span / step <= 10.0)
        .unwrap_or(10.0 * power);
    rect(svg, [LEFT, y + 2.0, PLOT_WIDTH as f64, 1.0], DARK)?;
    for tick in 0..=(span / step) as usize {
        let time = tick as f64 * step;
        let x = LEFT + time / span * PLOT_WIDTH as f64;
        let label = if span < 1e7 || tick == 0 {
            format!("{time}")
        } else {
            format!("{time:.1e}")
        };
        rect(svg, [x - 0.5, y + 2.0, 1.0, 5.0], DARK)?;
        text(svg, x, y + 19.0, MIDDLE, &label)?;
    }
    Ok(())
}

/// A light colour of this hue, in the hexadecimal form that every SVG reader knows.
fn colour(hue: usize) -> String {
    let [red, green, blue] = [0.0, 8.0, 4.0].map(|offset| {
        let sector = (offset + hue as f64 / 30.0) % 12.0;
        (168.0 - 62.0 * f64::min(sector - 3.0, 9.0 - sector).clamp(-1.0, 1.0)) as u8
    });
    format!("#{red:02x}{green:02x}{blue:02x}")
}

fn shorten(name: &str, most: usize) -> String {
    match name.char_indices().nth(most) {
        Some((end, _)) => format!("{}…", &name[..end]),
        None => name.to_owned(),
    }
}

fn rect(svg: &mut Formatter, [x, y, width, height]: [f64; 4], fill: &str) -> fmt::Result {
    if width < 0.005 || height < 0.005 {
        return Ok(());
    }
    writeln!(
        svg,
        r#"<rect x="{x:.2}" y="{y:.2}" width="{width:.2}" height="{height:.2}" fill="{fill}"/>"#
    )
}

fn text(svg: &mut Formatter, x: f64, y: f64, attributes: &str, escaped: &str) -> fmt::Result {
    writeln!(
        svg,
        r#"<text x="{x:.1}" y="{y:.1}"{attributes}>{escaped}</text>"#
    )
}
