//! A fabric that follows a fixed schedule: a circuit carries whatever its VOQ holds.
//!
//! The caller moves time on and reports arrivals in their order. How it divides time into steps
//! changes how cells are grouped into grants, but never when they cross.

mod beats;
mod lines;

use self::beats::Beats;
use self::lines::Lines;
use crate::matrix::Matrix;
use crate::{Cells, Circuit, Cycle, Grant, Model, PortId, Slot, Tick};

pub struct FixedFabric {
    cycle: Cycle,
    beats: Option<Beats>,
    lines: Lines,
    /// Not 0 for each circuit that the schedule makes.
    in_cycle: Matrix,
    /// The input that is connected to each output until `stretch_end`.
    inputs: Vec<Option<PortId>>,
    /// The tick of the next change of configuration or frame.
    stretch_end: Tick,
    /// That of the next change of configuration.
    step_end: Tick,
}

impl FixedFabric {
    pub fn new(model: &Model, cycle: &Cycle) -> Self {
        let ports = model.ports;
        let mut in_cycle = Matrix::zeros(ports);
        cycle.circuits().for_each(|circuit| in_cycle[circuit] = 1);
        Self {
            cycle: cycle.clone(),
            beats: model
                .packet_switch
                .map(|switch| Beats::new(ports, switch, &model.timing)),
            lines: Lines {
                timing: model.timing,
                waiting: Matrix::zeros(ports),
                pending: 0,
                served_until: vec![Tick(0); ports],
                free: vec![Slot(0); ports],
                horizon: Slot(0),
            },
            in_cycle,
            inputs: vec![None; ports],
            stretch_end: Tick(0),
            step_end: Tick(0),
        }
    }

    pub fn cycle(&self) -> &Cycle {
        &self.cycle
    }

    /// Whether any cell that waits will ever cross.
    pub fn has_work(&self) -> bool {
        self.lines.pending > 0
    }

    /// If no cell that waits can cross now, the slot in which the configuration next changes.
    pub fn stalled_until(&self) -> Option<Slot> {
        (self.is_stalled()).then(|| self.lines.timing.slot_at_or_before_tick(self.step_end))
    }

    /// No packet that waits is across before this slot. `rest_of_first` gives the cells that a VOQ's
    /// first packet still needs.
    pub fn next_crossing(&self, rest_of_first: impl Fn(Circuit) -> Cells) -> Option<Slot> {
        let across = |it: Circuit| self.lines.served_until[it.output.index()] + rest_of_first(it);
        let ticks = self.busy_circuits().map(across);
        let ticks = ticks.chain(self.beats.as_ref().map(Beats::next_tick));
        let first = || ticks.fold(self.step_end, Tick::min);
        (self.has_work()).then(|| self.lines.timing.slot_at_or_before_tick(first()))
    }

    fn is_stalled(&self) -> bool {
        self.beats.is_none() && self.busy_circuits().next().is_none()
    }

    /// Those that are up, and have cells to carry.
    fn busy_circuits(&self) -> impl Iterator<Item = Circuit> {
        let circuits = (self.inputs.iter().zip(0..)).filter_map(|(&input, output)| {
            Some(Circuit {
                input: input?,
                output: PortId(output),
            })
        });
        circuits.filter(|&circuit| self.lines.waiting[circuit] > 0)
    }

    /// Grants all that crosses before `time`.
    pub fn advance(&mut self, time: Slot, emit: &mut impl FnMut(Grant)) {
        let tick = self.pass_events(time, emit);
        self.serve_circuits(tick, emit);
    }

    /// The same for one VOQ's output alone, ahead of an arrival there.
    pub fn advance_output(&mut self, output: PortId, time: Slot, emit: &mut impl FnMut(Grant)) {
        let tick = self.pass_events(time, emit);
        self.lines
            .serve_circuit(self.inputs[output.index()], output, tick, emit);
    }

    /// Adds cells to a VOQ, at the time to which its output was last advanced.
    pub fn arrive(&mut self, circuit: Circuit, cells: Cells) {
        self.lines.waiting[circuit] += cells.0;
        if let Some(beats) = &mut self.beats {
            beats.arrive(circuit, cells);
        }
        if self.reaches(circuit) {
            self.lines.pending += cells.0;
        }
    }

    /// Whether some path serves this VOQ at some time.
    pub fn reaches(&self, circuit: Circuit) -> bool {
        self.beats.is_some() || self.in_cycle[circuit] != 0
    }

    fn serve_circuits(&mut self, until: Tick, emit: &mut impl FnMut(Grant)) {
        for (output, &input) in (0..).zip(&self.inputs) {
            self.lines.serve_circuit(input, PortId(output), until, emit);
        }
    }

    /// Goes through the changes of configuration and the packet switch's beats up to `time`.
    fn pass_events(&mut self, time: Slot, emit: &mut impl FnMut(Grant)) -> Tick {
        let tick = self.lines.timing.tick_at_or_after(time);
        loop {
            let next_beat = self.beats.as_ref().map_or(Tick(u64::MAX), Beats::next_tick);
            let event = self.stretch_end.min(next_beat);
            if event > tick {
                return tick;
            }
            if !self.has_work() {
                self.lines.served_until.fill(tick);
                self.begin_stretch(tick);
                if let Some(beats) = &mut self.beats {
                    beats.skip_past(time, &self.lines.timing);
                }
                return tick;
            }
            if self.is_stalled() {
                let until = tick.min(self.step_end);
                self.lines.served_until.fill(until);
                self.begin_stretch(until);
                continue;
            }
            self.serve_circuits(event, emit);
            if event == self.stretch_end {
                self.begin_stretch(event);
            } else if let Some(beats) = &mut self.beats {
                beats.serve(&mut self.lines, &self.inputs, emit);
            }
        }
    }

    fn begin_stretch(&mut self, tick: Tick) {
        let timing = &self.lines.timing;
        let (circuits, step_end) = self.cycle.at(tick);
        self.inputs.fill(None);
        for circuit in circuits {
            self.inputs[circuit.output.index()] = Some(circuit.input);
        }
        let frame = timing.frame_from(timing.slot_at_or_before_tick(tick));
        self.step_end = step_end;
        self.stretch_end = step_end.min(timing.tick_at_or_after(timing.frame_start(frame + 1)));
        self.lines.horizon = Slot(0) + timing.slots_for(self.stretch_end) + timing.frame;
    }
}
