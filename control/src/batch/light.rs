//! The VOQs that hold so little that they go first when the others take turns.

use super::lines::Lines;
use super::window::Window;
use crate::schedulers::first_fit::FirstFit;
use crate::{Cells, Entry, Model, Schedule};

/// They may take this part of the fabric's time, and of an output's.
const PART_OF_ROOM: u64 = 4;
const PART_OF_LINE: u64 = 2;
/// A VOQ of several packets is light if it is within an even share among at least so many.
const LEAST_SHARERS: u64 = 16;
/// At an input with more VOQs in use, small ones are the traffic and no light flow beside it.
const MOST_VOQS: u64 = 4;

pub(super) struct Light {
    ports: usize,
    frame: u64,
    full_packet: Cells,
    window: Window,
    /// By circuit.
    pub entries: Vec<Entry>,
    pub schedule: Schedule,
}

impl Light {
    pub fn new(model: &Model) -> Self {
        Self {
            ports: model.ports,
            frame: model.timing.frame.0,
            full_packet: model.timing.full_packet,
            window: Window::of(model),
            entries: Vec::with_capacity(model.ports * model.ports),
            schedule: Schedule::with_room(model.ports),
        }
    }

    /// Takes the small VOQs beside a backlog, smallest first, as far as there is time.
    pub fn choose(
        &mut self,
        waiting: impl Iterator<Item = Entry>,
        lines: &Lines,
        first_fit: &mut FirstFit,
    ) {
        let (Cells(delay), Cells(room)) = (self.window.delay, self.window.room);
        let (most_length, most_held) = (room / PART_OF_ROOM, self.frame / PART_OF_LINE);
        let largest = most_held.min(most_length.saturating_sub(delay));
        self.entries.clear();
        self.entries
            .extend(waiting.filter(|&Entry { circuit, cells }| {
                let share = || self.frame / lines.voqs(circuit.output).max(LEAST_SHARERS);
                cells.0 <= largest
                    && lines.is_beside_backlog(circuit)
                    && lines.voqs_of_input(circuit.input) <= MOST_VOQS
                    && (cells <= self.full_packet || cells.0 <= share())
            }));
        (self.entries).sort_unstable_by_key(|entry| (entry.cells, entry.circuit));
        self.schedule.clear();
        first_fit.pack(self.ports, &self.entries, &mut self.schedule);

        // After the first, they must leave the time to fill an output in two configurations.
        let most_dark = room.saturating_sub(self.frame + 2 * delay).max(delay);
        let (mut dark, mut held) = (0, 0);
        let within = self.schedule.configurations().take_while(|configuration| {
            (dark, held) = (dark + delay, held + configuration.hold.0);
            dark <= most_dark && held <= most_held && dark + held <= most_length
        });
        let count = within.take(self.ports).count();
        // Where not all of a size can go first, they are the traffic and no light flow beside it.
        let left_out = first_fit.places().position(|place| place >= count);
        if let Some(index) = left_out {
            let too_common = self.entries[index].cells;
            self.entries.retain(|entry| entry.cells < too_common);
            self.schedule.clear();
            first_fit.pack(self.ports, &self.entries, &mut self.schedule);
        }
        self.entries.sort_unstable_by_key(|entry| entry.circuit);
    }
}
