//! How many configurations a stretch of the fabric's time has room for.

use crate::{Cells, Model, Schedule};

#[derive(Clone, Copy)]
pub(super) struct Window {
    pub delay: Cells,
    pub room: Cells,
}

impl Window {
    /// A whole frame.
    pub fn of(model: &Model) -> Self {
        Self {
            delay: model.delay,
            room: model.timing.room,
        }
    }

    /// What is left after a schedule that fits.
    pub fn after(self, schedule: &Schedule) -> Self {
        Self {
            room: self.room - schedule.length(self.delay),
            ..self
        }
    }

    /// How many of the first configurations it can hold for `least` cells each.
    pub fn affordable(self, schedule: &Schedule, least: Cells) -> usize {
        let mut length = Cells(0);
        let within = schedule.configurations().take_while(|configuration| {
            length += self.delay + configuration.hold.min(least);
            length <= self.room
        });
        within.count()
    }

    /// How many it can hold for long enough to be worth their dark time.
    pub fn worthwhile(self, schedule: &Schedule, full_packet: Cells) -> usize {
        let least = self.delay.max(full_packet).min(self.room - self.delay);
        self.affordable(schedule, least)
    }
}
