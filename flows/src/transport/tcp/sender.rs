//! The sending end: when to send, recover, probe and time out, and when to take a recovery back.

use super::round_trip::RoundTrip;
use super::scoreboard::{News, Scoreboard};
use super::window::{CongestionControl, Delivery, Window};
use crate::transport::connection::{Ack, Packet, Settings, Wire};

/// Linux's `tcp_retries2`.
const MOST_TIMEOUTS: u32 = 15;
/// Until reordering is seen, so many segments beyond a gap make it a loss.
const DUPLICATE_THRESHOLD: u64 = 3;
/// A tolerance of reordering that has grown lasts for so many recoveries.
const TOLERANT_RECOVERIES: u32 = 16;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum State {
    Open,
    /// A mark has cut the window, and no other may in this round trip.
    Marked,
    Recovery,
    TimedOut,
}

#[derive(Clone, Copy)]
enum Timer {
    Start,
    Reordering,
    Probe,
    Retransmission,
}

/// The evidence on whether the last recovery was needless.
#[derive(Default)]
struct Undo {
    first_resent_ns: Option<u64>,
    /// Retransmissions that have not been reported as duplicates.
    unexplained: u64,
}

/// RACK's tolerance of reordering, in quarters of the least round trip.
struct Tolerance {
    quarters: u64,
    recoveries_left: u32,
    /// It grows once in a round trip, so not until this segment is acknowledged.
    steady_until: u64,
}

pub struct Sender<C> {
    segments: u64,
    window_limit: u64,
    uses_ecn: bool,
    control: C,
    window: Window,
    board: Scoreboard,
    round_trip: RoundTrip,
    state: State,
    /// Any state but the open one lasts until all segments before this are acknowledged.
    episode_end: u64,
    undo: Option<Undo>,
    tolerance: Tolerance,
    timer: (u64, Timer),
    timeouts: u32,
    retransmitted: u64,
}

impl<C: CongestionControl> Sender<C> {
    pub fn new(segments: u64, settings: &Settings, control: C) -> Self {
        Self {
            segments,
            window_limit: settings.window_limit,
            uses_ecn: C::USES_ECN || settings.always_uses_ecn,
            control,
            window: Window::new(),
            board: Scoreboard::default(),
            round_trip: RoundTrip::new(settings),
            state: State::Open,
            episode_end: 0,
            undo: None,
            tolerance: Tolerance {
                quarters: 1,
                recoveries_left: 0,
                steady_until: 0,
            },
            timer: (0, Timer::Start),
            timeouts: 0,
            retransmitted: 0,
        }
    }

    pub fn timer_ns(&self) -> u64 {
        self.timer.0
    }

    pub fn has_given_up(&self) -> bool {
        self.timeouts > MOST_TIMEOUTS
    }

    pub fn retransmitted(&self) -> u64 {
        self.retransmitted
    }

    pub fn receive(&mut self, now_ns: u64, ack: &Ack, wire: &mut dyn Wire) {
        let news = (self.board).acknowledge(now_ns, ack, self.round_trip.least_ns());
        let echoed_ns = news.has_advanced.then(|| now_ns - ack.echo_ns);
        if let Some(sample_ns) = news.round_trip_ns.or(echoed_ns) {
            self.round_trip.sample(sample_ns);
        }
        if news.has_advanced {
            self.timeouts = 0;
        }
        self.control.observe(Delivery {
            segments: news.delivered,
            is_marked: ack.echoes_mark,
            unacknowledged: self.board.unacknowledged(),
        });
        if ack.reports_duplicate {
            self.hear_of_duplicate();
        }
        self.end_episode(ack, &news);
        if ack.echoes_mark {
            // The congestion was real, whatever became of the segments.
            self.undo = None;
            if self.state == State::Open {
                self.window.cut(self.control.kept_after_mark());
                self.enter(State::Marked);
            }
        }
        let (lost, deadline_ns) = self.detect_losses(now_ns);
        if self.state == State::Recovery {
            if news.delivered + lost > 0 {
                let is_safe = news.has_advanced && lost == 0;
                (self.window).reduce(news.delivered, self.board.in_flight(), is_safe);
            }
        } else if !ack.echoes_mark {
            self.window.grow(news.delivered, self.window_limit);
        }
        self.fill_window(now_ns, wire);
        if news.delivered > 0 || deadline_ns.is_some() {
            self.set_timer(now_ns, deadline_ns);
        }
    }

    pub fn time_out(&mut self, now_ns: u64, wire: &mut dyn Wire) {
        let mut deadline_ns = None;
        match self.timer.1 {
            Timer::Start => {}
            Timer::Reordering => {
                let lost;
                (lost, deadline_ns) = self.detect_losses(now_ns);
                if lost > 0 && self.state == State::Recovery {
                    self.window.reduce(1, self.board.in_flight(), false);
                }
            }
            Timer::Probe => {
                if let Some(segment) = self.next_new().or(self.board.last_missing()) {
                    self.send(now_ns, segment, wire);
                }
                self.timer = (now_ns + self.round_trip.rto_ns(0), Timer::Retransmission);
                return;
            }
            Timer::Retransmission => {
                // A timeout after progress since the last is a new loss.
                let is_new_loss = self.state == State::TimedOut && self.timeouts == 0;
                if self.state < State::Recovery || is_new_loss {
                    self.reduce_for_loss();
                }
                self.enter(State::TimedOut);
                self.board.lose_all();
                self.window.size = 1;
                self.timeouts += 1;
            }
        }
        self.fill_window(now_ns, wire);
        self.set_timer(now_ns, deadline_ns);
    }

    fn enter(&mut self, state: State) {
        (self.state, self.episode_end) = (state, self.board.unacknowledged().end);
    }

    fn reduce_for_loss(&mut self) {
        self.window.begin_reduction(self.state == State::Marked);
        self.undo = Some(Undo::default());
    }

    fn hear_of_duplicate(&mut self) {
        let (tolerance, out) = (&mut self.tolerance, self.board.unacknowledged());
        self.board.has_seen_reordering = true;
        if out.start >= tolerance.steady_until {
            tolerance.quarters += 1;
            (tolerance.recoveries_left, tolerance.steady_until) = (TOLERANT_RECOVERIES, out.end);
        }
        if let Some(undo) = &mut self.undo {
            undo.unexplained = undo.unexplained.saturating_sub(1);
        }
    }

    /// A recovery was needless if all that it resent came twice, or if the gap was filled by a
    /// segment that was sent before it began (RFC 3708 and RFC 3522).
    fn end_episode(&mut self, ack: &Ack, news: &News) {
        let is_needless = |undo: &mut Undo| {
            undo.first_resent_ns.is_some_and(|resent_ns| {
                let was_only_late = news.has_advanced && ack.echo_ns < resent_ns;
                undo.unexplained == 0 || was_only_late && self.state != State::Open
            })
        };
        if self.undo.take_if(is_needless).is_some() {
            self.board.has_seen_reordering |= self.state == State::Recovery;
            self.window.undo_reduction();
            self.board.forgive_losses();
            self.state = State::Open;
        }
        // The answer to a cut comes with the first segment after it.
        let end = self.episode_end + u64::from(self.state == State::Marked);
        if self.state != State::Open && self.board.unacknowledged().start >= end {
            if self.state == State::Recovery {
                self.window.end_reduction();
            }
            self.state = State::Open;
        }
    }

    /// Begins a recovery if there are any. Gives how many, and when to look again.
    fn detect_losses(&mut self, now_ns: u64) -> (u64, Option<u64>) {
        let is_sure = self.state >= State::Recovery || self.board.sacked() >= DUPLICATE_THRESHOLD;
        let tolerance_ns = match is_sure && !self.board.has_seen_reordering {
            true => 0,
            false => (self.round_trip.least_ns() / 4 * self.tolerance.quarters)
                .min(self.round_trip.smoothed_ns),
        };
        let found = self.board.detect_losses(now_ns, tolerance_ns);
        if self.state < State::Recovery && self.board.first_lost().is_some() {
            self.reduce_for_loss();
            self.enter(State::Recovery);
            match self.tolerance.recoveries_left.checked_sub(1) {
                Some(left) => self.tolerance.recoveries_left = left,
                None => self.tolerance.quarters = 1,
            }
        }
        found
    }

    fn next_new(&self) -> Option<u64> {
        let out = self.board.unacknowledged();
        (out.end < self.segments.min(out.start + self.window_limit)).then_some(out.end)
    }

    fn fill_window(&mut self, now_ns: u64, wire: &mut dyn Wire) {
        while self.board.in_flight() < self.window.size
            && let Some(segment) = self.board.first_lost().or(self.next_new())
        {
            self.send(now_ns, segment, wire);
        }
    }

    fn send(&mut self, now_ns: u64, segment: u64, wire: &mut dyn Wire) {
        let is_new = segment == self.board.unacknowledged().end;
        if !is_new {
            self.retransmitted += 1;
            if let Some(undo) = &mut self.undo {
                undo.first_resent_ns.get_or_insert(now_ns);
                undo.unexplained += 1;
            }
        }
        self.board.send(now_ns, segment);
        self.window.count_sent();
        wire.send(Packet::Data {
            segment,
            sent_ns: now_ns,
            is_ecn_capable: self.uses_ecn && (is_new || C::USES_ECN),
        });
    }

    fn set_timer(&mut self, now_ns: u64, reordering_deadline_ns: Option<u64>) {
        let (out, rto_ns) = (
            self.board.unacknowledged(),
            self.round_trip.rto_ns(self.timeouts),
        );
        self.timer = match reordering_deadline_ns {
            Some(deadline_ns) => (deadline_ns + self.round_trip.margin_ns(), Timer::Reordering),
            None if self.state < State::Recovery => {
                let probe_ns = self.round_trip.probe_ns(out.end - out.start == 1);
                (now_ns + probe_ns.min(rto_ns), Timer::Probe)
            }
            None => (now_ns + rto_ns, Timer::Retransmission),
        };
    }
}
