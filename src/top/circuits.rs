//! One frame's schedule: a row for each input, with the outputs that it is connected to over time.

use optiq_control::Cells;
use ratatui::prelude::*;

use crate::results::Frame;
use crate::timeline::{self, Activity};

pub const COLOURS: [Color; 6] = [
    Color::Cyan,
    Color::Green,
    Color::Yellow,
    Color::Magenta,
    Color::LightBlue,
    Color::LightRed,
];

/// The schedule, stretched to `width`.
pub fn rows(frame: &Frame, names: &[&str], width: usize) -> Vec<Vec<Span<'static>>> {
    let schedule = frame.schedule();
    let steps = Vec::from_iter(timeline::steps(&schedule, Cells(frame.delay), None));
    let draw = |(activity, columns)| match activity {
        Activity::Dark => "░".repeat(columns).dark_gray(),
        Activity::Connected { output } => {
            let label = timeline::bar_label(names.get(output).copied(), output, columns);
            format!("{label:━^columns$}").fg(COLOURS[output % COLOURS.len()])
        }
        Activity::Idle => " ".repeat(columns).into(),
    };
    let rows = timeline::text_rows(&steps, names.len(), width, 1).into_iter();
    rows.map(|row| row.into_iter().map(draw).collect())
        .collect()
}
