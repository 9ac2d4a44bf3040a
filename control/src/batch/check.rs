//! Checks the schedules of a user's own scheduler.

use crate::Schedule;
use crate::schedulers::ScheduleError;

/// A user's own scheduler returned something that no fabric can run.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "the scheduler's result for frame {frame} is no schedule: {cause}; connect each input and each output at most once in a configuration"
)]
pub struct SchedulerFault {
    pub frame: u64,
    pub cause: ScheduleError,
}

pub(super) struct MatchingCheck {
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
