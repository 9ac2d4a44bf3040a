//! Checks that each configuration of a schedule is a matching.

use crate::{Circuit, Schedule};

/// Why no fabric can run a schedule. Configurations are numbered from 0.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum ScheduleError {
    /// This circuit of this configuration names a port that the demand does not have.
    #[error("configuration {0} connects {input} to {output}, and there is no such port", input = .1.input, output = .1.output)]
    NoSuchPort(usize, Circuit),
    /// This circuit of this configuration shares its input or output with an earlier one.
    #[error("configuration {0} connects {input} to {output}, and one of them is in use", input = .1.input, output = .1.output)]
    PortInUse(usize, Circuit),
}

pub(crate) struct MatchingCheck {
    /// For each input and then each output, the last configuration that used it.
    last_used: Vec<Option<usize>>,
}

impl MatchingCheck {
    pub fn new(ports: usize) -> Self {
        Self {
            last_used: vec![None; 2 * ports],
        }
    }

    pub fn check(&mut self, schedule: &Schedule) -> Result<(), ScheduleError> {
        let ports = self.last_used.len() / 2;
        self.last_used.fill(None);
        for (number, configuration) in schedule.configurations().enumerate() {
            for &circuit in configuration.circuits {
                if circuit.input.max(circuit.output).index() >= ports {
                    return Err(ScheduleError::NoSuchPort(number, circuit));
                }
                for line in [circuit.input.index(), ports + circuit.output.index()] {
                    if self.last_used[line].replace(number) == Some(number) {
                        return Err(ScheduleError::PortInUse(number, circuit));
                    }
                }
            }
        }
        Ok(())
    }
}
