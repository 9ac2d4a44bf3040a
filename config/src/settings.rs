//! Every setting: its key, type, default and limits.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;

use ipnet::IpNet;
use serde_json::{Value, json};

use crate::declare::{table, words};
use crate::error::Result;
use crate::fixed::{FixedSchedule, Span};
use crate::rows::Slices;
use crate::table::{Schema, Table};
use crate::time_flow::TimeFlowTable;
use crate::units::{Amount, LineQueue, Picos, Rate, Ratio, parse_amount};
use crate::values::*;

pub const MAX_LIVE_PORTS: usize = 64;
pub const MAX_PORTS: usize = 1024;
/// The scheduler name that selects a fixed schedule.
pub const FIXED: &str = "fixed";
/// That of an output-queued packet switch, the baseline.
pub const IDEAL: &str = "ideal";
pub(crate) const DIRECT: &str = "direct";
/// The routing by a user's time-flow table.
pub const TABLE: &str = "table";
/// A count of hops is one byte, of which one value is spare.
pub const MAX_HOPS: u8 = 254;
const LEAST_DEFAULT_HOPS: usize = 32;
const MAX_UPLINKS: usize = 64;
const MAX_DSCP: u8 = 63;
const MAX_LINE_RATE: Rate = Rate(100_000_000_000_000);
const MAX_CORE: usize = 1023;
const MAX_BUFFERS: usize = 1 << 24;
const MAX_PATH_BYTES: usize = 4096;
const NANOSECOND: u64 = 1000;
const SECOND: u64 = 1_000_000_000 * NANOSECOND;

pub(crate) const TABLES: &[Schema] = &[
    Fabric::SCHEMA,
    Network::SCHEMA,
    PacketSwitch::SCHEMA,
    Runtime::SCHEMA,
    Port::SCHEMA,
    Route::SCHEMA,
    Dpdk::SCHEMA,
];

table! {
    #[derive(Clone, Debug, PartialEq)]
    pub struct Fabric in "[fabric]", read(table, has_slices: bool) {
        pub line_rate: Rate = default("1Gbps", rate(MAX_LINE_RATE));
        pub cell_size: u32 = default("64", bytes(1, 65_536));
        pub frame: Picos = default("1ms", duration(NANOSECOND, 60 * SECOND));
        pub reconfiguration_delay: Picos = default("20us", duration(0, 60 * SECOND));
        pub speedup: Ratio = default(if has_slices { "1" } else { "2" }, factor(1024));
        /// The control crate knows the names, and checks this one.
        pub scheduler: String = default(if has_slices { FIXED } else { "greedy" }, lower_case);
        pub release: Release = default("phased", one_of(Release::NAMES));
        fn ports() -> Option<usize> = optional(count(1, MAX_PORTS));
        pub voq_limit: Option<Amount> = optional(positive_amount);
        pub line_queue: Option<LineQueue> = optional(line_queue(MAX_BUFFERS, Self::LONGEST_QUEUE.0));
        pub line_ecn_threshold: Option<Picos> = optional(duration(0, Self::LONGEST_QUEUE.0));
        pub ecn_threshold: Option<Amount> = optional(parse_amount);
        pub propagation_delay: Picos = default("0", duration(0, SECOND));
        /// Wall-clock time for each unit of modelled time.
        pub dilation: Ratio = default("1", factor(1_000_000));
        given schedule => |fabric, _| {
            let rows = fabric.slices.as_ref().and_then(|slices| slices.rows.as_ref());
            let fixed = fabric.fixed_schedule.as_ref().map(|fixed| &fixed.text);
            json!(fixed.or(rows.map(|rows| &rows.text)))
        };
        given schedule_file;
        fn slice(frame: Picos) -> Picos
            = default(&frame.to_string(), duration(NANOSECOND, 60 * SECOND))
            => |fabric, _| {
                let fixed = fabric.fixed_schedule.as_ref().and_then(|fixed| fixed.slice);
                fixed.or(fabric.slices.as_ref().map(|slices| slices.length)).into()
            };
    }
    derived {
        /// With the scheduler [`FIXED`], a single switch has the first and a network the second.
        pub fixed_schedule: Option<Arc<FixedSchedule>> = None;
        pub slices: Option<Slices> = None;
    }
}

impl Fabric {
    pub const LONGEST_QUEUE: Picos = Picos(60 * SECOND);

    /// The time that hosts must be able to resolve: a frame, or if that is less a network's slice
    /// or a fixed schedule's longest circuit.
    pub fn time_scale(&self) -> Picos {
        let cell_picos = 8e12 * f64::from(self.cell_size) / self.line_rate.0 as f64;
        let steps = self.fixed_schedule.iter().flat_map(|fixed| &fixed.steps);
        let holds = steps
            .filter(|step| !step.circuits.is_empty())
            .map(|step| match step.span {
                Span::Time(time) => time,
                Span::Cells(cells) => {
                    Picos((cells as f64 * cell_picos / self.speedup.to_f64()) as u64)
                }
            });
        let slice = self.slices.as_ref().map(|slices| slices.length);
        (holds.max().or(slice)).map_or(self.frame, |hold| hold.min(self.frame))
    }
}

words! {
    pub enum Release {
        Phased = "phased",
        Eager = "eager",
    }
}

table! {
    #[derive(Clone, Debug, PartialEq, Eq)]
    pub struct Network in "[network]", read(table, ports: Option<usize>, default_routing: &str) {
        pub hosts_per_node: usize = default("1", count(1, MAX_PORTS));
        pub nodes: usize
            = inferred(ports.map(|ports| ports.div_ceil(hosts_per_node)), count(1, MAX_PORTS));
        pub uplinks: usize = default("1", count(1, MAX_UPLINKS));
        /// The control crate knows the names of topologies and routings, and checks these.
        pub topology: Option<String> = optional(lower_case);
        pub dimensions: u32 = default("2", count(1, MAX_PORTS.ilog2()));
        pub seed: u64 = default("1", count(0, i64::MAX as u64));
        pub routing: String = default(default_routing, lower_case);
        pub bulk_routing: Option<String> = optional(lower_case);
        /// CS1 by default, which is commonly used for bulk.
        pub bulk_dscp: u8 = default("8", count(0, MAX_DSCP));
        pub hop_delay: Picos = default("0", duration(0, SECOND));
        pub hop_limit: u8 = inferred(
            Some(nodes.clamp(LEAST_DEFAULT_HOPS, MAX_HOPS.into()) as u8),
            count(1, MAX_HOPS)
        );
        given table => |network, _| json!(network.time_flow.as_ref().map(|table| &table.text));
        given table_file;
    }
    derived {
        /// Present when a routing in use is [`TABLE`].
        pub time_flow: Option<Arc<TimeFlowTable>> = None;
    }
}

table! {
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct PacketSwitch in "[packet_switch]", read(table, line_rate: Rate) {
        /// What it can take from each input, and give to each output.
        pub rate: Rate = required(rate(line_rate));
        /// A batch's entries up to this size go here first.
        pub threshold: Amount = default("0", parse_amount);
        /// `None` is that of the circuits.
        pub propagation_delay: Option<Picos> = optional(duration(0, SECOND));
    }
}

table! {
    #[derive(Clone, Debug, PartialEq)]
    pub struct Runtime in "[runtime]", read(table) {
        /// One thread for each entry. Empty leaves the choice to the switch.
        pub cores: Vec<usize> = nonempty_list("a core", count(0, MAX_CORE));
        pub control_core: Option<usize> = optional(count(0, MAX_CORE));
        /// Those on which the hosts run, if they are on this machine.
        pub host_cores: Vec<usize> = nonempty_list("a core", count(0, MAX_CORE));
        /// How long a due segment may wait to be joined to later ones.
        pub send_wait: Option<Picos> = optional(duration(0, SECOND));
        /// `None` leaves its place to the switch.
        pub control_socket: Option<PathBuf> = default("true", socket_path(MAX_PATH_BYTES))
            => |runtime, _| match &runtime.control_socket {
                Some(path) => path.to_string_lossy().into(),
                None => (!runtime.has_control_socket).then_some(false).into(),
            };
        pub idle: Idle = default("sleep", one_of(Idle::NAMES));
        pub buffers: Option<usize> = optional(count(16, MAX_BUFFERS));
        pub mac_table: usize = default("8192", count(16, MAX_BUFFERS));
        pub mac_ageing: Picos = default("300s", duration(SECOND / 1000, 86_400 * SECOND));
        pub metrics: Option<SocketAddr> = default("false", metrics_address)
            => |runtime, _| json!(runtime.metrics);
    }
    derived {
        pub has_control_socket: bool = table.default("control_socket", "", any_text)? != "false";
    }
}

words! {
    /// What the workers do while the switch is empty.
    pub enum Idle {
        Sleep = "sleep",
        Spin = "spin",
    }
}

table! {
    #[derive(Clone, Debug, Default, PartialEq)]
    pub struct Port in "[[port]]", read(table, number: usize) {
        pub name: String = default(&number.to_string(), printable(64));
        /// An interface, a DPDK device, or for the pcap driver the capture to read.
        pub device: Option<String> = optional(printable(MAX_PATH_BYTES));
        pub driver: Driver = default("auto", one_of(Driver::NAMES));
        fn forward_to(names: &[&str]) -> Option<usize> = optional(port_named(names))
            => |port, names| port.forward_to.map(|output| names[output]).into();
        pub ingress_core: Option<usize> = optional(count(0, MAX_CORE));
        pub egress_core: Option<usize> = optional(count(0, MAX_CORE));
        /// The capture that the pcap driver writes.
        pub capture_out: Option<String> = optional(printable(MAX_PATH_BYTES));
    }
    derived {
        pub forward_to: Option<usize> = None;
    }
}

words! {
    /// How a port reaches its device.
    #[derive(Default)]
    pub enum Driver {
        #[default]
        Auto = "auto",
        AfXdp = "af_xdp",
        AfPacket = "af_packet",
        Dpdk = "dpdk",
        Pcap = "pcap",
    }
}

table! {
    #[derive(Clone, Copy, Debug, PartialEq, Eq)]
    pub struct Route in "[[route]]", read(table, destination: Destination, names: &[&str]) {
        fn prefix() -> Option<IpNet> = optional(prefix) => |route, _| match route.destination {
            Destination::Prefix(prefix) => prefix.to_string().into(),
            Destination::Mac(_) => Value::Null,
        };
        fn mac() -> Option<[u8; 6]> = optional(mac_address) => |route, _| match route.destination {
            Destination::Mac(mac) => mac.map(|byte| format!("{byte:02x}")).join(":").into(),
            Destination::Prefix(_) => Value::Null,
        };
        pub port: usize = required(port_named(names)) => |route, names| names[route.port].into();
    }
    derived {
        pub destination: Destination = destination;
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Destination {
    Prefix(IpNet),
    Mac([u8; 6]),
}

table! {
    pub(crate) struct Dpdk in "[dpdk]", read(table) {
        pub eal_args: Vec<String> = list(any_text);
        pub mtu: Option<u32> = optional(count(68, 16_000));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_key_is_in_its_tables_section_of_the_reference() {
        let reference = include_str!("../../docs/configuration.md");
        for Schema { heading, keys } in TABLES {
            for key in *keys {
                let is_described = reference.split("\n## ").any(|section| {
                    section.contains(&format!("`{heading}`"))
                        && (section.contains(&format!("`{key}`"))
                            || section.contains(&format!("{key} = ")))
                });
                assert!(is_described, "add {heading} {key} to docs/configuration.md");
            }
        }
    }
}
