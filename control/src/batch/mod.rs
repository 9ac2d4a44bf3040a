//! Batch scheduling: from a frame's demand to grants, whether or not the batch fits.

mod ages;
mod fair;
mod fill;
mod ledger;
mod leftover;
mod light;
mod lines;
mod queue;
mod turns;
mod waiting;
mod window;

use optiq_config::Release;

use self::ages::Ages;
use self::fair::{HoldLevel, OutputShares};
use self::fill::Fill;
use self::ledger::Ledger;
use self::leftover::Leftover;
use self::lines::Lines;
use self::turns::{Books, Turns};
use self::waiting::Batch;
pub use self::waiting::{Packets, ends_around};
use self::window::Window;
use crate::schedulers::matching::{MatchingCheck, ScheduleError};
use crate::schedulers::{BatchScheduler, audit};
use crate::{Cells, Constraints, Demand, Grant, Model, Schedule, Scheduler, Timing};

/// The least number of frames for which a scheduler may pass a VOQ over.
const LEAST_PATIENCE: u64 = 4;

/// A user's own scheduler returned something that no fabric can run.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the scheduler's result for frame {frame} is no schedule: {cause}")]
pub struct SchedulerFault {
    pub frame: u64,
    /// With its cure.
    pub cause: String,
}

/// What crosses the fabric in one frame.
#[derive(Clone, Copy, Debug)]
pub struct Plan<'a> {
    pub schedule: &'a Schedule,
    pub grants: &'a [Grant],
    /// Whether no cell is left waiting.
    pub is_whole: bool,
    /// Whether more is left than packets that straddle the end of a frame can explain.
    pub is_overloaded: bool,
    /// Whether the scheduler stopped at a limit on its work, with a worse schedule than it could make.
    pub is_limited: bool,
}

/// Runs a scheduler every frame, and applies the overload rules to what it returns.
pub struct Planner {
    scheduler: Box<dyn Scheduler>,
    /// A non-preemptive scheduler with the greedy's guarantee. It has no memory between frames.
    bounded: bool,
    /// Whether `bounded` follows from the last schedule.
    is_judged_by_schedules: bool,
    /// For a scheduler that is the user's own.
    check: Option<MatchingCheck>,
    is_limited: bool,
    timing: Timing,
    window: Window,
    release: Release,
    ledger: Ledger,
    ages: Ages,
    shares: OutputShares,
    level: HoldLevel,
    lines: Lines,
    turns: Turns,
    leftover: Leftover,
    /// The demand that the circuits are to carry.
    wanted: Demand,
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
            is_judged_by_schedules: algorithm.is_judged_by_schedules,
            check: algorithm.is_own.then(|| MatchingCheck::new(ports)),
            is_limited: false,
            timing: model.timing,
            window: Window::of(model),
            release: model.release,
            ledger: Ledger::new(model, circuits),
            ages: Ages::new(ports),
            shares: OutputShares::new(ports),
            level: HoldLevel::new(configurations),
            lines: Lines::new(ports, &model.timing),
            turns: Turns::new(model),
            leftover: Leftover::new(ports, &model.timing),
            wanted: Demand::with_room(ports),
            draft,
            schedule: algorithm.empty_schedule(ports),
        }
    }

    /// Plans the crossing, during `frame`, of all that waits.
    pub fn plan(
        &mut self,
        frame: u64,
        demand: &Demand,
        packets: &dyn Packets,
    ) -> Result<Plan<'_>, SchedulerFault> {
        let patience = LEAST_PATIENCE.max(demand.ports() as u64);
        let starving = self.ages.enter(frame, demand) > patience && !self.bounded;
        let drafted = !starving && self.outputs_might_cope(demand);
        let takes_turns = if drafted && self.try_whole(frame, demand)? {
            std::mem::swap(&mut self.schedule, &mut self.draft);
            false
        } else {
            let batch = Batch {
                frame,
                demand,
                packets,
            };
            self.ration(batch, drafted, starving)?
        };
        self.ledger.commit();
        let unserved = |circuit| self.ledger.unserved(circuit);
        let is_whole = self.ages.leave(frame, demand, unserved);
        Ok(Plan {
            schedule: if takes_turns {
                self.turns.schedule()
            } else {
                &self.schedule
            },
            grants: self.ledger.grants(),
            is_whole,
            is_overloaded: !is_whole && self.leftover.is_overload(demand, unserved),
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
        let constraints = Constraints::new(self.window.delay).within(self.timing.room);
        self.scheduler
            .schedule(&self.wanted, constraints, &mut self.draft);
        self.is_limited |= self.scheduler.stopped_at_limit();
        let checked = match self.scheduler.take_failure() {
            Some(cause) => Err(cause),
            None => self.check_draft().map_err(|error| {
                format!(
                    "{error}; connect each input and each output at most once in a configuration"
                )
            }),
        };
        checked.map_err(|cause| SchedulerFault { frame, cause })
    }

    fn check_draft(&mut self) -> Result<(), ScheduleError> {
        if self.is_judged_by_schedules {
            let audit = audit(&self.wanted, &self.draft)?;
            self.bounded = audit.unserved.is_empty() && !audit.preemptive;
        } else if let Some(check) = &mut self.check {
            check.check(&self.draft)?;
        }
        Ok(())
    }

    /// The paper's case: the scheduler's own schedule, unchanged.
    fn try_whole(&mut self, frame: u64, demand: &Demand) -> Result<bool, SchedulerFault> {
        self.ledger
            .open(frame, demand, Cells(u64::MAX), &mut self.wanted);
        self.run_scheduler(frame)?;
        if self.draft.length(self.window.delay) > self.window.room {
            return Ok(false);
        }
        self.ledger
            .grant(&self.draft, demand, self.wanted.entries());
        Ok(self.ledger.book_lines() <= self.timing.frame_start(frame + 2))
    }

    /// Overload: each output takes at most T cells, and the holds are capped to fill the frame.
    /// Says whether the VOQs take turns.
    fn ration(
        &mut self,
        batch: Batch,
        drafted: bool,
        starving: bool,
    ) -> Result<bool, SchedulerFault> {
        let Batch { frame, demand, .. } = batch;
        self.ledger
            .open(frame, demand, self.timing.frame.cells(), &mut self.wanted);
        self.wanted
            .edit(|entries| self.shares.cap(entries, self.ledger.output_room()));
        // A scheduler with a memory, such as the rotor, must run only once a frame.
        if !starving && (self.bounded || !drafted) {
            self.run_scheduler(frame)?;
        }
        // A comparison scheduler is shown as it is, so none of its lines counts as saturated.
        match self.bounded {
            true => self.lines.survey(batch, self.wanted.entries()),
            false => self.lines.clear(),
        }
        let at_once = (!starving && self.plan_at_once(frame)).then(|| self.fill_at_once(batch));
        let mut books = Books {
            ledger: &mut self.ledger,
            lines: &mut self.lines,
            shares: &mut self.shares,
            ages: &self.ages,
        };
        let takes_turns =
            !at_once.is_some_and(Fill::is_enough) && self.turns.plan(batch, at_once, &mut books);
        let (schedule, allowed) = match takes_turns {
            true => (self.turns.schedule(), self.turns.allowed()),
            false => (&self.schedule, self.wanted.entries()),
        };
        self.ledger.grant(schedule, demand, allowed);
        self.ledger.book_lines();
        Ok(takes_turns)
    }

    /// Fits the draft to the frame, unless that would leave it dark but for scraps of packets.
    fn plan_at_once(&mut self, frame: u64) -> bool {
        let (window, packet) = (self.window, self.timing.full_packet);
        self.schedule.clear();
        if self.bounded {
            let least_hold = window.delay.min(packet).max(Cells(1));
            if window.affordable(&self.draft, least_hold) < self.draft.configurations().len() {
                return false;
            }
            // Light queues come last in the greedy. Here they go first, ahead of full output lines.
            (self.schedule).extend(self.level.fit(&self.draft, window, frame).rev());
        } else {
            self.draft.truncate(window.worthwhile(&self.draft, packet));
            (self.schedule).extend(self.level.fit(&self.draft, window, frame));
        }
        true
    }

    fn fill_at_once(&mut self, batch: Batch) -> Fill {
        let carry = |run| self.lines.carry(run, batch);
        if self.draft.length(self.window.delay) <= self.window.room {
            self.wanted.entries().iter().copied().for_each(carry);
        } else {
            (self.ledger).preview(&self.schedule, self.wanted.entries(), carry);
        }
        self.lines.take_fill(|_| Cells(0))
    }
}
