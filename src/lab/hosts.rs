//! Making a lab's hosts, and fitting their kernels' settings to its switch.

use std::io::{self, ErrorKind};
use std::time::Duration;

use anyhow::{Context, Result};
use optiq_config::Config;
use optiq_netns::{Host, Namespace, Network, Plan, Wire};

/// Linux's least retransmission timeout, and how far dilation may take it. Its most is 120 s.
const LEAST_RTO: Duration = Duration::from_millis(200);
const LONGEST_LEAST_RTO: Duration = Duration::from_secs(60);
/// The settings under `/proc/sys/net` that are times, with `*` for a device. Kernels lack some.
const TIMES: [&str; 7] = [
    "ipv4/tcp_comp_sack_delay_ns",
    "ipv4/tcp_comp_sack_slack_ns",
    "ipv4/tcp_min_rtt_wlen",
    "ipv4/neigh/*/retrans_time_ms",
    "ipv4/neigh/*/base_reachable_time_ms",
    "ipv6/neigh/*/retrans_time_ms",
    "ipv6/neigh/*/base_reachable_time_ms",
];
/// The other settings that [`fit`] may change.
const OTHERS: [&str; 3] = [ECN, "ipv4/tcp_rto_min_us", LEAST_BURST];
const ECN: &str = "ipv4/tcp_ecn";
const LEAST_BURST: &str = "ipv4/tcp_min_tso_segs";
/// The kernel's limit on `tcp_min_rtt_wlen`. It allows more for the others.
const LONGEST_RTT_WINDOW: u64 = 86_400;
/// TCP makes its GSO packets as long as it sends in this time, within the least and the most bytes.
const BURST_SECONDS: f64 = 0.001;
const LONGEST_BURST_BYTES: f64 = 65_536.0;
const LEAST_BURST_SEGMENTS: u64 = 2;

/// `switch` is the configuration of the switch that they will have, if that is known.
pub fn create(hosts: u8, mtu: u32, switch: Option<&Config>) -> Result<Network> {
    let wire = Wire {
        mtu,
        ..Wire::default()
    };
    let plan = Plan {
        wire,
        ..Plan::new(hosts)
    };
    let cores = switch.map_or(&[][..], |config| &config.runtime.host_cores);
    let network = Network::create_steered(plan, cores).context(
        "cannot make the hosts (the kernel needs its veth module: `sudo modprobe veth`)",
    )?;
    for index in 0..network.hosts.len() {
        equip(&network, index, switch)?;
    }
    Ok(network)
}

/// Gives a host that was just plugged its neighbours and its settings.
pub fn equip(network: &Network, index: usize, switch: Option<&Config>) -> Result<FormerSettings> {
    let host = &network.hosts[index];
    (host.expect_neighbours(&network.hosts)).context("cannot make the hosts' ARP tables")?;
    let read = |path| Some((path, host.namespace.read_sysctl(path).ok()?));
    let lasting = TIMES.into_iter().filter(|path| !path.contains('*'));
    let mut values: Vec<_> = lasting.chain(OTHERS).filter_map(read).collect();
    if let Some(Err(error)) = switch.map(|config| fit(host, config)) {
        tracing::warn!("h{index} keeps some of the kernel's own TCP settings: {error}");
    }
    values.retain(|former| read(former.0).as_ref() != Some(former));
    let namespace = host.namespace.clone();
    Ok(FormerSettings { namespace, values })
}

/// What [`equip`] changed that outlasts a host's device.
pub struct FormerSettings {
    namespace: Namespace,
    values: Vec<(&'static str, String)>,
}

impl FormerSettings {
    pub fn restore(self) {
        for (path, value) in self.values {
            let _ = self.namespace.sysctl(path, &value);
        }
    }
}

fn fit(host: &Host, config: &Config) -> io::Result<()> {
    let (fabric, namespace) = (&config.fabric, &host.namespace);
    if fabric.line_ecn_threshold.is_some() {
        namespace.sysctl(ECN, "1")?;
    }
    let dilation = fabric.dilation.to_f64();
    if dilation == 1.0 {
        return Ok(());
    }
    host.set_least_rto(LEAST_RTO.mul_f64(dilation).min(LONGEST_LEAST_RTO))?;
    for path in TIMES {
        // The switch's end has the kernel's own values, whatever an attached host had.
        let at_port = path.replace('*', host.port.name());
        let undilated = match host.port.namespace().read_sysctl(&at_port) {
            Err(error) if error.kind() == ErrorKind::NotFound => continue,
            text => text?.trim().parse::<f64>().map_err(io::Error::other)?,
        };
        let most = if path.ends_with("wlen") {
            LONGEST_RTT_WINDOW
        } else {
            i32::MAX as u64
        };
        let path = path.replace('*', host.device.name());
        namespace.sysctl(
            &path,
            &((undilated * dilation) as u64).min(most).to_string(),
        )?;
    }
    // TCP sees the slower rate, and would send shorter bursts than at the modelled one.
    let burst_bytes = (fabric.line_rate.0 as f64 / 8.0 * BURST_SECONDS).min(LONGEST_BURST_BYTES);
    let segments =
        (burst_bytes as u64 / u64::from(host.wire.mtu)).clamp(LEAST_BURST_SEGMENTS, u8::MAX.into());
    namespace.sysctl(LEAST_BURST, &segments.to_string())
}
