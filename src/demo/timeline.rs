//! One frame's schedule as text: a row for each input, and time from left to right.

use optiq_control::Cells;

use super::paint::Paint;
use crate::results::Frame;
use crate::timeline::{self, Activity};

const WIDTH: usize = 44;
/// The least that shows an output's name.
const NAME_WIDTH: usize = 2;

/// The frame's demand from `input` to `output`.
pub fn cells(frame: &Frame, input: u16, output: u16) -> u64 {
    let entry = frame
        .demand
        .iter()
        .find(|entry| (entry.0, entry.1) == (input, output));
    entry.map_or(0, |entry| entry.2)
}

/// What each input does throughout the schedule.
pub fn rows(frame: &Frame, inputs: usize, paint: Paint) -> Vec<String> {
    let (schedule, demand) = (frame.schedule(), frame.entries());
    let steps = Vec::from_iter(timeline::steps(
        &schedule,
        Cells(frame.delay),
        Some(&demand),
    ));
    let draw = |(activity, columns)| match activity {
        Activity::Dark => "▒".repeat(columns),
        Activity::Connected { output } => {
            let label = timeline::bar_label(Some(&format!("h{output}")), output, columns);
            paint.host(output as u16, &format!("{label:━<columns$}"))
        }
        Activity::Idle => paint.dim(&"·".repeat(columns)),
    };
    let rows = timeline::text_rows(&steps, inputs, WIDTH, NAME_WIDTH).into_iter();
    rows.map(|row| row.into_iter().map(draw).collect())
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_circuit_is_drawn_as_long_as_its_demand_and_the_rows_line_up() {
        let frame = serde_json::from_str(
            r#"{"frame": 7, "delay": 5, "length": 380, "overloaded": false,
                "demand": [[0, 1, 360], [1, 0, 90], [0, 2, 10]],
                "configurations": [{"hold": 360, "circuits": [[0, 1], [1, 0]]},
                                   {"hold": 10, "circuits": [[0, 2]]}]}"#,
        );
        assert_eq!(
            rows(&frame.unwrap(), 2, Paint { colour: false }),
            [
                format!("▒▒h1{}▒h2━", "━".repeat(36)),
                format!("▒▒h0{}{}▒···", "━".repeat(8), "·".repeat(28))
            ]
        );
    }
}
