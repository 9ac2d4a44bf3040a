//! Orders in which the inputs, control and the outputs can take their steps, tried by
//! `scripts/test loom`. Each must give the log that one thread gives.

use loom::thread;
use optiq_config::Config;
use optiq_control::{Model, PortId};

use crate::{
    Control, Departure, Handle, Input, Observer, Output, PacketMemory, Parts, Record, Simulation,
    Sizing, Train, Verdict,
};

const FRAME_NS: u64 = 20_000;
const FIXED: &str = "scheduler = 'fixed'\nschedule = '1 0'\nreconfiguration_delay = 0";
/// Each thread takes this many steps beside the others. The rest are taken after they have ended.
const STEPS: usize = 3;

#[derive(Default)]
struct Log(Vec<Record>);

impl Observer for Log {
    fn packet(&mut self, record: &Record) {
        self.0.push(*record);
    }
}

impl PacketMemory for Log {
    fn has_dscp(&mut self, _: Handle, _: u8) -> bool {
        false
    }

    fn mark(&mut self, _: Handle) -> bool {
        false
    }

    fn free(&mut self, _: Handle) {}
}

/// Input 0's packets, two in each of the first frames: id, time and length.
fn trace() -> impl Iterator<Item = (u64, u64, u32)> {
    (0..6).map(|id| (id, id / 2 * FRAME_NS + 1000, 100 + 125 * id as u32))
}

struct Ingress {
    inputs: Vec<Input>,
    now_ns: u64,
}

impl Ingress {
    /// Lets a frame pass.
    fn step(&mut self) {
        let frame = self.now_ns..self.now_ns + FRAME_NS;
        for (id, received_ns, bytes) in trace().filter(|packet| frame.contains(&packet.1)) {
            let train = Train {
                packets: &[(Handle(id), bytes)],
                first_id: id,
                received_ns,
                verdict: Verdict::Forward(PortId(1)),
            };
            self.inputs[0].receive(train, &mut Log::default());
        }
        self.now_ns = frame.end;
        for input in &mut self.inputs {
            input.advance(self.now_ns, &mut Log::default());
        }
    }
}

fn drain(output: &mut Output, log: &mut Log) {
    let mut departures = [Departure::default(); 1];
    if output.take_due(u64::MAX, &mut departures) > 0 {
        // Here the input could write over the descriptor, were it allowed to.
        thread::yield_now();
        log.packet(&output.record(&departures[0]));
    }
    output.release();
}

fn plan(control: &mut Control) {
    control.step(&mut Log::default());
}

/// `head_start` rounds are taken on one thread first, so that later stages are reached too.
fn explore(fabric: &str, head_start: usize) {
    let text = format!("[fabric]\nports = 2\ncell_size = 125\nframe = '20us'\n{fabric}");
    let config = Config::parse(&text, "test.toml").unwrap();
    let model = Model::new(&config).unwrap();
    // So few chunks that each is used again and again.
    let sizing = Sizing {
        chunks: 4,
        chunk_len: 1,
        runs: 2,
        ..Sizing::offline(&config, &model)
    };
    let mut builder = loom::model::Builder::new();
    (builder.preemption_bound, builder.max_branches) = (Some(2), 100_000);
    let expected = std::sync::Arc::new(std::sync::OnceLock::new());
    let (once, settings) = (expected.clone(), (config.clone(), model.clone()));
    builder.check(move || {
        let mut small = settings.0.clone();
        small.runtime.buffers = Some(16);
        let mut simulation = Simulation::new(&small, &settings.1, Vec::new());
        for (id, received_ns, bytes) in trace() {
            simulation.offer(
                id,
                received_ns,
                PortId(0),
                Verdict::Forward(PortId(1)),
                bytes,
            );
        }
        let log = simulation.finish().unwrap().1.into_iter();
        once.get_or_init(|| {
            Vec::from_iter(log.map(|record| Record {
                sent_ns: 0,
                ..record
            }))
        });
    });
    builder.check(move || {
        let Parts {
            inputs,
            mut control,
            mut outputs,
            ..
        } = Parts::new(&model, &sizing);
        let (mut ingress, mut output, mut log) = (
            Ingress { inputs, now_ns: 0 },
            outputs.remove(1),
            Log::default(),
        );
        for _ in 0..head_start {
            ingress.step();
            plan(&mut control);
        }
        let receiver = thread::spawn(move || {
            (0..STEPS).for_each(|_| ingress.step());
            ingress
        });
        let sender = thread::spawn(move || {
            (0..STEPS).for_each(|_| drain(&mut output, &mut log));
            (output, log)
        });
        (0..STEPS).for_each(|_| plan(&mut control));
        let (mut ingress, (mut output, mut log)) =
            (receiver.join().unwrap(), sender.join().unwrap());
        for _ in 0..16 {
            ingress.step();
            plan(&mut control);
            drain(&mut output, &mut log);
        }
        assert_eq!((log.0.len(), Some(&log.0)), (6, expected.get()));
    });
}

#[test]
fn rows_and_runs_pass_in_turn_while_descriptors_are_reused() {
    (0..2).for_each(|head_start| explore("reconfiguration_delay = '1us'", head_start));
}

#[test]
fn a_fixed_schedule_never_runs_past_an_arrival_that_it_has_not_seen() {
    (0..2).for_each(|head_start| explore(FIXED, head_start));
}
