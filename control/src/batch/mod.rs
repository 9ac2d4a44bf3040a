//! Batch scheduling: from a frame's demand to grants, whether or not the batch fits.

mod ages;
mod fair;
mod ledger;

use optiq_config::Release;

use self::ages::Ages;
use self::fair::{HoldLevel, OutputShares};
use self::ledger::Ledger;
use crate::schedulers::BatchScheduler;
use crate::schedulers::first_fit::FirstFit;
use crate::schedulers::matching::{MatchingCheck, ScheduleError};
use crate::{Cells, Constraints, Demand, Entry, Grant, Model, Schedule, Scheduler, Timing};

/// The least number of frames for which a scheduler may pass a VOQ over.
const LEAST_PATIENCE: u64 = 4;

/// A user's own scheduler returned something that no fabric can run.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "the scheduler's result for frame {frame} is no schedule: {cause}; connect each input and each output at most once in a configuration"
)]
pub struct SchedulerFault {
    pub frame: u64,
    pub cause: ScheduleError,
}

/// What crosses the fabric in one frame.
#[derive(Clone, Copy, Debug)]
pub struct Plan<'a> {
    pub schedule: &'a Schedule,
    pub grants: &'a [Grant],
    /// Whether the batch was served whole, and its outputs can send it by the end of the next frame.
    pub fits: bool,
    /// Whether the scheduler stopped at a limit on its work, with a worse schedule than it could make.
    pub is_limited: bool,
}

/// Runs a scheduler every frame, and applies the overload rules to what it returns.
pub struct Planner {
    scheduler: Box<dyn Scheduler>,
    /// A non-preemptive scheduler with the greedy's guarantee. It has no memory between frames.
    bounded: bool,
    /// For a scheduler that is the user's own.
    check: Option<MatchingCheck>,
    is_limited: bool,
    timing: Timing,
    delay: Cells,
    release: Release,
    ledger: Ledger,
    ages: Ages,
    shares: OutputShares,
    level: HoldLevel,
    first_fit: FirstFit,
    /// The demand that the circuits are to carry.
    wanted: Demand,
    chosen: Vec<Entry>,
    draft: Schedule,
    schedule: Schedule,
}

impl Planner {
    pub fn new(model: &Model, algorithm: &BatchScheduler) -> Self {
        let ports = model.ports;
        let draft = algorithm.empty_schedule(ports);
        let (configurations, circuits) = draft.capacity();
        Self {
            scheduler: algorithm.build(ports),
            bounded: algorithm.bounded,
            check: algorithm.is_own.then(|| MatchingCheck::new(ports)),
            is_limited: false,
            timing: model.timing,
            delay: model.delay,
            release: model.release,
            ledger: Ledger::new(model, circuits),
            ages: Ages::new(ports),
            shares: OutputShares::new(ports),
            level: HoldLevel::new(configurations),
            first_fit: FirstFit::for_ports(ports),
            wanted: Demand::with_room(ports),
            chosen: Vec::with_capacity(ports * ports),
            draft,
            schedule: algorithm.empty_schedule(ports),
        }
    }

    /// Plans the crossing, during `frame`, of all that waits.
    pub fn plan(&mut self, frame: u64, demand: &Demand) -> Result<Plan<'_>, SchedulerFault> {
        let patience = LEAST_PATIENCE.max(demand.ports() as u64);
        let starving = self.ages.enter(frame, demand) > patience && !self.bounded;
        let drafted = !starving && self.outputs_might_cope(demand);
        if drafted && self.try_whole(frame, demand)? {
            std::mem::swap(&mut self.schedule, &mut self.draft);
        } else {
            self.ration(frame, demand, drafted, starving)?;
        }
        let in_time = self.ledger.outputs_finish_in_time();
        self.ledger.commit();
        let served = self
            .ages
            .leave(frame, demand, |circuit| self.ledger.unserved(circuit));
        Ok(Plan {
            schedule: &self.schedule,
            grants: self.ledger.grants(),
            fits: served && in_time,
            is_limited: std::mem::take(&mut self.is_limited),
        })
    }

    fn outputs_might_cope(&mut self, demand: &Demand) -> bool {
        // With eager release an output line also has the frame of the crossing.
        let frames = if self.release == Release::Eager { 2 } else { 1 };
        self.shares.heaviest_output(demand.entries()).0 <= frames * self.timing.frame.0
    }

    fn run_scheduler(&mut self, frame: u64) -> Result<(), SchedulerFault> {
        self.draft.clear();
        let constraints = Constraints::new(self.delay).within(self.timing.room);
        self.scheduler
            .schedule(&self.wanted, constraints, &mut self.draft);
        self.is_limited |= self.scheduler.stopped_at_limit();
        let checked = (self.check.as_mut()).map_or(Ok(()), |check| check.check(&self.draft));
        checked.map_err(|cause| SchedulerFault { frame, cause })
    }

    /// The paper's case: the scheduler's own schedule, unchanged.
    fn try_whole(&mut self, frame: u64, demand: &Demand) -> Result<bool, SchedulerFault> {
        self.ledger
            .open(frame, demand, Cells(u64::MAX), &mut self.wanted);
        self.run_scheduler(frame)?;
        if self.draft.length(self.delay) > self.timing.room {
            return Ok(false);
        }
        self.ledger
            .grant(&self.draft, demand, self.wanted.entries());
        Ok(self.ledger.outputs_finish_in_time())
    }

    /// Overload: each output takes at most T cells, and the holds are capped to fill the frame.
    fn ration(
        &mut self,
        frame: u64,
        demand: &Demand,
        drafted: bool,
        starving: bool,
    ) -> Result<(), SchedulerFault> {
        self.ledger
            .open(frame, demand, self.timing.frame.cells(), &mut self.wanted);
        self.chosen.clear();
        self.chosen.extend_from_slice(self.wanted.entries());
        self.wanted
            .edit(|entries| self.shares.cap(entries, self.ledger.output_room()));
        // A scheduler with a memory, such as the rotor, must run only once a frame.
        if !starving && (self.bounded || !drafted) {
            self.run_scheduler(frame)?;
        }
        // Serving every queue is given up when the fabric would be mostly dark for scraps of packets.
        let least_hold = self.delay.min(self.timing.full_packet).max(Cells(1));
        let crowded =
            self.bounded && self.affordable(least_hold) < self.draft.configurations().len();
        let allowed = if starving || crowded {
            self.choose_oldest();
            &self.chosen[..]
        } else {
            if !self.bounded {
                self.draft.truncate(self.affordable(self.worthwhile_hold()));
            }
            self.wanted.entries()
        };
        self.level
            .fit(&self.draft, self.delay, self.timing.room, frame);
        self.schedule.clear();
        let held = self.draft.configurations().zip(self.level.holds());
        let mut push = |(configuration, &hold): (crate::Configuration, &Cells)| {
            self.schedule
                .push(hold, configuration.circuits.iter().copied());
        };
        if self.bounded && !crowded {
            // Light queues come last in the greedy. Here they go first, ahead of full output lines.
            held.rev().for_each(&mut push);
        } else {
            held.for_each(&mut push);
        }
        self.ledger.grant(&self.schedule, demand, allowed);
        Ok(())
    }

    /// A hold that is worth its dark time, when not every queue can be served.
    fn worthwhile_hold(&self) -> Cells {
        self.delay
            .max(self.timing.full_packet)
            .min(self.timing.room - self.delay)
    }

    /// How many of the draft's first configurations the frame can hold for `least` cells each.
    fn affordable(&self, least: Cells) -> usize {
        let mut length = Cells(0);
        let within = self.draft.configurations().take_while(|configuration| {
            length += self.delay + configuration.hold.min(least);
            length <= self.timing.room
        });
        within.count()
    }

    /// Drafts as many configurations as are worthwhile, from the queues that have waited longest.
    /// `chosen` goes from all entries to the cells that those may send.
    fn choose_oldest(&mut self) {
        self.chosen
            .sort_unstable_by_key(|entry| (self.ages.rank(entry.circuit), entry.circuit));
        self.draft.clear();
        self.first_fit
            .pack(self.wanted.ports(), &self.chosen, &mut self.draft);
        self.draft.truncate(self.affordable(self.worthwhile_hold()));

        self.chosen.clear();
        for configuration in self.draft.configurations() {
            self.chosen
                .extend(configuration.circuits.iter().map(|&circuit| Entry {
                    circuit,
                    cells: self.ledger.unserved(circuit),
                }));
        }
        // Outputs are shared among the chosen alone, or their lines would idle.
        self.shares.cap(&mut self.chosen, self.ledger.output_room());
        self.draft.clear();
        self.first_fit
            .pack(self.wanted.ports(), &self.chosen, &mut self.draft);
    }
}
