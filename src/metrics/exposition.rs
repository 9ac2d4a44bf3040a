//! The counters in Prometheus' text format. Names and labels may be added, never changed.

use std::fmt::{Display, Write};

use optiq_model::Distribution;

use super::Reading;
use crate::results::{PathSummary, PortSummary, Summary, VoqSummary};

/// The histograms' limits are 1, 2 and 5 times each power of ten, from 1 µs to 5 s.
const BUCKETS: usize = 21;

/// Remembers the histograms' counts. A value just under a limit may be rounded up past it by a later
/// reading, and Prometheus would take a count that falls for a restart.
#[derive(Default)]
pub struct Exposition {
    counts: [[u64; BUCKETS]; 5],
}

impl Exposition {
    pub fn render(&mut self, (summary, counts): &Reading) -> String {
        let mut page = Page::default();
        verdict(&mut page, summary);
        switch(&mut page, summary);
        ports(&mut page, summary);
        network(&mut page, summary);
        let histograms = [
            (
                "transit_seconds",
                "Modelled time from receipt to departure.",
                &counts.transit_ns,
            ),
            (
                "line_wait_seconds",
                "Modelled time from receipt to arrival.",
                &counts.line_wait_ns,
            ),
            (
                "delay_seconds",
                "Modelled time from arrival to departure.",
                &counts.delay_ns,
            ),
            (
                "lateness_seconds",
                "How long after its modelled departure a packet was sent.",
                &counts.lateness_ns,
            ),
            (
                "receive_error_seconds",
                "How long before its receive time a packet may have come.",
                &counts.receive_error_ns,
            ),
        ];
        for ((name, help, values), counts) in histograms.into_iter().zip(&mut self.counts) {
            page.family(name, "histogram", help)
                .histogram(values, counts);
        }
        page.text
    }
}

fn verdict(page: &mut Page, summary: &Summary) {
    let Some(verdict) = &summary.verdict else {
        return;
    };
    page.metric("faithful", "1 if the run so far is faithful to the model.")
        .sample(&[], u8::from(verdict.is_faithful()));
    page.metric(
        "dilation_needed",
        "The dilation that would make it so, or 0.",
    )
    .sample(&[], verdict.dilation_needed.unwrap_or(0));
    for (name, help, findings) in [
        (
            "unfaithful_ratio",
            "The share of packets behind each reason why it is not.",
            &verdict.reasons,
        ),
        (
            "stalled_ratio",
            "The share of packets that rare stalls have touched.",
            &verdict.stalls,
        ),
    ] {
        page.metric(name, help);
        for finding in findings {
            page.sample(&[("cause", &finding.cause)], finding.share);
        }
    }
}

fn network(page: &mut Page, summary: &Summary) {
    let Some(network) = &summary.network else {
        return;
    };
    page.metric(
        "hop_packets_total",
        "Packets sent, by the circuits that they crossed.",
    );
    for (hops, packets) in network.hops.iter().enumerate() {
        page.sample(&[("hops", &hops.to_string())], packets);
    }
    page.metric("uplink_cells_total", "Cells that each uplink has carried.");
    for (node, uplinks) in network.uplink_cells.iter().enumerate() {
        for (uplink, cells) in uplinks.iter().enumerate() {
            page.sample(
                &[("node", &node.to_string()), ("uplink", &uplink.to_string())],
                cells,
            );
        }
    }
}

fn switch(page: &mut Page, summary: &Summary) {
    let scheduler = summary.scheduler();
    page.family("info", "gauge", "The version, and the scheduler in force.")
        .sample(
            &[("version", &summary.version), ("scheduler", scheduler)],
            1,
        );
    let (frames, delay) = (&summary.frames, &summary.delay_ns);
    for (name, help, ns) in [
        (
            "start_time_seconds",
            "The Unix time of the start of frame 0.",
            summary.started_unix_ns.unwrap_or(0),
        ),
        (
            "modelled_seconds_total",
            "Modelled time since the start.",
            summary.elapsed_ns,
        ),
        (
            "delay_bound_seconds",
            "3T and the propagation delay.",
            delay.bound,
        ),
        (
            "delay_max_seconds",
            "The largest delay since the start.",
            delay.spread.max,
        ),
        (
            "lateness_max_seconds",
            "The largest lateness since the start.",
            summary.lateness_ns.max,
        ),
    ] {
        page.metric(name, help).sample(&[], seconds(ns));
    }
    for (name, help, count) in [
        ("frames_total", "Frames begun.", frames.total),
        (
            "busy_frames_total",
            "Frames in which the fabric had work.",
            frames.busy,
        ),
        (
            "overloaded_frames_total",
            "Frames whose batch did not fit.",
            frames.overloaded,
        ),
        (
            "configurations_total",
            "Configurations that the scheduler made.",
            frames.configurations,
        ),
        (
            "reordered_packets_total",
            "Packets sent after a later one between the same ports.",
            summary.reordered,
        ),
        ("changes_total", "Changes of settings.", summary.changes),
        ("queued_packets", "Packets in the switch.", summary.queued),
        (
            "flood_copies_total",
            "Extra copies of flooded packets.",
            summary.flood_copies,
        ),
        (
            "ecn_marked_packets_total",
            "Packets marked with ECN.",
            summary.ecn_marked,
        ),
        (
            "over_bound_packets_total",
            "Packets whose delay reached the bound.",
            delay.over_bound,
        ),
        (
            "voq_limit_cells",
            "The most that may wait in one VOQ.",
            summary.model.voq_limit_cells,
        ),
        (
            "warnings",
            "Reasons to distrust the run, which optiq stats lists.",
            summary.warnings.len() as u64,
        ),
    ] {
        page.metric(name, help).sample(&[], count);
    }
    let paths = [
        ("circuit", &summary.paths.circuit),
        ("packet_switch", &summary.paths.packet_switch),
    ];
    let mut each_path = |name, help, value: fn(&PathSummary) -> u64| {
        page.metric(name, help);
        for (path, counts) in paths {
            page.sample(&[("path", path)], value(counts));
        }
    };
    each_path("path_cells_total", "Cells that took each path.", |path| {
        path.cells
    });
    each_path(
        "path_packets_total",
        "Packets sent whose last cell took each path.",
        |path| path.packets,
    );
}

fn ports(page: &mut Page, summary: &Summary) {
    let mut each_port = |name, help, value: fn(&PortSummary) -> u64| {
        page.metric(name, help);
        for port in &summary.ports {
            page.sample(&[("port", &port.name)], value(port));
        }
    };
    each_port(
        "received_packets_total",
        "Packets received, with flood copies.",
        |port| port.received,
    );
    each_port("received_bytes_total", "Bytes received.", |port| {
        port.received_bytes
    });
    each_port("sent_packets_total", "Packets sent.", |port| port.sent);
    each_port("sent_bytes_total", "Bytes sent.", |port| port.sent_bytes);
    each_port("link_up", "Whether the port's link is up.", |port| {
        (port.link_up == Some(true)).into()
    });

    // With zeros, so that the first drop shows as an increase.
    page.metric(
        "dropped_packets_total",
        "Packets dropped at a port's input, in its VOQs or at its output.",
    );
    for port in &summary.ports {
        for reason in summary.dropped.keys() {
            let count = port.dropped.get(reason).unwrap_or(&0);
            page.sample(&[("port", &port.name), ("reason", reason)], count);
        }
    }

    let name = |port: u16| &summary.ports[usize::from(port)].name;
    let mut each_voq = |metric, help, value: fn(&VoqSummary) -> u64| {
        page.metric(metric, help);
        for voq in &summary.voqs {
            let labels = [
                ("input", &name(voq.input)[..]),
                ("output", name(voq.output)),
            ];
            page.sample(&labels, value(voq));
        }
    };
    each_voq(
        "voq_waiting_cells",
        "Cells with no place in a schedule yet.",
        |voq| voq.waiting_cells,
    );
    each_voq(
        "voq_carried_cells_total",
        "Cells that crossed the fabric.",
        |voq| voq.carried_cells,
    );
}

fn seconds(ns: u64) -> f64 {
    ns as f64 / 1e9
}

/// Writing to a string cannot fail, so the results are dropped.
#[derive(Default)]
struct Page {
    text: String,
    family: &'static str,
}

impl Page {
    fn family(&mut self, name: &'static str, kind: &str, help: &str) -> &mut Self {
        self.family = name;
        let _ = writeln!(
            self.text,
            "# HELP optiq_{name} {help}\n# TYPE optiq_{name} {kind}"
        );
        self
    }

    /// A counter or a gauge, as its name says.
    fn metric(&mut self, name: &'static str, help: &str) -> &mut Self {
        let is_counter = name.ends_with("_total");
        self.family(name, if is_counter { "counter" } else { "gauge" }, help)
    }

    fn sample(&mut self, labels: &[(&str, &str)], value: impl Display) {
        self.part("", labels, value);
    }

    fn part(&mut self, suffix: &str, labels: &[(&str, &str)], value: impl Display) {
        let text = &mut self.text;
        text.extend(["optiq_", self.family, suffix]);
        for (index, (label, value)) in labels.iter().enumerate() {
            text.extend([if index == 0 { "{" } else { "," }, label, "=\""]);
            for character in value.chars() {
                match character {
                    '\\' | '"' => text.extend(['\\', character]),
                    '\n' => text.push_str("\\n"),
                    _ => text.push(character),
                }
            }
            text.push('"');
        }
        let _ = writeln!(text, "{} {value}", if labels.is_empty() { "" } else { "}" });
    }

    fn histogram(&mut self, values: &Distribution, counts: &mut [u64; BUCKETS]) {
        let limits = (3..).flat_map(|power| [1, 2, 5].map(|factor| factor * 10_u64.pow(power)));
        for (count, limit) in counts.iter_mut().zip(limits) {
            *count = values.count_up_to(limit).max(*count);
            self.part("_bucket", &[("le", &seconds(limit).to_string())], count);
        }
        self.part("_bucket", &[("le", "+Inf")], values.count());
        self.part("_sum", &[], values.sum() / 1e9);
        self.part("_count", &[], values.count());
    }
}
