//! Putting a switch's parts together, and emptying them at the end.

use std::sync::Arc;

use optiq_control::network::{NetworkFabric, NetworkRules};
use optiq_control::{Circuit, Model, PortId};

use crate::control::{Control, Held, Network, Outbox};
use crate::descriptor::PacketMemory;
use crate::drops::DropReason;
use crate::handover;
use crate::input::Input;
use crate::line;
use crate::observer::Observer;
use crate::output::{Delivery, Output, Overtaking};
use crate::sizing::{ARRIVAL_RING, Sizing};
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
            + ARRIVAL_RING * size_of::<handover::Arrival>()
            + sizing.runs
                * if sizing.in_network > 0 {
                    size_of::<Delivery>()
                } else {
                    size_of::<Run>()
                };
        let a_packet = NetworkFabric::PACKET_BYTES + size_of::<Held>();
        (ports * a_port + sizing.in_network * a_packet) as u64
    }

    pub fn new(model: &Model, sizing: &Sizing) -> Self {
        let ports = || (0..model.ports as u16).map(PortId);
        let counters = Counters::new(model);
        let stores: Arc<[_]> = ports().map(|_| Arc::new(Store::new(sizing))).collect();
        let progress: Arc<[_]> = ports().map(|_| Progress::default()).collect();
        let row = |port: PortId| {
            let (store, counters) = (&stores[port.index()], &counters.rows[port.index()]);
            let (store, progress, counters) = (store.clone(), progress.clone(), counters.clone());
            (model.network.is_none())
                .then(|| Box::new(Row::new(port, model, sizing, store, progress, counters)))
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
        let mut outlets = Vec::new();
        let output = |port: PortId| {
            let (producer, runs) =
                ring(model.network.map_or(sizing.runs, |_| 1), sizing.is_resident);
            let (outlet, deliveries) = (model.network)
                .map(|_| ring(sizing.runs, sizing.is_resident))
                .unzip();
            outlets.extend(outlet);
            let may_overtake = deliveries.is_some() || model.timing.has_two_propagations();
            let overtaking = may_overtake.then(|| Overtaking::new(deliveries, sizing, model.ports));
            let counters = counters.egress[port.index()].clone();
            (
                Output::new(
                    port,
                    model.timing,
                    (runs, overtaking),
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
        let network = NetworkRules::new(model, sizing.in_network)
            .map(|rules| Network::new(rules, (model, sizing), outlets, &counters));
        Self {
            inputs,
            control: Control::new(model, links, outbox, network),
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
    if let Some(network) = control.network.take() {
        network.abandon(context);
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
