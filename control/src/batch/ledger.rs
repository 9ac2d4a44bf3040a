//! Turns a frame's schedule into grants, and keeps account of the VOQs and the output lines.

use optiq_config::Release;

use crate::matrix::Matrix;
use crate::packet_path::PacketPath;
use crate::scale::{scale, scale_up};
use crate::{
    Cells, Circuit, Demand, Entry, Grant, Model, PacketSwitch, Path, PortId, Schedule, Slot, Tick,
    Timing,
};

pub(super) struct Ledger {
    timing: Timing,
    delay: Cells,
    phased: bool,
    packet_switch: Option<(PacketSwitch, PacketPath)>,
    base: Slot,
    grants: Vec<Grant>,
    unserved: Matrix,
    /// What the circuits may still take from each VOQ. Zero between frames.
    allowed: Matrix,
    output_room: Vec<Cells>,
    /// For each output, the cells that the packet switch has brought in this frame.
    switched: Vec<u64>,
    /// The earliest that each output line can be free. Packet boundaries are not known here, so the
    /// true time can be a little later: a batch that fits is never taken for one that does not.
    line_free: Vec<Slot>,
    line_free_after: Vec<Slot>,
}

impl Ledger {
    /// For schedules of up to so many circuits.
    pub fn new(model: &Model, circuits: usize) -> Self {
        let ports = model.ports;
        // The packet switch serves a VOQ at most twice.
        let switched = model.packet_switch.map_or(0, |_| 2 * ports * ports);
        Self {
            timing: model.timing,
            delay: model.delay,
            phased: model.release == Release::Phased,
            packet_switch: model
                .packet_switch
                .map(|switch| (switch, PacketPath::new(ports))),
            base: Slot(0),
            grants: Vec::with_capacity(circuits + switched),
            unserved: Matrix::zeros(ports),
            allowed: Matrix::zeros(ports),
            output_room: vec![Cells(0); ports],
            switched: vec![0; ports],
            line_free: vec![Slot(0); ports],
            line_free_after: vec![Slot(0); ports],
        }
    }

    pub fn grants(&self) -> &[Grant] {
        &self.grants
    }

    pub fn unserved(&self, circuit: Circuit) -> Cells {
        Cells(self.unserved[circuit])
    }

    pub fn output_room(&self) -> &[Cells] {
        &self.output_room
    }

    /// The cells of earlier frames that an output will still have when this one ends.
    pub fn overrun(&self, output: PortId) -> Cells {
        let end = self.base + self.timing.frame;
        Cells(self.line_free[output.index()].0.saturating_sub(end.0))
    }

    /// Starts the frame afresh. Small entries go to the packet switch, and the rest into `wanted`.
    pub fn open(&mut self, frame: u64, demand: &Demand, output_room: Cells, wanted: &mut Demand) {
        self.base = self.timing.frame_start(frame);
        self.grants.clear();
        self.output_room.fill(output_room);
        for entry in demand.entries() {
            self.unserved[entry.circuit] = entry.cells.0;
        }
        if let Some((switch, path)) = &mut self.packet_switch {
            // Counted from time 0, so that fractions of a cell add up.
            let carried_by =
                |slot: Slot| scale(slot.0, switch.share.numerator, switch.share.denominator).0;
            path.refill(carried_by(self.base + self.timing.frame) - carried_by(self.base));
            self.switched.fill(0);
            let threshold = switch.threshold;
            self.switch_packets(demand, threshold);
        }
        wanted.clear();
        for entry in demand.entries() {
            wanted.push(entry.circuit, self.unserved(entry.circuit));
        }
    }

    /// Grants each circuit of `schedule` as much as its hold and its entry in `allowed` permit.
    /// The packet switch then takes what it can of the rest.
    pub fn grant(&mut self, schedule: &Schedule, demand: &Demand, allowed: &[Entry]) {
        self.for_each_run(schedule, allowed, |ledger, run, tick| {
            ledger.record(run, Path::Circuit, tick);
        });
        if self.packet_switch.is_some() {
            self.switch_packets(demand, Cells(u64::MAX));
            self.interleave_paths();
        }
    }

    /// Shows what [`Self::grant`] would give the circuits.
    pub fn preview(&mut self, schedule: &Schedule, allowed: &[Entry], mut show: impl FnMut(Entry)) {
        self.for_each_run(schedule, allowed, |_, run, _| show(run));
    }

    fn for_each_run(
        &mut self,
        schedule: &Schedule,
        allowed: &[Entry],
        mut take: impl FnMut(&mut Self, Entry, Tick),
    ) {
        for entry in allowed {
            self.allowed[entry.circuit] = entry.cells.0;
        }
        let mut tick = Tick(0);
        for configuration in schedule.configurations() {
            tick = tick + self.delay;
            for &circuit in configuration.circuits {
                let cells = Cells(self.allowed[circuit]).min(configuration.hold);
                if cells > Cells(0) {
                    self.allowed[circuit] -= cells.0;
                    take(self, Entry { circuit, cells }, tick);
                }
            }
            tick = tick + configuration.hold;
        }
        for entry in allowed {
            self.allowed[entry.circuit] = 0;
        }
    }

    fn record(&mut self, Entry { circuit, cells }: Entry, path: Path, tick: Tick) {
        self.unserved[circuit] -= cells.0;
        // A turn of whole packets may overrun it.
        let room = &mut self.output_room[circuit.output.index()];
        *room -= cells.min(*room);
        self.grants.push(Grant {
            circuit,
            cells,
            path,
            base: self.base,
            tick,
            phased: self.phased,
        });
    }

    fn switch_packets(&mut self, demand: &Demand, largest: Cells) {
        let Some((switch, mut path)) = self.packet_switch.take() else {
            return;
        };
        let small = demand
            .entries()
            .iter()
            .filter(|entry| entry.cells <= largest);
        path.requests.extend(small.map(|entry| Entry {
            cells: self.unserved(entry.circuit),
            ..*entry
        }));
        path.serve(|offer| {
            let output = offer.circuit.output.index();
            let cells = offer.cells.min(self.output_room[output]);
            if cells > Cells(0) {
                self.switched[output] += cells.0;
                let slots = scale_up(
                    self.switched[output],
                    switch.share.denominator,
                    switch.share.numerator,
                );
                let tick = self
                    .timing
                    .tick_at_or_after(Slot(slots))
                    .min(Tick(0) + self.timing.room);
                self.record(Entry { cells, ..offer }, Path::PacketSwitch, tick);
            }
            cells
        });
        self.packet_switch = Some((switch, path));
    }

    /// Puts each output's grants in time order. A delivery waits for a run of circuit cells to end.
    fn interleave_paths(&mut self) {
        self.grants.sort_unstable_by_key(|grant| {
            (
                grant.circuit.output,
                grant.tick,
                grant.path == Path::Circuit,
                grant.circuit.input,
            )
        });
        for column in self
            .grants
            .chunk_by_mut(|a, b| a.circuit.output == b.circuit.output)
        {
            let mut busy_until = Tick(0);
            for grant in column {
                grant.tick = grant.tick.max(busy_until);
                busy_until = grant.end();
            }
        }
    }

    /// Puts the grants on their output lines, and returns when the last has left.
    pub fn book_lines(&mut self) -> Slot {
        self.line_free_after.copy_from_slice(&self.line_free);
        let mut latest = Slot(0);
        for grant in &self.grants {
            let free = &mut self.line_free_after[grant.circuit.output.index()];
            let first_cell = grant.pace(Cells(0), &self.timing).after(Cells(1));
            *free = first_cell.release(&self.timing).max(*free) + grant.cells;
            latest = latest.max(*free);
        }
        latest
    }

    /// Keeps the state of the lines that [`Self::book_lines`] last found.
    pub fn commit(&mut self) {
        std::mem::swap(&mut self.line_free, &mut self.line_free_after);
    }
}
