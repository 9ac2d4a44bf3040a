//! A matrix of cells as a heat map in SVG.

use std::fmt::{self, Formatter};

use optiq_config::text::quote;

use crate::results::count;
use crate::results::{PortSummary, short};
use crate::svg::escape;

const LEFT: f64 = 84.0;
const TOP: f64 = 76.0;
const SIDE: f64 = 336.0;
/// With more ports than this, a square is the sum of a block of VOQs.
const MOST_SQUARES: usize = 64;
const MOST_LABELS: usize = 8;
/// From the least that is not zero to the most.
const RAMP: [[f64; 3]; 3] = [
    [214.0, 234.0, 248.0],
    [66.0, 152.0, 206.0],
    [6.0, 48.0, 100.0],
];

pub fn map(title: &str, cells: &[Vec<u64>], ports: &[PortSummary]) -> String {
    fmt::from_fn(|svg| draw(svg, &escape(title), cells, ports)).to_string()
}

fn draw(
    svg: &mut Formatter,
    title: &str,
    cells: &[Vec<u64>],
    ports: &[PortSummary],
) -> fmt::Result {
    let block = ports.len().div_ceil(MOST_SQUARES);
    let squares = ports.len().div_ceil(block);
    let mut sums = vec![0_u64; squares * squares];
    for (input, row) in cells.iter().enumerate() {
        for (output, &cells) in row.iter().enumerate() {
            let sum = &mut sums[input / block * squares + output / block];
            *sum = sum.saturating_add(cells);
        }
    }
    let most = sums.iter().copied().fold(1, u64::max);
    let size = SIDE / squares as f64;
    let (right, bottom, middle) = (LEFT + SIDE, TOP + SIDE, SIDE / 2.0);
    writeln!(
        svg,
        r##"<svg width="520" height="440" viewBox="0 0 520 440" role="img" aria-label="{title}" font-family="sans-serif" font-size="12" fill="#2f3542" text-anchor="middle">
<text x="{LEFT}" y="24" font-size="14" font-weight="bold" text-anchor="start">{title}</text>
<text x="{}" y="50">output</text><text x="-{}" y="16" transform="rotate(-90)">input</text>
<rect x="{LEFT}" y="{TOP}" width="{SIDE}" height="{SIDE}" fill="#fff" stroke="#d5d9df"/>"##,
        LEFT + middle,
        TOP + middle,
    )?;

    // Names that were cut short could not be told apart.
    let named = block == 1 && ports.iter().all(|port| port.name.chars().count() <= 6);
    for square in (0..squares).step_by(squares.div_ceil(MOST_LABELS)) {
        let label = if named {
            escape(&ports[square].name)
        } else {
            (square * block).to_string()
        };
        let centre = (square as f64 + 0.5) * size;
        writeln!(
            svg,
            r#"<text x="{:.1}" y="{}">{label}</text><text x="{}" y="{:.1}" text-anchor="end">{label}</text>"#,
            LEFT + centre,
            TOP - 8.0,
            LEFT - 8.0,
            TOP + centre + 4.0,
        )?;
    }

    let name = |square: usize| match block {
        1 => escape(&quote(&ports[square].name)),
        _ => format!(
            "{}–{}",
            square * block,
            ports.len().min((square + 1) * block) - 1
        ),
    };
    writeln!(svg, r#"<g shape-rendering="crispEdges">"#)?;
    for (index, &sum) in sums.iter().enumerate().filter(|(_, sum)| **sum > 0) {
        let (row, column, share) = (index / squares, index % squares, sum as f64 / most as f64);
        let (x, y) = (LEFT + column as f64 * size, TOP + row as f64 * size);
        writeln!(
            svg,
            r#"<rect x="{x:.2}" y="{y:.2}" width="{size:.2}" height="{size:.2}" fill="{}"><title>{} → {}: {} cells</title></rect>"#,
            colour(share),
            name(row),
            name(column),
            count(sum),
        )?;
        if squares <= MOST_LABELS {
            let ink = if share > 0.55 { "#fff" } else { "#10151c" };
            let (x, y) = (x + size / 2.0, y + size / 2.0 + 4.0);
            writeln!(
                svg,
                r#"<text x="{x:.1}" y="{y:.1}" fill="{ink}">{}</text>"#,
                short(sum)
            )?;
        }
    }
    for step in 0..48 {
        let (x, y) = (right + 16.0, bottom - f64::from(step + 1) * SIDE / 48.0);
        let fill = colour(f64::from(step) / 47.0);
        writeln!(
            svg,
            r#"<rect x="{x}" y="{y}" width="12" height="{}" fill="{fill}"/>"#,
            SIDE / 48.0
        )?;
    }
    writeln!(svg, r#"</g><g text-anchor="start">"#)?;
    for (y, value) in [(TOP + 10.0, most), (bottom, 1)] {
        writeln!(
            svg,
            r#"<text x="{}" y="{y}">{}</text>"#,
            right + 34.0,
            short(value)
        )?;
    }
    if block > 1 {
        let y = bottom + 20.0;
        writeln!(
            svg,
            r#"<text x="{LEFT}" y="{y}">A square is the sum of {block} × {block} VOQs.</text>"#
        )?;
    }
    writeln!(svg, "</g></svg>")
}

fn colour(share: f64) -> String {
    let (from, part) = if share < 0.5 {
        (0, 2.0 * share)
    } else {
        (1, 2.0 * share - 1.0)
    };
    let [red, green, blue] =
        [0, 1, 2].map(|at| (RAMP[from][at] * (1.0 - part) + RAMP[from + 1][at] * part) as u8);
    format!("#{red:02x}{green:02x}{blue:02x}")
}
