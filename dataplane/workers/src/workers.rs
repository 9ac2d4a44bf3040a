//! All the workers of a switch, before they run and after.

use crossbeam_channel::{Receiver, Sender, bounded};
use optiq_config::Config;
use optiq_config::units::Picos;
use optiq_control::Model;
use optiq_model::{
    Change, Classifier, Counters, DropReason, FrameRecord, Mailbox, Parts, Record, Sizing, abandon,
};
use optiq_ports::Port;

use crate::clock::modelled_ns;
use crate::context::Context;
use crate::egress::Egress;
use crate::ingress::Ingress;
use crate::layout::{Layout, Role};
use crate::tap::{FrameTap, LogReader, Tap};
use crate::worker::Worker;

/// How long a port may refuse packets before they are dropped, in wall-clock time.
const PORT_PATIENCE_NS: u64 = 20_000_000;
/// XDP shows packets after a batch of up to 64, and the first was stamped about this long before.
const STAMP_LEAD_NS: u64 = 50_000;
/// About the time in which the kernel hands over one GSO packet.
const LONGEST_READING_NS: u64 = 10_000;

/// The workers, and the management thread's ends of the channels to them.
pub struct Workers {
    /// One for each thread of the layout.
    pub all: Vec<Worker>,
    pub counters: Counters,
    /// It shares the workers' learned addresses.
    pub classifier: Classifier,
    pub log: Option<LogReader>,
    /// Takes one change at a time, which comes back on `applied`.
    pub changes: Sender<Change>,
    pub applied: Receiver<Change>,
    /// Each record sent here comes back on `frames`, filled with the next frame that has work.
    pub blank_frames: Sender<FrameRecord>,
    pub frames: Receiver<FrameRecord>,
}

impl Workers {
    /// The most frame records that may be out at once.
    pub const FRAME_RECORDS: usize = 256;

    pub fn new(
        config: &Config,
        model: &Model,
        layout: &Layout,
        ports: Vec<Port>,
        logging: bool,
    ) -> Self {
        let mut sizing = Sizing::live(config, model);
        sizing.keeps_ids = logging;
        let Parts {
            inputs,
            mut control,
            outputs,
            mut counters,
        } = Parts::new(model, &sizing);
        let ((changes, requests), (done, applied)) = (bounded(1), bounded(1));
        control.mailbox = Some(Mailbox {
            requests,
            applied: done,
        });
        let (blank_frames, blank) = bounded(Self::FRAME_RECORDS);
        let (filled, frames) = bounded(Self::FRAME_RECORDS);
        let mut log = logging.then(LogReader::default);

        let [patience_ns, stamp_lead_ns, longest_reading_ns] =
            [PORT_PATIENCE_NS, STAMP_LEAD_NS, LONGEST_READING_NS]
                .map(|ns| modelled_ns(ns, config.fabric.dilation));
        let worker = |_| {
            let log = log.as_mut().map(|log| log.add_thread(layout.threads.len()));
            Worker::new(
                counters.add_thread(),
                Tap { log, frames: None },
                longest_reading_ns,
            )
        };
        let mut all: Vec<Worker> = layout.threads.iter().map(worker).collect();
        let host = &mut all[layout.thread_of(Role::Control)];
        host.control = Some(Box::new(control));
        host.context.observer.frames = Some(FrameTap {
            blank,
            filled,
            sequence: 0,
        });

        let classifier = Classifier::new(config);
        let send_wait_ns = config.runtime.send_wait.map_or(0, Picos::nanos);
        for ((input, output), port) in inputs.into_iter().zip(outputs).zip(ports) {
            let id = input.port();
            let ingress = Ingress::new(
                input,
                port.receive,
                classifier.clone(),
                model.ports,
                stamp_lead_ns,
            );
            all[layout.thread_of(Role::Ingress(id))]
                .ingress
                .push(ingress);
            let egress = Egress::new(output, port.transmit, send_wait_ns, patience_ns);
            all[layout.thread_of(Role::Egress(id))].egress.push(egress);
        }
        Self {
            all,
            counters,
            classifier,
            log,
            changes,
            applied,
            blank_frames,
            frames,
        }
    }

    /// Closes the ports, and drops every packet that is still inside. Returns those packets' rows.
    pub fn close(&mut self) -> Vec<Record> {
        let has_panicked = self.all.iter().any(|worker| worker.is_in_round);
        let mut context = Context::new(Vec::new(), !has_panicked);
        let (mut inputs, mut outputs, mut control) = (Vec::new(), Vec::new(), None);
        for worker in self.all.drain(..) {
            for mut egress in worker.egress {
                egress.drop_offered(DropReason::Shutdown, &mut context);
                outputs.push(egress.output);
            }
            inputs.extend(worker.ingress.into_iter().map(|ingress| ingress.input));
            control = control.or(worker.control);
        }
        outputs.sort_by_key(|output| output.port());
        // Some are missing only if the switch failed to start, and then it is empty.
        if let Some(control) = control
            .as_mut()
            .filter(|_| outputs.len() == self.counters.ports())
        {
            abandon(&mut inputs, control, &mut outputs, &mut context);
        }
        context.observer
    }
}
