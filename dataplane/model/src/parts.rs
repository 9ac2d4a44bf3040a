//! Putting a switch's parts together, and emptying them at the end.

use std::sync::Arc;

use optiq_control::{Circuit, Model, PortId};

use crate::control::{Control, Outbox};
use crate::descriptor::PacketMemory;
use crate::drops::DropReason;
use crate::handover;
use crate::input::Input;
use crate::line;
use crate::observer::Observer;
use crate::output::Output;
use crate::sizing::Sizing;
use crate::stats::Counters;
use crate::sync::ring;
use crate::voq::{self, Progress, Row, Run, Store};

pub struct Parts {
    pub inputs: Vec<Input>,
    pub control: Control,
    pub outputs: Vec<Output>,
    pub counters: Counters,
}

impl Parts {
    /// The memory of their queues, without the packets themselves.
    pub fn bytes(sizing: &Sizing, ports: usize) -> u64 {
        let a_port = voq::row_bytes(sizing, ports)
            + sizing.line_capacity() * size_of::<line::Entry>()
            + handover::ARRIVAL_RING * size_of::<handover::Arrival>()
            + sizing.runs * size_of::<Run>();
        (ports * a_port) as u64
    }

    pub fn new(model: &Model, sizing: &Sizing) -> Self {
        let ports = || (0..model.ports as u16).map(PortId);
        let counters = Counters::new(model.ports, model.timing);
        let stores: Arc<[_]> = ports().map(|_| Arc::new(Store::new(sizing))).collect();
        let progress: Arc<[_]> = ports().map(|_| Progress::default()).collect();
        let row = |port: PortId| {
            let (store, counters) = (&stores[port.index()], &counters.rows[port.index()]);
            Row::new(
                port,
                model,
                sizing,
                store.clone(),
                progress.clone(),
                counters.clone(),
            )
        };
        let input = |port: PortId| {
            let (to_control, to_input) = handover::link(sizing.is_resident);
            let (store, counters) = (&stores[port.index()], &counters.ingress[port.index()]);
            (
                Input::new(
                    port,
                    model,
                    sizing,
                    to_control,
                    store.clone(),
                    counters.clone(),
                ),
                to_input,
            )
        };
        let output = |port: PortId| {
            let (producer, runs) = ring(sizing.runs, sizing.is_resident);
            let counters = counters.egress[port.index()].clone();
            (
                Output::new(
                    port,
                    model.timing,
                    runs,
                    stores.clone(),
                    progress.clone(),
                    counters,
                ),
                producer,
            )
        };
        let (inputs, links) = ports().map(input).unzip();
        let (outputs, rings) = ports().map(output).unzip();
        let outbox = Outbox::new(
            ports().map(row).collect(),
            rings,
            progress.clone(),
            counters.fabric.clone(),
        );
        Self {
            inputs,
            control: Control::new(model, links, outbox),
            outputs,
            counters,
        }
    }
}

/// Drops every packet that is still inside a switch that has stopped. `outputs` are by port.
pub fn abandon(
    inputs: &mut [Input],
    control: &mut Control,
    outputs: &mut [Output],
    context: &mut (impl Observer + PacketMemory),
) {
    loop {
        outputs
            .iter_mut()
            .for_each(|output| output.abandon(context));
        if !control.post_overflow() {
            break;
        }
    }
    for input in inputs {
        let (row, arrivals) = control.abandon(input.port().index());
        let Some(row) = input.abandon(arrivals, context).or(row) else {
            continue;
        };
        let input = row.input();
        row.abandon(|packet, output| {
            let reason = match control.reaches(Circuit { input, output }) {
                true => DropReason::Shutdown,
                false => DropReason::NoCircuit,
            };
            outputs[output.index()].abandon_packet(packet, input, reason, context);
        });
    }
}
