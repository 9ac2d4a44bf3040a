//! A frame that serves only some VOQs: the light ones, and then those that have waited longest.

use super::ages::Ages;
use super::fair::{HoldLevel, OutputShares};
use super::fill::{Fill, Loss};
use super::ledger::Ledger;
use super::light::Light;
use super::lines::Lines;
use super::queue::{Choice, Queue};
use super::waiting::Batch;
use super::window::Window;
use crate::schedulers::first_fit::FirstFit;
use crate::{Cells, Entry, Model, PortId, Schedule};

/// The planner's accounts, on which a plan is tried.
pub(super) struct Books<'a> {
    pub ledger: &'a mut Ledger,
    pub lines: &'a mut Lines,
    pub shares: &'a mut OutputShares,
    pub ages: &'a Ages,
}

pub(super) struct Turns {
    ports: usize,
    full_packet: Cells,
    window: Window,
    first_fit: FirstFit,
    level: HoldLevel,
    light: Light,
    /// What the light VOQs leave of each output.
    room: Vec<Cells>,
    queue: Queue,
    loss: Loss,
    /// The plan last tried: the cells that each VOQ may send, and the schedule.
    chosen: Vec<Entry>,
    schedule: Schedule,
    draft: Schedule,
    /// What whole packets have left of `room`.
    left: Vec<Cells>,
}

impl Turns {
    pub fn new(model: &Model) -> Self {
        let ports = model.ports;
        Self {
            ports,
            full_packet: model.timing.full_packet,
            window: Window::of(model),
            first_fit: FirstFit::for_ports(ports),
            level: HoldLevel::new(2 * ports),
            light: Light::new(model),
            room: vec![Cells(0); ports],
            queue: Queue::new(ports),
            loss: Loss::default(),
            chosen: Vec::with_capacity(ports * ports),
            schedule: Schedule::with_room(ports),
            draft: Schedule::with_room(ports),
            left: vec![Cells(0); ports],
        }
    }

    pub fn schedule(&self) -> &Schedule {
        &self.schedule
    }

    /// The cells that each VOQ may send.
    pub fn allowed(&self) -> &[Entry] {
        &self.chosen
    }

    /// Plans the frame, and says whether that is better than to serve all VOQs. `at_once` is how
    /// that would fill the saturated lines, if it can be done.
    pub fn plan(&mut self, batch: Batch, at_once: Option<Fill>, books: &mut Books) -> bool {
        books.shares.mark();
        let most = self.line_up(batch, books);
        // The most configurations that fill the lines give the shortest waits.
        let fewer = std::iter::successors(Some(most), |&count| (count > 1).then(|| count * 3 / 4));
        let mut tried = Choice {
            configurations: most,
            admits_younger: false,
        };
        let plain = (self.try_out(tried, batch, books), tried);
        let mut best = plain;
        for configurations in fewer {
            if best.0.is_ample() {
                break;
            }
            tried = Choice {
                configurations,
                admits_younger: true,
            };
            let fill = self.try_out(tried, batch, books);
            if fill.beats(best.0) {
                best = (fill, tried);
            }
        }
        let usual = at_once.unwrap_or(plain.0);
        if !self.loss.calls_for(best.0, usual, batch.frame) {
            if at_once.is_some() {
                books.shares.rewind();
                return false;
            }
            best = plain;
        }
        if best.1 != tried {
            self.try_out(best.1, batch, books);
        }
        true
    }

    /// Parts the light VOQs from the queue, and returns the most configurations that it may have.
    fn line_up(&mut self, batch: Batch, books: &Books) -> usize {
        let entries = batch.demand.entries().iter();
        // The packet switch has had its first pick.
        let waiting = entries
            .map(|&Entry { circuit, .. }| Entry {
                circuit,
                cells: books.ledger.unserved(circuit),
            })
            .filter(|entry| entry.cells > Cells(0));
        let Books { lines, ages, .. } = books;
        (self.light).choose(waiting.clone(), lines, &mut self.first_fit);
        self.room.copy_from_slice(books.ledger.output_room());
        for entry in &self.light.entries {
            let room = &mut self.room[entry.circuit.output.index()];
            *room -= entry.cells.min(*room);
        }
        let mut light = self.light.entries.iter().peekable();
        let others = waiting.filter(|entry| light.next_if_eq(&entry).is_none());
        let queue = self.queue.line_up(others, ages, &mut self.first_fit);
        (self.window.after(&self.light.schedule)).worthwhile(queue, self.full_packet)
    }

    fn try_out(&mut self, choice: Choice, batch: Batch, books: &mut Books) -> Fill {
        (self.queue).choose(
            choice,
            books.lines,
            books.ages,
            &self.room,
            &mut self.chosen,
        );
        // Outputs are shared among the chosen alone, or their lines would idle.
        books.shares.rewind();
        books.shares.cap(&mut self.chosen, &self.room);
        self.round_to_packets(batch, books);

        let window = self.window.after(&self.light.schedule);
        self.draft.clear();
        (self.first_fit).pack(self.ports, &self.chosen, &mut self.draft);
        // Like the greedy's, a frame has at most 2N configurations, for which all have room.
        let most = 2 * self.ports - self.light.schedule.configurations().len();
        (self.draft).truncate(window.affordable(&self.draft, Cells(1)).min(most));
        self.schedule.clear();
        self.schedule.extend(self.light.schedule.configurations());
        (self.schedule).extend(self.level.fit(&self.draft, window, batch.frame));
        self.chosen.extend_from_slice(&self.light.entries);

        let Books { ledger, lines, .. } = books;
        ledger.preview(&self.schedule, &self.chosen, |run| lines.carry(run, batch));
        lines.take_fill(|output| ledger.overrun(output))
    }

    /// Where shares would splinter packets, makes each end with a packet. The youngest VOQs then
    /// find the output full, and what the last overruns is taken off the next frame.
    fn round_to_packets(&mut self, batch: Batch, books: &Books) {
        for ((left, &room), output) in self.left.iter_mut().zip(&self.room).zip(0..) {
            *left = room - books.ledger.overrun(PortId(output)).min(room);
        }
        self.chosen.retain_mut(|entry| {
            let output = entry.circuit.output;
            let left = &mut self.left[output.index()];
            if !books.lines.splinters(output) {
                return true;
            } else if *left == Cells(0) {
                return false;
            }
            // A short turn would fall to the same VOQs in each round, and a long overrun would
            // make the light ones late.
            entry.cells = entry
                .cells
                .min(*left + Cells(self.room[output.index()].0 / 2));
            let (_, whole) = batch.packets.ends_around(*entry);
            entry.cells = whole.min(books.ledger.unserved(entry.circuit));
            *left -= entry.cells.min(*left);
            true
        });
    }
}
