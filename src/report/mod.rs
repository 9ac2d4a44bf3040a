//! A summary as one HTML page, with no script and nothing to fetch.
//!
//! A function that takes `html` or returns a `String` deals in markup. All other text is escaped
//! where it joins that.

mod charts;
mod circuits;
mod flows;
mod heat;
mod html;
mod network;
mod read;
mod repeat;

use std::time::{Duration, UNIX_EPOCH};

use optiq_model::DropReason;

use self::html::{figures, note, section, table, tile};
pub use self::read::read;
use crate::results::{Mode, Spread, Summary, Verdict, bit_rate, bytes, count, nanos, percent};
use crate::svg::escape;

pub fn page(summary: &Summary, title: &str) -> String {
    let warning =
        |text: &String| format!("<p class=warning><b>Warning:</b> {}</p>\n", escape(text));
    let parts = [
        summary.shown_verdict().map(verdict).unwrap_or_default(),
        heading(summary),
        summary.other_warnings().map(warning).collect(),
        tiles(summary),
        (summary.flows.iter())
            .map(|flows| section("Flows", &flows::draw(flows)))
            .collect(),
        section("Throughput and drops", &traffic(summary)),
        section("Delay and lateness", &timing(summary)),
        (summary.network.as_ref())
            .map(|it| section("Network", &network::draw(it)))
            .unwrap_or_default(),
        section("Demand", &demand(summary)),
        match summary.has_frames() {
            true => section("Circuits", &circuits::draw(summary)),
            false => String::new(),
        },
        section("Ports", &ports(summary)),
        section("To repeat it", &repeat::settings(summary)),
    ];
    format!(
        r#"<!doctype html>
<html lang="en">
<meta charset="utf-8">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{title} · optiq</title>
<style>
{}</style>
<main>
<h1>{title}</h1>
{}</main>
</html>
"#,
        include_str!("style.css"),
        parts.concat(),
        title = escape(title),
    )
}

fn verdict(verdict: &Verdict) -> String {
    let class = if verdict.is_faithful() {
        "faithful"
    } else {
        "warning"
    };
    let details = verdict.details();
    let details = details.map(|(label, text)| format!("<br><em>{label}:</em> {}", escape(text)));
    let (headline, details) = (verdict.headline(), details.collect::<String>());
    format!("<p class={class}><b>This run is {headline}.</b>{details}</p>\n")
}

fn heading(summary: &Summary) -> String {
    let setting = |key| summary.fabric_setting(key);
    let mut what = match summary.mode {
        Mode::Live => "Live run".to_owned(),
        Mode::Simulation => "Simulation".to_owned(),
    };
    what += &format!(" of {}", nanos(charts::duration_ns(summary)));
    if let Some(ns) = summary.started_unix_ns {
        let start = UNIX_EPOCH + Duration::from_nanos(ns);
        what += &format!(" from {}", humantime::format_rfc3339_seconds(start));
    }
    let mut facts = vec![
        format!("{} ports at {}", summary.ports.len(), setting("line_rate")),
        match summary.has_frames() {
            true => format!("{} scheduler", summary.scheduler()),
            false => summary.circuits(),
        },
    ];
    let keys: &[&str] = match (summary.has_frames(), &summary.network) {
        (true, _) => &["frame", "speedup"],
        (false, Some(_)) => &["slice", "speedup"],
        (false, None) => &[],
    };
    facts.extend(keys.iter().map(|key| format!("{key} {}", setting(key))));
    let has_batches = summary.has_frames() && !circuits::is_fixed(summary);
    if has_batches || summary.network.is_some() {
        facts.push(format!("dark {}", setting("reconfiguration_delay")));
    }
    if has_batches {
        facts.push(format!("{} release", setting("release")));
    }
    if let Some(rate) = summary.settings["packet_switch"]["rate"].as_str() {
        facts.push(format!("packet switch at {rate}"));
    }
    if summary.mode == Mode::Live && setting("dilation") != "1" {
        facts.push(format!(
            "dilated {} times: times and rates are modelled",
            setting("dilation")
        ));
    }
    if summary.changes > 0 {
        facts.push(format!("as after the last of {} changes", summary.changes));
    }
    let facts: String = facts
        .iter()
        .map(|fact| format!("<li>{}</li>", escape(fact)))
        .collect();
    note(&format!("{what}, by optiq {}", summary.version))
        + &format!("<ul class=facts>{facts}</ul>\n")
}

fn tiles(summary: &Summary) -> String {
    let (frames, delay, lateness) = (&summary.frames, &summary.delay_ns, &summary.lateness_ns);
    let sent_bytes: f64 = summary
        .ports
        .iter()
        .map(|port| port.sent_bytes as f64)
        .sum();
    let mean = sent_bytes * 8e9 / charts::duration_ns(summary).max(1) as f64;
    let dropped = summary.total_dropped();
    let p99 = |spread: &Spread| {
        if spread.count > 0 {
            nanos(spread.p99)
        } else {
            "–".to_owned()
        }
    };
    let tiles = [
        tile(
            "Packets sent",
            &count(summary.sent),
            &format!("of {} received", count(summary.received)),
        ),
        tile(
            "Mean throughput",
            &bit_rate(mean as u64),
            &format!("{} in all", bytes(sent_bytes as u64)),
        ),
        tile(
            "Dropped",
            &count(dropped),
            &format!("{} of packets", percent(dropped, summary.received)),
        ),
        tile(
            "Transit, p99",
            &p99(&summary.transit_ns),
            "from receipt to departure",
        ),
        tile(
            "Delay, p99",
            &p99(&delay.spread),
            &match summary.has_frames() {
                true => format!("3T bound {}", nanos(delay.bound)),
                false => "from arrival to departure".to_owned(),
            },
        ),
        match summary.mode {
            Mode::Live => tile(
                "Lateness, p99",
                &p99(lateness),
                &format!("at most {}", nanos(lateness.max)),
            ),
            Mode::Simulation => tile("Lateness", "none", "in virtual time"),
        },
        match summary.network.as_ref().filter(|_| !summary.has_frames()) {
            Some(network) => tile(
                "Hops, mean",
                &format!("{:.2}", network.mean_hops),
                &format!("{} reordered", percent(summary.reordered, summary.sent)),
            ),
            None => tile(
                "Overloaded frames",
                &count(frames.overloaded),
                &format!("of {} with work", count(frames.busy)),
            ),
        },
    ];
    format!("<dl class=tiles>\n{}</dl>\n", tiles.concat())
}

fn traffic(summary: &Summary) -> String {
    if summary.received == 0 {
        return note("No packet was received.");
    }
    let mut html = figures(&[charts::throughput(summary), charts::drops(summary)]);
    let meaning = |name| {
        DropReason::named(name)
            .map_or("", DropReason::meaning)
            .to_owned()
    };
    let reasons = summary.dropped.iter().filter(|(_, packets)| **packets > 0);
    let rows = reasons.map(|(name, &packets)| {
        [
            name.clone(),
            meaning(name),
            count(packets),
            percent(packets, summary.received),
        ]
    });
    html += &table(["dropped as", "because", "packets", "share"], 2, rows);
    let (circuit, packet_switch) = (&summary.paths.circuit, &summary.paths.packet_switch);
    if packet_switch.cells > 0 {
        let all = circuit.cells.saturating_add(packet_switch.cells);
        let rows = [("circuits", circuit), ("packet switch", packet_switch)].map(|(name, path)| {
            [
                name.to_owned(),
                count(path.packets),
                count(path.cells),
                percent(path.cells, all),
            ]
        });
        html += &table(["path", "packets", "cells", "share of cells"], 1, rows);
    }
    for (packets, what) in [
        (summary.ecn_marked, "Packets marked with ECN"),
        (summary.reordered, "Packets that a later one overtook"),
        (
            summary.flood_copies,
            "Copies of flooded packets, counted as received",
        ),
        (summary.queued, "Packets still in the switch"),
    ] {
        if packets > 0 {
            html += &note(&format!("{what}: {}.", count(packets)));
        }
    }
    html
}

fn timing(summary: &Summary) -> String {
    let delay = &summary.delay_ns;
    if delay.spread.count == 0 {
        return note("No packet was sent.");
    }
    let mut verdict = match delay.over_bound {
        0 => "Every packet's delay was under the 3T bound.".to_owned(),
        over => format!(
            "The delay of {} of packets ({}) reached the 3T bound.",
            percent(over, delay.spread.count),
            count(over)
        ),
    };
    if !summary.has_frames() {
        verdict.clear();
    } else if !summary.model.bound_guaranteed {
        verdict += " These settings do not guarantee it.";
    } else if summary.frames.overloaded > 0 {
        verdict += " It is not guaranteed in overloaded frames.";
    }
    let mut pictures = vec![charts::delay(summary)];
    let mut spreads = vec![("delay", &delay.spread)];
    if summary.transit_ns.count > 0 {
        verdict += " Transit is the wait for the input line and the delay together.";
        pictures.insert(0, charts::transit(summary));
        let whole = [
            ("transit", &summary.transit_ns),
            ("line wait", &summary.line_wait_ns),
        ];
        spreads.splice(..0, whole);
    }
    if summary.mode == Mode::Live {
        verdict += " Delay is modelled. Lateness is how much later packets really left: the emulator's own error.";
        pictures.push(charts::lateness(summary));
        spreads.push(("lateness", &summary.lateness_ns));
    }
    if summary.receive_error_ns.count > 0 {
        spreads.push(("error of receive times", &summary.receive_error_ns));
    }
    let rows = spreads.into_iter().map(|(name, spread)| {
        let [mean, p50, p90, p99, p999, max] = [
            spread.mean,
            spread.p50,
            spread.p90,
            spread.p99,
            spread.p999,
            spread.max,
        ]
        .map(nanos);
        [name.to_owned(), mean, p50, p90, p99, p999, max]
    });
    note(&verdict)
        + &figures(&pictures)
        + &table(["", "mean", "p50", "p90", "p99", "p99.9", "max"], 1, rows)
}

fn demand(summary: &Summary) -> String {
    if summary.voqs.is_empty() {
        return note(match summary.sent {
            0 => "No cell entered a VOQ.",
            _ => "A network this large keeps no count for each pair of ports.",
        });
    }
    let cells = summary.matrix(|voq| voq.carried_cells.saturating_add(voq.waiting_cells));
    let mut maps = vec![heat::map(
        "Cells queued in the whole run",
        &cells,
        &summary.ports,
    )];
    let frames = circuits::busiest_frames(summary);
    if let Some(frame) = frames.first().filter(|_| summary.network.is_none()) {
        let title = format!("Cells in the batch of frame {}", frame.frame);
        maps.push(heat::map(
            &title,
            &circuits::demand_of(Some(frame), summary),
            &summary.ports,
        ));
    }
    figures(&maps)
}

fn ports(summary: &Summary) -> String {
    let rows = summary.ports.iter().map(|port| {
        let down = if port.link_up == Some(false) {
            ", link down"
        } else {
            ""
        };
        let dropped = port
            .dropped
            .values()
            .fold(0, |sum: u64, part| sum.saturating_add(*part));
        [
            port.name.clone(),
            format!("{}{down}", port.driver.as_deref().unwrap_or("simulated")),
            count(port.received),
            bytes(port.received_bytes),
            count(port.sent),
            bytes(port.sent_bytes),
            count(dropped),
        ]
    });
    let html = table(
        [
            "port",
            "driver",
            "packets in",
            "bytes in",
            "packets out",
            "bytes out",
            "dropped",
        ],
        2,
        rows,
    );
    match summary.ports.len() {
        ..=16 => html,
        many => html::folded(&format!("All {many} ports"), &html),
    }
}
