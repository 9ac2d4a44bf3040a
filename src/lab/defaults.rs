//! What a lab chooses where the user has not, so that busy hosts see the modelled switch.

use optiq_config::units::{FULL_SIZE_PACKET, Picos};
use optiq_config::{Config, Driver, Fabric};
use optiq_model::LIVE_LINE_QUEUE;
use optiq_workers::Layout;
use serde_json::{Value, json};

/// Of the fabric's time scale. It is half of the lateness that a faithful run may have.
const SEND_WAIT_PART: u64 = 8;
/// Long frames need no longer wait than it takes to save most of the calls.
const LONGEST_SEND_WAIT: u64 = Picos::from_micros(500).0;
/// About a round trip, with which TCP fills its line.
const LINE_QUEUE_FRAMES: u64 = 4;
/// Short frames still need room for a GSO packet and a half. TCP sends at most 1 ms' worth in one.
const BURST_BYTES: u64 = 96 << 10;
const LONGEST_BURST: u64 = Picos::from_micros(1500).0;
/// Slow lines need room for TCP's first window.
const LEAST_PACKETS: u64 = 16;
/// Without steering a host's network stack runs in the switch's send call, so more threads send.
const CORES_FOR_A_THREAD: usize = 2;

/// What the choices depend on.
pub struct Machine {
    pub cores: Vec<usize>,
    /// Whether the hosts' network stacks can be moved to other cores.
    pub can_steer: bool,
    /// Whether AF_PACKET shows every kind of GSO packet.
    pub has_whole_gso: bool,
}

impl Machine {
    /// Call it before this process makes a user namespace.
    pub fn inspect() -> Self {
        Self {
            cores: Layout::allowed_cores(),
            can_steer: optiq_netns::can_steer(),
            has_whole_gso: optiq_ports::sees_udp_gso(),
        }
    }

    /// A merge patch that completes a configuration.
    pub fn defaults(&self, config: &Config, mtu: u32) -> Value {
        let (fabric, runtime) = (&config.fabric, &config.runtime);
        let mut patch = json!({"port": config.to_json()["port"].take()});
        for (index, port) in config.ports.iter().enumerate() {
            // XDP would make the hosts cut their GSO packets up.
            if port.driver == Driver::Auto && self.has_whole_gso {
                patch["port"][index]["driver"] = Driver::AfPacket.into();
            }
        }
        if fabric.line_queue.is_none() {
            patch["fabric"]["line_queue"] = line_queue(fabric, mtu).into();
        }
        if runtime.send_wait.is_none() {
            let wait = (fabric.time_scale().0 / SEND_WAIT_PART).min(LONGEST_SEND_WAIT);
            patch["runtime"]["send_wait"] = whole_nanos(wait).into();
        }
        let mut placed = config.clone();
        let threads = (self.cores.len() / CORES_FOR_A_THREAD).min(config.ports.len());
        if runtime.cores.is_empty() && !self.can_steer && threads > 1 {
            placed.runtime.cores = self.cores[self.cores.len() - threads..].to_vec();
            patch["runtime"]["cores"] = json!(placed.runtime.cores);
        }
        let spare = Layout::new(&placed, &self.cores).spare_cores(&self.cores);
        if runtime.host_cores.is_empty() {
            let cores = if spare.is_empty() {
                &self.cores
            } else {
                &spare
            };
            patch["runtime"]["host_cores"] = json!(cores);
        }
        patch
    }
}

fn whole_nanos(picos: u64) -> Picos {
    Picos(picos / 1000 * 1000)
}

/// A host on a veth feels no back-pressure, so its TCP keeps this queue nearly full.
pub fn line_queue(fabric: &Fabric, mtu: u32) -> Picos {
    let time_of = |bytes: u64| (8e12 * bytes as f64 / fabric.line_rate.0 as f64) as u64;
    let round_trip = LINE_QUEUE_FRAMES * fabric.frame.0 + 2 * fabric.propagation_delay.0;
    let wanted = round_trip
        .max(time_of(BURST_BYTES).min(LONGEST_BURST))
        .max(time_of(LEAST_PACKETS * u64::from(mtu)));
    // A longer one would take more memory.
    let longest = time_of(LIVE_LINE_QUEUE as u64 * FULL_SIZE_PACKET).min(Fabric::LONGEST_QUEUE.0);
    whole_nanos(wanted.min(longest))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::lab::settings::port_tables;

    fn chosen(cores: usize, can_steer: bool, text: &str) -> Value {
        let machine = Machine {
            cores: (0..cores).collect(),
            can_steer,
            has_whole_gso: true,
        };
        let config = Config::parse(&format!("{text}\n{}", port_tables(3)), "").unwrap();
        let patch = machine.defaults(&config, 1500);
        config.patched(&patch).unwrap().to_json()
    }

    #[test]
    fn queues_and_waits_follow_the_frame_and_the_line() {
        for (fabric, line_queue, send_wait) in [
            ("", "4ms", "125us"),
            ("propagation_delay = '5ms'", "14ms", "125us"),
            ("frame = '100us'", "786.432us", "12.5us"),
            ("frame = '100us'\nline_rate = '10G'", "400us", "12.5us"),
            ("line_rate = '10M'\nframe = '2ms'", "19.2ms", "250us"),
            ("line_rate = '100G'\ndilation = 100", "497.418us", "125us"),
            ("line_rate = '1k'\nframe = '60s'", "60s", "500us"),
        ] {
            let settings = chosen(2, true, &format!("[fabric]\n{fabric}"));
            assert_eq!(settings["fabric"]["line_queue"], line_queue, "{fabric}");
            assert_eq!(settings["runtime"]["send_wait"], send_wait, "{fabric}");
        }
    }

    #[test]
    fn hosts_get_the_cores_that_the_switch_leaves() {
        for (cores, can_steer, runtime, switch, hosts) in [
            (1, true, "", json!(null), json!([0])),
            (2, false, "", json!(null), json!([0])),
            (4, true, "", json!(null), json!([0, 1, 2])),
            (4, false, "", json!([2, 3]), json!([0, 1])),
            (8, false, "", json!([5, 6, 7]), json!([0, 1, 2, 3, 4])),
            (
                4,
                false,
                "cores = [0]\ncontrol_core = 2",
                json!([0]),
                json!([1, 3]),
            ),
        ] {
            let chosen = &chosen(cores, can_steer, &format!("[runtime]\n{runtime}"))["runtime"];
            assert_eq!([&chosen["cores"], &chosen["host_cores"]], [&switch, &hosts]);
        }
    }

    #[test]
    fn the_users_own_choices_stand() {
        let own = "[fabric]\nline_queue = 9\n[runtime]\nsend_wait = 0\nhost_cores = [1]\n\
                   [[port]]\ndevice = 'p3'\ndriver = 'af_xdp'";
        let settings = chosen(4, true, own);
        assert_eq!(settings["fabric"]["line_queue"], 9);
        assert_eq!(settings["runtime"]["send_wait"], "0ns");
        assert_eq!(settings["runtime"]["host_cores"], json!([1]));
        let drivers = [0, 1].map(|port| &settings["port"][port]["driver"]);
        assert_eq!(drivers, ["af_xdp", "af_packet"]);
    }
}
