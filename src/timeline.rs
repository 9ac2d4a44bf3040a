//! The layout of a schedule over time, for every picture of one: SVG, `top` and the demo.

use std::collections::HashMap;
use std::mem;

use optiq_control::{Cells, Circuit, Entry, Schedule};

/// One configuration: the dark time before it, its hold, and a bar for each circuit.
pub struct Step {
    pub dark: Cells,
    pub hold: Cells,
    /// Each circuit, and for how much of the hold it is drawn.
    pub bars: Vec<(Circuit, Cells)>,
}

/// With a demand, a bar lasts while its circuit has cells left. Without, it lasts the whole hold,
/// and a configuration that has no circuit is dark time.
pub fn steps(
    schedule: &Schedule,
    delay: Cells,
    demand: Option<&[Entry]>,
) -> impl Iterator<Item = Step> {
    let mut waiting: Option<HashMap<_, _>> =
        demand.map(|entries| entries.iter().map(|e| (e.circuit, e.cells)).collect());
    schedule.configurations().map(move |configuration| {
        let (mut dark, mut hold) = (delay, configuration.hold);
        if waiting.is_none() && configuration.circuits.is_empty() {
            dark = Cells(dark.0.saturating_add(mem::take(&mut hold).0));
        }
        let bar = |&circuit| {
            let Some(waiting) = &mut waiting else {
                return (circuit, hold);
            };
            let left = waiting.entry(circuit).or_default();
            let carried = hold.min(*left);
            *left -= carried;
            (circuit, carried)
        };
        let bars = configuration.circuits.iter().map(bar).collect();
        Step { dark, hold, bars }
    })
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Activity {
    Dark,
    Connected { output: usize },
    Idle,
}

/// What one input does from left to right, and for how many columns of text.
pub type TextRow = Vec<(Activity, usize)>;

/// A row for each input, stretched to `width` columns. If there is room for all, each dark time
/// gets a column at least, and each hold and bar `least_bar`.
pub fn text_rows(steps: &[Step], inputs: usize, width: usize, least_bar: usize) -> Vec<TextRow> {
    let spans = steps.iter().flat_map(|step| {
        [
            (step.dark, 1, None),
            (step.hold, least_bar, Some(&step.bars)),
        ]
    });
    let spans = spans.filter(|(cells, ..)| cells.0 > 0);
    let length: f64 = spans.clone().map(|(cells, ..)| cells.0 as f64).sum();
    let all_least: usize = spans.clone().map(|(_, least, _)| least).sum();
    let has_room = all_least <= width;
    let spare = if has_room { width - all_least } else { width };

    let mut rows = vec![TextRow::new(); inputs];
    let (mut time, mut spare_used) = (0.0, 0);
    for (cells, least, bars) in spans {
        time += cells.0 as f64;
        let least = if has_room { least } else { 0 };
        let spare_due = (time / length * spare as f64).round() as usize;
        let columns = least + spare_due - mem::replace(&mut spare_used, spare_due);
        for (input, row) in rows.iter_mut().enumerate() {
            let Some(bars) = bars else {
                row.push((Activity::Dark, columns));
                continue;
            };
            let mut busy = 0;
            if let Some((circuit, carried)) = bars.iter().find(|bar| bar.0.input.index() == input) {
                let share = carried.0 as f64 / cells.0 as f64;
                busy = ((share * columns as f64).ceil() as usize).max(least);
                let output = circuit.output.index();
                row.push((Activity::Connected { output }, busy));
            }
            row.push((Activity::Idle, columns - busy));
        }
    }
    for row in &mut rows {
        row.retain(|(_, columns)| *columns > 0);
    }
    rows
}

/// An output's name if it fits in a bar of `columns`, else its number, else nothing.
pub fn bar_label(name: Option<&str>, output: usize, columns: usize) -> String {
    let mut labels = name
        .map(str::to_owned)
        .into_iter()
        .chain([output.to_string()]);
    let fitting = labels.find(|label| label.is_ascii() && label.len() <= columns);
    fitting.unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_circuit_carries_what_its_earlier_holds_left() {
        let circuit = Circuit::between(0, 1);
        let mut schedule = Schedule::default();
        for hold in [30, 30, 30] {
            schedule.push(Cells(hold), [circuit]);
        }
        let cells = Cells(40);
        let steps = steps(&schedule, Cells(5), Some(&[Entry { circuit, cells }]))
            .map(|step| step.bars[0].1.0)
            .collect::<Vec<_>>();
        assert_eq!(steps, [30, 10, 0]);
    }

    #[test]
    fn rows_fill_any_width_and_show_every_step_that_has_room() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let count = random.usize(1..12);
            let mut step = |_| {
                let hold = random.u64(1..=u64::MAX) >> random.u32(..64) | 1;
                Step {
                    dark: Cells(random.u64(1..100)),
                    hold: Cells(hold),
                    bars: vec![(Circuit::between(0, 1), Cells(random.u64(..=hold)))],
                }
            };
            let steps: Vec<_> = (0..count).map(&mut step).collect();
            let width = random.usize(..60);
            let rows = text_rows(&steps, 2, width, 2);
            for row in &rows {
                assert_eq!(row.iter().map(|part| part.1).sum::<usize>(), width);
            }
            let is_bar = |part: &&(Activity, usize)| {
                part.0 == Activity::Connected { output: 1 } && part.1 >= 2
            };
            assert!(3 * count > width || rows[0].iter().filter(is_bar).count() == count);
        }
    }
}
