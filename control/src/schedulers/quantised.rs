//! Towles and Dally's DOUBLE, and Li and Hamdi's ADJUST, which differ in their quantum.

use super::bvn::Bvn;
use super::square::refill;
use crate::{Cells, Circuit, Constraints, Demand, Schedule, Scheduler};

/// Splits each entry by a quantum. The quotients are edge-coloured, and the remainders are covered
/// by the N cyclic shifts, each held for one quantum.
#[derive(Clone, Debug)]
pub(super) struct Quantised {
    /// The quantum for a largest line sum, a port count and a delay.
    quantum: fn(u64, u64, u64) -> u64,
    quotients: Bvn,
    line_sums: Vec<u64>,
    /// Each circuit that has a remainder, after its shift.
    remainders: Vec<(usize, Circuit)>,
}

impl Quantised {
    /// With T/N there are at most N configurations of each kind.
    pub fn double(ports: usize) -> Self {
        Self::new(ports, |line_sum, ports, _| line_sum.div_ceil(ports))
    }

    /// The length is at most T + Nq + C(T/q + N), which is least at q = √(CT/N).
    pub fn adjust(ports: usize) -> Self {
        Self::new(ports, |line_sum, ports, delay| {
            let square = u128::from(delay) * u128::from(line_sum) / u128::from(ports);
            (square.isqrt() as u64).clamp(1, line_sum)
        })
    }

    fn new(ports: usize, quantum: fn(u64, u64, u64) -> u64) -> Self {
        Self {
            quantum,
            quotients: Bvn::for_ports(ports),
            line_sums: Vec::with_capacity(2 * ports),
            remainders: Vec::with_capacity(ports * ports),
        }
    }
}

impl Scheduler for Quantised {
    fn schedule(&mut self, demand: &Demand, constraints: Constraints, schedule: &mut Schedule) {
        let ports = demand.ports();
        refill(&mut self.line_sums, 2 * ports, 0);
        for entry in demand.entries() {
            self.line_sums[entry.circuit.input.index()] += entry.cells.0;
            self.line_sums[ports + entry.circuit.output.index()] += entry.cells.0;
        }
        let quantum = match self.line_sums.iter().max() {
            Some(&line_sum @ 1..) => (self.quantum)(line_sum, ports as u64, constraints.delay.0),
            _ => 1,
        };
        self.quotients
            .decompose(demand, quantum, constraints, schedule);

        self.remainders.clear();
        for entry in demand.entries() {
            if entry.cells.0 % quantum != 0 {
                let Circuit { input, output } = entry.circuit;
                let shift = (ports + output.index() - input.index()) % ports;
                self.remainders.push((shift, entry.circuit));
            }
        }
        self.remainders.sort_unstable();
        for shift in self.remainders.chunk_by(|a, b| a.0 == b.0) {
            schedule.push(Cells(quantum), shift.iter().map(|&(_, circuit)| circuit));
        }
    }

    fn stopped_at_limit(&self) -> bool {
        self.quotients.stopped_at_limit()
    }
}
