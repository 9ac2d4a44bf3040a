//! The packet switch beside a fixed schedule. It moves a few cells at each of a series of beats.

use super::lines::Lines;
use crate::matrix::Matrix;
use crate::packet_path::PacketPath;
use crate::scale::{scale, scale_up};
use crate::{Cells, Circuit, Entry, Grant, PacketSwitch, Path, PortId, Slot, Tick, Timing};
use optiq_config::units::Ratio;

/// Beats are at least this far apart, which bounds the work at high rates.
const LEAST_BEAT_NS: u64 = 2000;

pub(super) struct Beats {
    path: PacketPath,
    share: Ratio,
    /// The cells that a port can move in one beat.
    quantum: u64,
    next: u64,
    next_tick: Tick,
    backlogged: Vec<Circuit>,
    /// 0 if the VOQ is not in `backlogged`. Otherwise 1 and the cells that came since the last
    /// beat, which wait for one more so that none crosses faster than the packet switch's rate.
    fresh: Matrix,
}

impl Beats {
    pub fn new(ports: usize, switch: PacketSwitch, timing: &Timing) -> Self {
        let slots = timing.slot_at_or_after(LEAST_BEAT_NS).0;
        Self {
            path: PacketPath::new(ports),
            share: switch.share,
            quantum: scale_up(slots, switch.share.numerator, switch.share.denominator),
            next: 0,
            next_tick: Tick(0),
            backlogged: Vec::with_capacity(ports * ports),
            fresh: Matrix::zeros(ports),
        }
    }

    pub fn next_tick(&self) -> Tick {
        self.next_tick
    }

    pub fn arrive(&mut self, circuit: Circuit, cells: Cells) {
        if self.fresh[circuit] == 0 {
            self.fresh[circuit] = 1;
            self.backlogged.push(circuit);
        }
        self.fresh[circuit] += cells.0;
    }

    /// Passes over the beats up to `time`, while all VOQs are empty.
    pub fn skip_past(&mut self, time: Slot, timing: &Timing) {
        for circuit in self.backlogged.drain(..) {
            self.fresh[circuit] = 0;
        }
        let carried = scale(time.0, self.share.numerator, self.share.denominator).0;
        self.set_next(carried / self.quantum + 1, timing);
    }

    fn set_next(&mut self, beat: u64, timing: &Timing) {
        self.next = beat;
        let slot = scale_up(
            beat * self.quantum,
            self.share.denominator,
            self.share.numerator,
        );
        self.next_tick = timing.tick_at_or_after(Slot(slot));
    }

    /// Serves the VOQs whose circuits are not up.
    pub fn serve(
        &mut self,
        lines: &mut Lines,
        inputs: &[Option<PortId>],
        emit: &mut impl FnMut(Grant),
    ) {
        self.backlogged.retain(|&circuit| {
            let waiting = lines.waiting[circuit];
            let ready = waiting.saturating_sub(self.fresh[circuit] - 1);
            self.fresh[circuit] = (waiting > 0).into();
            if ready > 0 && inputs[circuit.output.index()] != Some(circuit.input) {
                self.path.requests.push(Entry {
                    circuit,
                    cells: Cells(ready),
                });
            }
            waiting > 0
        });
        // It may book a line further ahead than the circuits may, so that they cannot shut it out.
        let horizon = lines.horizon + lines.timing.frame;
        self.path.refill(self.quantum);
        self.path.serve(|offer| {
            lines.grant(
                offer.circuit,
                offer.cells,
                Path::PacketSwitch,
                self.next_tick,
                horizon,
                emit,
            )
        });
        self.set_next(self.next + 1, &lines.timing);
    }
}
