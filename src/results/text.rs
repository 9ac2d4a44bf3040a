//! The summary for people.

use std::fmt;

use super::figures::{nanos, percent};
use super::summary::{Mode, Spread, Summary};

impl fmt::Display for Spread {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "p50 {}, p99 {}, max {}",
            nanos(self.p50),
            nanos(self.p99),
            nanos(self.max)
        )
    }
}

/// A table of more ports than this is left to the JSON.
const MOST_LISTED_PORTS: usize = 64;

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (frames, delay) = (&self.frames, &self.delay_ns);
        if let Some(verdict) = self.shown_verdict() {
            writeln!(f, "verdict   {}", verdict.headline())?;
            for (label, text) in verdict.details() {
                writeln!(f, "{label:9} {text}")?;
            }
        }
        if let Some(name) = &self.own_scheduler {
            writeln!(f, "scheduler {name}")?;
        }
        if let Some(network) = &self.network {
            writeln!(f, "network   {}: {network}", self.circuits())?;
        }
        write!(f, "time      {}", nanos(self.elapsed_ns))?;
        if self.has_frames() {
            let (total, busy, overloaded) = (frames.total, frames.busy, frames.overloaded);
            write!(f, ": {total} frames, {busy} busy, {overloaded} overloaded")?;
        }
        writeln!(f)?;
        writeln!(
            f,
            "packets   {} received ({} flood copies), {} sent, {} dropped, {} queued",
            self.received,
            self.flood_copies,
            self.sent,
            self.total_dropped(),
            self.queued
        )?;
        for (reason, count) in self.dropped.iter().filter(|(_, count)| **count > 0) {
            writeln!(f, "dropped   {count} {reason}")?;
        }
        if self.ecn_marked > 0 {
            writeln!(f, "marked    {} with ECN", self.ecn_marked)?;
        }
        if self.reordered > 0 {
            let share = percent(self.reordered, self.sent);
            writeln!(f, "reordered {} packets, {share}", self.reordered)?;
        }
        if let Some(network) = self.network.as_ref().filter(|_| self.sent > 0) {
            let [least, mean, most] = network.use_range().map(|share| 100.0 * share);
            writeln!(f, "hops      {}", network.hops_text())?;
            writeln!(
                f,
                "uplinks   in use for {mean:.1}% of the time, from {least:.1}% to {most:.1}%"
            )?;
        }
        if self.paths.packet_switch.cells > 0 {
            writeln!(
                f,
                "paths     {} cells by circuit, {} by the packet switch",
                self.paths.circuit.cells, self.paths.packet_switch.cells
            )?;
        }
        if self.transit_ns.count > 0 {
            writeln!(
                f,
                "transit   {}, from receipt to departure",
                self.transit_ns
            )?;
            writeln!(f, "line wait {}", self.line_wait_ns)?;
        }
        if self.sent > 0 {
            write!(f, "delay     {}", delay.spread)?;
            if self.has_frames() {
                let (over, bound) = (delay.over_bound, nanos(delay.bound));
                write!(f, "; {over} packets at or over the bound of {bound}")?;
            }
            writeln!(f)?;
            if self.mode == Mode::Live {
                writeln!(f, "lateness  {}", self.lateness_ns)?;
                writeln!(f, "receipt   stamped late by {}", self.receive_error_ns)?;
            }
        }
        if let Some(flows) = &self.flows {
            write!(f, "{flows}")?;
        }
        if self.ports.len() <= MOST_LISTED_PORTS {
            let width = self
                .ports
                .iter()
                .map(|port| port.name.chars().count())
                .fold(4, usize::max);
            writeln!(
                f,
                "\n{:width$} {:>12} {:>12} {:>10}",
                "port", "received", "sent", "dropped"
            )?;
            for port in &self.ports {
                let dropped: u64 = port.dropped.values().sum();
                write!(
                    f,
                    "{:width$} {:>12} {:>12} {dropped:>10}",
                    port.name, port.received, port.sent
                )?;
                if let Some(driver) = &port.driver {
                    write!(
                        f,
                        "  {driver}{}",
                        if port.link_up == Some(false) {
                            ", link down"
                        } else {
                            ""
                        }
                    )?;
                }
                writeln!(f)?;
            }
        }
        self.other_warnings()
            .try_for_each(|warning| writeln!(f, "\nwarning: {warning}"))
    }
}
