//! Checks a schedule against its demand.

use super::matching::{MatchingCheck, ScheduleError};
use crate::{Cells, Circuit, Demand, Entry, Schedule};

/// What a valid schedule does with a demand.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Audit {
    /// The cells that still wait after the last configuration, by input and then by output.
    pub unserved: Vec<Entry>,
    /// Whether any entry's cells cross in more than one configuration.
    pub preemptive: bool,
}

/// Checks that every configuration is a matching, and finds what the schedule leaves unserved.
pub fn audit(demand: &Demand, schedule: &Schedule) -> Result<Audit, ScheduleError> {
    let ports = demand.ports();
    MatchingCheck::new(ports).check(schedule)?;
    let index = |circuit: Circuit| circuit.input.index() * ports + circuit.output.index();
    let mut waiting = vec![Cells(0); ports * ports];
    for entry in demand.entries() {
        waiting[index(entry.circuit)] = entry.cells;
    }
    let mut started = vec![false; ports * ports];
    let mut preemptive = false;
    for configuration in schedule.configurations() {
        for &circuit in configuration.circuits {
            let carried = configuration.hold.min(waiting[index(circuit)]);
            if carried > Cells(0) {
                waiting[index(circuit)] -= carried;
                preemptive |= std::mem::replace(&mut started[index(circuit)], true);
            }
        }
    }
    let left = demand.entries().iter().map(|&Entry { circuit, .. }| Entry {
        circuit,
        cells: waiting[index(circuit)],
    });
    Ok(Audit {
        unserved: left.filter(|entry| entry.cells > Cells(0)).collect(),
        preemptive,
    })
}
