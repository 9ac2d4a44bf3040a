//! RotorNet's fixed cycle, with one hop.

use crate::{Cells, Circuit, Constraints, Demand, Schedule, Scheduler};

/// Cycles through the shifts, input i to output i + s, all with the same hold.
#[derive(Clone, Debug, Default)]
pub(super) struct Rotor {
    /// Where the cycle goes on, if the last frame had no room for all of it.
    next_shift: usize,
}

impl Scheduler for Rotor {
    fn schedule(&mut self, demand: &Demand, constraints: Constraints, schedule: &mut Schedule) {
        let (ports, entries) = (demand.ports(), demand.entries());
        // An idle frame leaves the cycle where it is, so it makes no difference to skip one.
        let Some(largest) = entries.iter().map(|entry| entry.cells).max() else {
            return;
        };
        let diagonal = entries.iter().any(|e| e.circuit.input == e.circuit.output);
        let cycle = (ports - usize::from(!diagonal)) as u64;
        let Cells(delay) = constraints.delay;
        let (count, hold) = match constraints.room {
            None => (cycle, largest),
            Some(Cells(room)) if room <= delay => return,
            Some(Cells(room)) => {
                // More shifts than this would leave the fabric dark for most of the frame.
                let count = (room / delay.saturating_mul(2).max(1)).clamp(1, cycle);
                (count, Cells(room / count - delay))
            }
        };
        let first = if count == cycle { 0 } else { self.next_shift };
        let shifts = (first..).map(|shift| shift % ports);
        for shift in shifts.filter(|&s| s > 0 || diagonal).take(count as usize) {
            let circuit = |input| Circuit::between(input, (input + shift) % ports);
            schedule.push(hold, (0..ports).map(circuit));
            self.next_shift = shift + 1;
        }
        if constraints.room.is_none() {
            end_with_last_cell(demand, schedule);
        }
    }
}

/// Ends a rotor's schedule when it has served the demand, if it does. A switch's rotor turns on to
/// the end of its frame, but that time is no part of a matrix's length.
pub fn end_with_last_cell(demand: &Demand, schedule: &mut Schedule) {
    let (mut served, mut last) = (0, None);
    for (index, shift) in schedule.configurations().enumerate() {
        let waiting = shift.circuits.iter().map(|&circuit| demand.get(circuit));
        let whole = waiting.filter(|&cells| Cells(0) < cells && cells <= shift.hold);
        served += whole.clone().count();
        last = whole.max().map(|largest| (index, largest)).or(last);
    }
    if let Some((index, largest)) = last.filter(|_| served == demand.entries().len()) {
        schedule.truncate(index + 1);
        schedule.set_last_hold(largest);
    }
}
