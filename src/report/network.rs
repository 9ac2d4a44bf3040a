//! A network's hops, the use of its uplinks, and its topology.

use std::f64::consts::TAU;
use std::fmt::{self, Formatter};

use super::html::{figures, folded, listing, note, table};
use crate::results::{NetworkSummary, count};
use crate::svg::chart::{self, Axis, COLOURS, Chart, Series, Unit};

const MOST_DRAWN_SLICES: usize = 8;
/// With more circuits than this in a slice, only the first is drawn.
const FEW_CIRCUITS: usize = 128;
const MOST_LABELLED_NODES: usize = 32;
const MOST_LISTED_ENTRIES: usize = 4096;
const SIDE: f64 = 250.0;
const RADIUS: f64 = 92.0;

pub fn draw(network: &NetworkSummary) -> String {
    let [least, mean, most] = network.use_range().map(|share| 100.0 * share);
    let mut html = note(&format!(
        "{network}. A packet crossed {:.2} circuits on average. The uplinks sent for {mean:.1}% of the \
         run: from {least:.1}% to {most:.1}%.",
        network.mean_hops
    ));
    html += &figures(&[uplink_use(network)]);
    let rows = (network.hop_counts()).map(|(hops, packets, share)| [hops, count(packets), share]);
    html += &table(["hops", "packets", "share"], 1, rows);
    if network.schedule.is_empty() {
        return html;
    }

    let drawn = match network.nodes * network.uplinks {
        ..=FEW_CIRCUITS => MOST_DRAWN_SLICES,
        _ => 1,
    };
    let slices = network.schedule.iter().take(drawn).enumerate();
    let pictures =
        slices.map(|(slice, row)| fmt::from_fn(|svg| circle(svg, network, slice, row)).to_string());
    html += &note("The topology, with a colour for each uplink. A dot marks the end that hears.");
    html += &format!("<div>{}</div>\n", pictures.collect::<String>());
    let listed = network
        .schedule
        .iter()
        .take(MOST_LISTED_ENTRIES / network.schedule[0].len());
    let line = |row: &Vec<i32>| Vec::from_iter(row.iter().map(i32::to_string)).join(" ");
    match Vec::from_iter(listed.map(line)) {
        lines if lines.len() == network.slices => {
            html + &folded("The schedule", &listing(&lines.join("\n")))
        }
        _ => html + &note("“optiq check --json” prints the whole schedule."),
    }
}

fn uplink_use(network: &NetworkSummary) -> String {
    let series = (0..network.uplinks.min(chart::MAX_SERIES)).map(|uplink| Series {
        name: format!("uplink {uplink}"),
        points: (network.uplink_use.iter().enumerate())
            .map(|(node, shares)| (node as f64, shares[uplink]))
            .collect(),
    });
    let chart = Chart {
        title: "Time for which each uplink sent".to_owned(),
        x: Axis::new("node", Unit::Plain),
        y: Axis::new("", Unit::Share).with_zero(),
        series: series.collect(),
    };
    chart::panels(&[chart], "")
}

/// The nodes on a circle, and one slice's circuits between them.
fn circle(svg: &mut Formatter, network: &NetworkSummary, slice: usize, row: &[i32]) -> fmt::Result {
    let place = |node: usize, radius: f64| {
        let (sine, cosine) = (TAU * node as f64 / network.nodes as f64).sin_cos();
        (
            SIDE / 2.0 + radius * sine,
            SIDE / 2.0 + 10.0 - radius * cosine,
        )
    };
    writeln!(
        svg,
        r##"<svg width="{SIDE}" height="{SIDE}" viewBox="0 0 {SIDE} {SIDE}" role="img" aria-label="Slice {slice}" font-family="sans-serif" font-size="11" fill="#2f3542" text-anchor="middle">
<text x="4" y="14" font-weight="bold" text-anchor="start">Slice {slice}</text>"##
    )?;
    let width = if row.len() <= FEW_CIRCUITS { 1.3 } else { 0.3 };
    for (column, &peer) in row.iter().enumerate().filter(|(_, peer)| **peer >= 0) {
        let ((x1, y1), (x2, y2)) = (
            place(column / network.uplinks, RADIUS),
            place(peer as usize, RADIUS),
        );
        let colour = COLOURS[column % network.uplinks % COLOURS.len()];
        let (x, y, size) = (x2 + (x1 - x2) / 8.0, y2 + (y1 - y2) / 8.0, 2.0 * width);
        writeln!(
            svg,
            r#"<path d="M{x1:.1} {y1:.1}L{x2:.1} {y2:.1}" stroke="{colour}" stroke-width="{width}"/><circle cx="{x:.1}" cy="{y:.1}" r="{size}" fill="{colour}"/>"#
        )?;
    }
    for node in (0..network.nodes).step_by(network.nodes.div_ceil(MOST_LABELLED_NODES)) {
        let (x, y) = place(node, RADIUS + 13.0);
        writeln!(svg, r#"<text x="{x:.1}" y="{:.1}">{node}</text>"#, y + 4.0)?;
    }
    writeln!(svg, "</svg>")
}
