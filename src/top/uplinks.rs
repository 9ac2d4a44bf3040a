//! A network's nodes: how busy each uplink is, and its peers slice by slice.

use optiq_config::units::parse_rate;
use ratatui::prelude::*;

use super::circuits::COLOURS;
use super::reading::Reading;
use crate::results::{NetworkSummary, Summary};

/// A heading, and a line for each node.
pub fn lines(reading: &Reading, network: &NetworkSummary) -> Vec<Line<'static>> {
    let (now, model) = (&reading.now, &reading.now.model);
    let line_rate = parse_rate(&now.fabric_setting("line_rate")).map_or(1, |rate| rate.0);
    let speedup = model.room_cells as f64 / model.frame_slots.max(1) as f64;
    let cells_a_second = line_rate as f64 * speedup / (8 * now.cell_size()) as f64;
    let (uplinks, digits) = (network.uplinks, network.nodes.to_string().len());
    let line = |node: usize| {
        let mut spans = vec![format!("{node:<4}").into()];
        for uplink in 0..uplinks {
            let cells =
                |it: &Summary| Some(*it.network.as_ref()?.uplink_cells.get(node)?.get(uplink)?);
            let share = reading.rate(|it| cells(it).unwrap_or(0)) as f64 / cells_a_second;
            spans.push(format!("{:>4.0}%", 100.0 * share).into());
        }
        for row in &network.schedule {
            spans.push(" │".dark_gray());
            let peers = row.iter().skip(node * uplinks).take(uplinks);
            spans.extend(peers.map(|&peer| match usize::try_from(peer) {
                Ok(peer) => format!(" {peer:>digits$}").fg(COLOURS[peer % COLOURS.len()]),
                Err(_) => format!(" {:>digits$}", "░").dark_gray(),
            }));
        }
        Line::from(spans)
    };
    let peers = if network.schedule.is_empty() {
        ""
    } else {
        "   peers, slice by slice"
    };
    let heading = format!("node{:>width$}{peers}", "use", width = 5 * uplinks);
    [heading.dim().into()]
        .into_iter()
        .chain((0..network.nodes).map(line))
        .collect()
}
