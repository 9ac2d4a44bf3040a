//! Circuit timelines: the busiest frames, or a fixed schedule's cycle.

use std::cmp::Reverse;

use optiq_config::units::parse_duration;
use optiq_config::{FIXED, FixedSchedule, Span};
use optiq_control::{Cells, Circuit, Demand, Schedule};

use super::html::{folded, note};
use crate::results::count;
use crate::results::{Frame, Summary, nanos};
use crate::svg::{Timeline, timelines};

/// Frames after the first are drawn only for a switch this small, to keep the page light.
const FEW_PORTS: usize = 16;
const MOST_FRAMES: usize = 8;

pub fn is_fixed(summary: &Summary) -> bool {
    summary.scheduler() == FIXED
}

/// The sampled frames that a scheduler planned, the longest first. Those of a fixed schedule have no
/// delay, and do not say which cells crossed.
pub fn busiest_frames(summary: &Summary) -> Vec<&Frame> {
    let never_fixed = summary.changes == 0 && !is_fixed(summary);
    let frames = summary.sample_frames.iter().take(MOST_FRAMES);
    let mut frames: Vec<_> = frames
        .filter(|frame| never_fixed || frame.delay > 0)
        .collect();
    frames.sort_by_key(|frame| Reverse(frame.length));
    frames
}

pub fn demand_of(frame: Option<&Frame>, summary: &Summary) -> Vec<Vec<u64>> {
    let mut rows = vec![vec![0; summary.scheduled_ports()]; summary.scheduled_ports()];
    for &(input, output, cells) in frame.iter().flat_map(|frame| &frame.demand) {
        rows[usize::from(input)][usize::from(output)] = cells;
    }
    rows
}

pub fn draw(summary: &Summary) -> String {
    let names: Vec<String> = match &summary.network {
        Some(network) => (0..network.nodes).map(|node| node.to_string()).collect(),
        None => summary.ports.iter().map(|port| port.name.clone()).collect(),
    };
    let model = &summary.model;
    let uplinks = summary.network.as_ref().map_or(1, |it| it.uplinks as u64);
    let cell_ns = model.slot_ns * model.frame_slots as f64 / model.room_cells.max(1) as f64;
    let picture = |title: &str, schedule: &Schedule, frame: Option<&Frame>| {
        let rows = demand_of(frame, summary);
        timelines(&[Timeline {
            title,
            demand: &Demand::from_rows(&rows).unwrap_or_default(),
            schedule,
            delay: Cells(frame.map_or(0, |frame| frame.delay)),
            is_fixed: frame.is_none(),
            inputs: &names,
            outputs: &names,
        }])
    };
    let mut pictures = Vec::new();
    if let Some(cycle) = cycle(summary, cell_ns) {
        let length = nanos((cycle.length(Cells(0)).0 as f64 * cell_ns).round() as u64);
        pictures.push(picture(
            &format!("The fixed schedule, which repeats every {length}"),
            &cycle,
            None,
        ));
    }
    let most = if names.len() <= FEW_PORTS {
        MOST_FRAMES
    } else {
        1
    };
    for frame in busiest_frames(summary).into_iter().take(most) {
        let title = format!(
            "Frame {}{}: {} of the {} cell times that it has room for",
            frame.frame,
            if frame.overloaded { ", overloaded" } else { "" },
            count(frame.length),
            count(
                (model.room_cells.saturating_mul(uplinks))
                    .saturating_sub((uplinks - 1).saturating_mul(frame.delay))
            )
        );
        pictures.push(picture(&title, &frame.schedule(), Some(frame)));
    }
    let Some((first, others)) = pictures.split_first() else {
        return note("No frame was sampled.");
    };
    let mut caption = format!(
        "Each input's circuits over time. A cell time is {} ns.",
        (cell_ns * 1e4).round() / 1e4
    );
    if summary.sample_frames.iter().any(|frame| frame.overloaded) {
        caption += " In an overloaded frame an output may take fewer cells than are drawn.";
    }
    if summary.network.is_some() {
        caption += " The inputs and outputs are nodes. The schedule is then laid over the uplinks, end to end.";
    }
    let mut html = note(&caption);
    html += first;
    if !others.is_empty() {
        html += &folded("More of the busiest frames sampled", &others.concat());
    }
    html
}

/// The whole of a fixed schedule, of which one frame may show only a part.
fn cycle(summary: &Summary, cell_ns: f64) -> Option<Schedule> {
    let time = |key| parse_duration(&summary.fabric_setting(key)).ok();
    let text = Some(summary.fabric_setting("schedule")).filter(|_| is_fixed(summary))?;
    let (slice, dark) = (
        time("slice").or(time("frame"))?,
        time("reconfiguration_delay")?,
    );
    let mut schedule = Schedule::default();
    for step in FixedSchedule::parse(text, summary.ports.len(), slice, dark)
        .ok()?
        .steps
    {
        let cells = match step.span {
            Span::Cells(cells) => cells,
            Span::Time(time) => (time.0 as f64 / 1000.0 / cell_ns).round() as u64,
        };
        let circuit = |&(input, output): &(u16, u16)| Circuit::between(input.into(), output.into());
        schedule.push(Cells(cells), step.circuits.iter().map(circuit));
    }
    Some(schedule)
}
