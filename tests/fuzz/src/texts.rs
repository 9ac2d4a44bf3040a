//! Targets that take users' files and requests.

use std::sync::LazyLock;

use optiq_config::units::{parse_amount, parse_count, parse_duration, parse_rate, parse_ratio};
use optiq_config::{Config, text};
use optiq_control::schedulers::Greedy;
use optiq_control::{Cells, Constraints, Model, PortId, Schedule, Scheduler, lower_bound};
use optiq_files::flows::{self, Agenda, SizeDistribution};
use optiq_files::matrix;
use optiq_files::trace::{Limits, Trace};
use optiq_model::{Change, Parts, Simulation, Sizing, Verdict};

use crate::change;
use crate::protocol::Request;

fn decode(bytes: &[u8]) -> String {
    text::read_all(bytes, 1 << 20).unwrap_or_default()
}

pub fn units(bytes: &[u8]) -> bool {
    fn reads_back<T: ToString + PartialEq + std::fmt::Debug>(
        parse: fn(&str) -> Result<T, String>,
        text: &str,
    ) -> bool {
        parse(text)
            .map(|value| assert_eq!(parse(&value.to_string()), Ok(value)))
            .is_ok()
    }
    let text = decode(bytes);
    reads_back(parse_rate, &text)
        | reads_back(parse_duration, &text)
        | reads_back(parse_amount, &text)
        | reads_back(parse_count, &text)
        | parse_ratio(&text).is_ok()
}

/// What is accepted must size a switch, be written out and read back, and carry a packet.
pub fn config(bytes: &[u8]) -> bool {
    let text = decode(bytes);
    // The fuzzer's text must not make it open files.
    let Some(config) = (!text.contains("_file") && !text.contains("\\u"))
        .then(|| Config::parse(&text, "fuzz.toml").ok())
        .flatten()
    else {
        return false;
    };
    let Ok(model) = Model::new(&config) else {
        return false;
    };
    let _ = (
        config.check_live(),
        model.caveats(),
        Parts::bytes(&Sizing::live(&config, &model), model.ports),
    );
    let written = Config::json_to_toml(&config.to_json()).expect("settings can be written");
    assert_eq!(
        Config::parse(&written, "fuzz.toml").map(|again| again.to_json()),
        Ok(config.to_json())
    );

    // Larger switches and cycles of many frames are valid too, and only slow.
    let is_small = model.ports <= 8
        && Sizing::offline(&config, &model).buffers < 1 << 20
        && config.runtime.mac_table < 1 << 16;
    if is_small && config.fabric.fixed_schedule.is_none() {
        let mut simulation = Simulation::new(&config, &model, ());
        for port in 0..model.ports as u16 {
            simulation.offer(
                port.into(),
                0,
                PortId(port),
                Verdict::Forward(PortId(0)),
                200,
            );
        }
        let counts = simulation.finish().expect("our schedulers are valid").0;
        assert_eq!(counts.sent + counts.dropped.total(), model.ports as u64);
    }
    true
}

pub fn matrix(bytes: &[u8]) -> bool {
    let (text, options) = (decode(bytes), matrix::Options::default());
    let mut matrices = matrix::read_series(&text, options).unwrap_or_default();
    matrices.extend(matrix::read(&text, options));
    for matrix in &matrices {
        if let Ok(placement) = matrix::Placement::new(matrix, &["0", "1", "2"]) {
            let placed = matrix
                .demand
                .entries()
                .iter()
                .map(|entry| placement.circuit(entry.circuit));
            assert!(
                placed
                    .flat_map(|circuit| [circuit.input, circuit.output])
                    .all(|port| port.index() < 3)
            );
        }
        let mut schedule = Schedule::default();
        Greedy::default().schedule(&matrix.demand, Constraints::new(Cells(3)), &mut schedule);
        let bound = lower_bound(&matrix.demand, Cells(3));
        assert!((bound..=bound + bound).contains(&schedule.length(Cells(3))));
    }
    !matrices.is_empty()
}

pub fn trace(bytes: &[u8]) -> bool {
    let limits = Limits {
        ports: 4,
        horizon_ns: 1 << 62,
    };
    let Ok(trace) = Trace::read(bytes, limits) else {
        return false;
    };
    let mut now_ns = 0;
    let replayed = trace.replay(|offer| {
        assert!((now_ns..=limits.horizon_ns).contains(&offer.received_ns) && offer.bytes > 0);
        assert!(
            offer
                .outputs
                .iter()
                .chain([&offer.input])
                .all(|port| port.index() < limits.ports)
        );
        now_ns = offer.received_ns;
        true
    });
    replayed.is_ok()
}

/// Every flow of a file that is accepted must come due.
pub fn flows(bytes: &[u8]) -> bool {
    let Ok(store) = flows::read(bytes, &["h0", "h1", "h2", "h3"]) else {
        return false;
    };
    let (mut agenda, mut count) = (Agenda::new(&store).expect("it can be read back"), 0);
    while let Some(due) = agenda.pop().expect("it can be read back") {
        (agenda.finish(&due.stored, due.start_ns)).expect("it can be read back");
        count += 1;
    }
    assert_eq!(count, store.count());
    true
}

pub fn sizes(bytes: &[u8]) -> bool {
    let Ok(SizeDistribution { points, .. }) = SizeDistribution::read(bytes) else {
        return false;
    };
    assert!(points.is_sorted_by(|a, b| a.0 <= b.0 && a.1 <= b.1));
    assert_eq!(points.last().map(|point| point.1), Some(1.0));
    true
}

pub fn request(bytes: &[u8]) -> bool {
    static RUNNING: LazyLock<(Config, Model)> = LazyLock::new(|| {
        let text = "[[port]]\nname = 'a'\ndevice = 'p0'\n[[port]]\nname = 'b'\ndevice = 'p1'";
        let config = Config::parse(text, "fuzz.toml").expect("the text is valid");
        let model = Model::new(&config).expect("the default fabric is valid");
        (config, model)
    });
    match Request::parse(bytes) {
        Ok(Request::Set { settings }) => change::check(&RUNNING.0, &RUNNING.1, None, settings)
            .map(|(config, model)| {
                assert_eq!(
                    (model.ports, model.timing),
                    (RUNNING.1.ports, RUNNING.1.timing)
                );
                Change::new(&config, &model)
            })
            .is_ok(),
        other => other.is_ok(),
    }
}
