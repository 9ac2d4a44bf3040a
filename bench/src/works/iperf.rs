//! Many iperf3 flows at once between a lab's hosts.

use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use rustix::process::Signal;
use serde_json::Value;

use crate::rig::Lab;

const FIRST_PORT: u16 = 5201;
/// Flows count as simultaneous if all of them together took at most so much longer than one.
const MOST_STAGGER: f64 = 1.15;

/// What the sockets saw, on the wall clock.
pub struct Seen {
    pub bits_per_second: f64,
    pub round_trip_ns: f64,
    /// If not, as when handshakes are lost, the rate is over the time of all and only a lower bound.
    pub were_simultaneous: bool,
}

/// Runs a CUBIC flow between each pair, and `meanwhile` beside them.
pub fn send(
    lab: &Lab,
    flows: &[(u8, u8)],
    time: Duration,
    meanwhile: impl FnOnce() -> Result<()>,
) -> Result<Seen> {
    let (mut servers, mut clients) = (Vec::new(), Vec::new());
    let seconds = time.as_secs_f64().ceil();
    // Each client waits for its stopped server, so that no flow runs while programs still load.
    for &(from, to) in flows {
        let common = format!("iperf3 --port {}", FIRST_PORT + u16::from(from));
        let mut server = lab.start(to, &format!("{common} --server --one-off --forceflush"))?;
        server.wait_for("listening")?;
        server.signal(Signal::STOP)?;
        servers.push(server);
        let options = format!("--time {seconds} --congestion cubic --json");
        let mut client = lab.start(
            from,
            &format!("{common} --client {} {options}", Lab::address(to)),
        )?;
        client.wait_until_asleep()?;
        clients.push(client);
    }
    let start = Instant::now();
    servers
        .iter()
        .try_for_each(|server| server.signal(Signal::CONT))?;
    meanwhile()?;

    let (mut bytes, mut round_trips_us, mut spans) = (0.0, 0.0, 0.0);
    for mut client in clients {
        let report = serde_json::from_str::<Value>(&client.finish(time)?);
        let report = report.context("cannot read iperf3's report")?;
        let figure = |path: &str| {
            let figure = report.pointer(path).and_then(Value::as_f64);
            figure.with_context(|| format!("iperf3 reports no {path}: {}", report["error"]))
        };
        let received = figure("/end/sum_received/bytes")?;
        round_trips_us += received * figure("/end/streams/0/sender/mean_rtt")?;
        bytes += received;
        spans += figure("/end/sum_received/seconds")?;
    }
    let (one, all) = (spans / flows.len() as f64, start.elapsed().as_secs_f64());
    let were_simultaneous = all <= MOST_STAGGER * one;
    Ok(Seen {
        were_simultaneous,
        bits_per_second: 8.0 * bytes / if were_simultaneous { one } else { all },
        round_trip_ns: 1e3 * round_trips_us / bytes,
    })
}
