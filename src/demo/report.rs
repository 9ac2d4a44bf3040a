//! What the demo prints.

use std::fmt::{Display, Formatter, Result};

use optiq_model::DropReason;

use super::paint::{Paint, bar, rate};
use super::{HOSTS, Results, timeline};
use crate::results::{Frame, Summary, bytes, count, nanos};

const BAR_WIDTH: usize = 24;
const TEXT_WIDTH: usize = 78;

pub struct Report<'a> {
    results: &'a Results,
    summary: &'a Summary,
    paint: Paint,
}

impl Display for Report<'_> {
    fn fmt(&self, f: &mut Formatter<'_>) -> Result {
        self.switch(f)?;
        self.verdict(f)?;
        self.throughput(f)?;
        // The fullest picture of the scheduler's own work, before any overload rule.
        let cells = |frame: &Frame| frame.demand.iter().map(|entry| entry.2).sum::<u64>();
        let frames = self.summary.sample_frames.iter();
        if let Some(frame) =
            frames.max_by_key(|frame| (!frame.overloaded, frame.demand.len(), cells(frame)))
        {
            self.schedule(f, frame)?;
        }
        self.delay(f)?;
        self.lateness(f)?;
        self.packets(f)?;
        self.heading(f, "Next", "the same lab, for programs of your own")?;
        writeln!(
            f,
            "  optiq lab up --hosts 4\n  optiq lab exec h0 -- ping -c 3 h1\n  optiq lab down"
        )
    }
}

impl<'a> Report<'a> {
    pub fn new(results: &'a Results, colour: bool) -> Self {
        Self {
            results,
            summary: &results.summary,
            paint: Paint { colour },
        }
    }

    fn heading(&self, f: &mut Formatter<'_>, title: &str, meaning: &str) -> Result {
        writeln!(f, "\n{}: {meaning}", self.paint.bold(title))
    }

    fn switch(&self, f: &mut Formatter<'_>) -> Result {
        let fabric = &self.results.fabric;
        let mut drivers: Vec<_> = self
            .summary
            .ports
            .iter()
            .filter_map(|port| port.driver.as_deref())
            .collect();
        drivers.sort_unstable();
        drivers.dedup();
        let (scheduler, drivers) = (&fabric.scheduler, drivers.join(" and "));
        self.heading(
            f,
            "Optical switch",
            &format!("{HOSTS} hosts on {drivers} ports, {scheduler} scheduler"),
        )?;
        writeln!(
            f,
            "  {} lines, frames of T = {}, {} dark to reconfigure, speedup {}",
            fabric.line_rate,
            nanos(fabric.frame.nanos()),
            nanos(fabric.reconfiguration_delay.nanos()),
            fabric.speedup,
        )
    }

    fn verdict(&self, f: &mut Formatter<'_>) -> Result {
        let Some(verdict) = &self.summary.verdict else {
            return Ok(());
        };
        self.heading(
            f,
            "Verdict",
            &format!("{} to the model", verdict.headline()),
        )?;
        (verdict.details()).try_for_each(|(label, text)| paragraph(f, &format!("{label}: {text}")))
    }

    fn throughput(&self, f: &mut Formatter<'_>) -> Result {
        self.heading(
            f,
            "Throughput",
            "payload that arrived, each byte checked, against the line rate",
        )?;
        for delivery in &self.results.deliveries {
            let (flow, speed) = (delivery.flow, delivery.bits_per_second());
            let (filled, empty) = bar(speed / self.results.fabric.line_rate.0 as f64, BAR_WIDTH);
            let loss = match delivery.lost_datagrams {
                0 => "no loss".to_owned(),
                lost => format!("{} lost", count(lost)),
            };
            writeln!(
                f,
                "  h{} → {}  {} IPv{}  {}{} {:>9}  {:>7}, {loss}",
                flow.from,
                self.paint.host(flow.to.into(), &format!("h{}", flow.to)),
                if flow.udp_rate.is_some() {
                    "UDP"
                } else {
                    "TCP"
                },
                if flow.ipv6 { 6 } else { 4 },
                self.paint.host(flow.to.into(), &filled),
                self.paint.dim(&empty),
                rate(speed),
                bytes(delivery.bytes),
            )?;
        }
        Ok(())
    }

    fn schedule(&self, f: &mut Formatter<'_>, frame: &Frame) -> Result {
        let (fabric, paint) = (&self.results.fabric, self.paint);
        let slot = f64::from(fabric.cell_size) * 8e9 / fabric.line_rate.0 as f64;
        let lasts = |cells: u64| nanos((cells as f64 * slot / fabric.speedup.to_f64()) as u64);
        let configurations = frame.configurations.len() as u64;
        let meaning = format!(
            "frame {}, served by {configurations} configuration{} in {}, {} of it dark",
            count(frame.frame),
            if configurations == 1 { "" } else { "s" },
            lasts(frame.length),
            lasts(frame.delay * configurations),
        );
        self.heading(f, "Schedule", &meaning)?;
        let names: String = (0..HOSTS.into())
            .map(|to| paint.host(to, &format!("   h{to}")))
            .collect();
        writeln!(f, "  cells{names}   ▒ dark  ━ sending  · idle     time →")?;
        for (input, row) in (0..).zip(timeline::rows(frame, HOSTS.into(), paint)) {
            let entry = |output| match timeline::cells(frame, input, output) {
                0 => paint.dim("    ·"),
                cells => paint.host(output, &format!(" {cells:>4}")),
            };
            let entries: String = (0..HOSTS.into()).map(entry).collect();
            writeln!(f, "  h{input} → {entries}   {row}")?;
        }
        Ok(())
    }

    fn delay(&self, f: &mut Formatter<'_>) -> Result {
        let (delay, spread) = (&self.summary.delay_ns, &self.summary.delay_ns.spread);
        self.heading(
            f,
            "Delay",
            "through the modelled switch, against the bound of 3T",
        )?;
        let scale = spread.max.max(delay.bound) as f64;
        for (name, time) in named([spread.p50, spread.p99, spread.max])
            .into_iter()
            .chain([("3T", delay.bound)])
        {
            let (filled, empty) = bar(time as f64 / scale, BAR_WIDTH);
            writeln!(
                f,
                "  {name:<19}{filled}{} {:>9}",
                self.paint.dim(&empty),
                nanos(time)
            )?;
        }
        let transit = &self.summary.transit_ns;
        paragraph(f, &format!("With the wait for the input line: {transit}."))?;
        if delay.over_bound == 0 {
            return writeln!(f, "  Every packet met the bound.");
        }
        let (over, all) = (count(delay.over_bound), count(self.summary.sent));
        let cause = "Bursts asked more of an output than its line carries, and the bound holds only for traffic that fits.";
        paragraph(f, &format!("{over} of {all} packets took longer. {cause}"))
    }

    fn lateness(&self, f: &mut Formatter<'_>) -> Result {
        self.heading(
            f,
            "Lateness",
            "how long after their modelled time packets really left",
        )?;
        let figure = |(name, time)| format!("{name} {}", nanos(time));
        let spread = &self.summary.lateness_ns;
        let figures = named([spread.p50, spread.p99, spread.max]).map(figure);
        writeln!(f, "  {}", figures.join(", "))
    }

    fn packets(&self, f: &mut Formatter<'_>) -> Result {
        let Summary {
            received,
            sent,
            dropped,
            ..
        } = self.summary;
        let total = count(dropped.values().sum());
        let balance = format!(
            "{} received, {} sent, {total} dropped",
            count(*received),
            count(*sent)
        );
        self.heading(f, "Packets", &balance)?;
        for (reason, packets) in dropped.iter().filter(|(_, packets)| **packets > 0) {
            let meaning = DropReason::named(reason).map_or("", DropReason::meaning);
            paragraph(f, &format!("{} {reason}: {meaning}", count(*packets)))?;
        }
        (self.summary.other_warnings())
            .try_for_each(|warning| paragraph(f, &format!("Warning: {warning}")))
    }
}

fn named([p50, p99, max]: [u64; 3]) -> [(&'static str, u64); 3] {
    [("median", p50), ("99th percentile", p99), ("worst", max)]
}

/// Writes indented text, broken at spaces to fit a terminal.
fn paragraph(f: &mut Formatter<'_>, text: &str) -> Result {
    let mut line = String::from(" ");
    for word in text.split_whitespace() {
        if line.chars().count() + 1 + word.chars().count() > TEXT_WIDTH {
            writeln!(f, "{line}")?;
            line.truncate(1);
        }
        line = format!("{line} {word}");
    }
    writeln!(f, "{line}")
}
