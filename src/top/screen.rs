//! What is where on the screen, and what the keys do to that.

use optiq_config::units::parse_rate;
use ratatui::crossterm::event::KeyCode;
use ratatui::prelude::*;
use ratatui::widgets::{Block, Borders, Paragraph, Wrap};

use super::matrix::Matrix;
use super::reading::Reading;
use super::{circuits, uplinks};
use crate::results::{PortSummary, Summary, Verdict, bit_rate, nanos, short};

#[derive(Clone, Copy)]
enum Panel {
    Waiting,
    Carried,
    Circuits,
    Ports,
}

const PANELS: [Panel; 4] = [
    Panel::Waiting,
    Panel::Carried,
    Panel::Circuits,
    Panel::Ports,
];
/// The least room in which all panels are shown at once.
const OVERVIEW: Size = Size::new(72, 12);
const PAGE: usize = 10;

#[derive(Default)]
pub struct Screen {
    pub is_paused: bool,
    /// 0 for all panels, or 1 and up for one alone.
    view: usize,
    /// The first port in the lists.
    scroll: usize,
}

impl Screen {
    pub fn press(&mut self, key: KeyCode) {
        let views = PANELS.len() + 1;
        match key {
            KeyCode::Char(' ') => self.is_paused ^= true,
            KeyCode::Tab | KeyCode::Right => self.view = (self.view + 1) % views,
            KeyCode::BackTab | KeyCode::Left => self.view = (self.view + views - 1) % views,
            KeyCode::Down | KeyCode::Char('j') => self.scroll += 1,
            KeyCode::Up | KeyCode::Char('k') => self.scroll = self.scroll.saturating_sub(1),
            KeyCode::PageDown => self.scroll += PAGE,
            KeyCode::PageUp => self.scroll = self.scroll.saturating_sub(PAGE),
            _ => {}
        }
    }

    pub fn draw(&mut self, reading: &Reading, area: Rect, buffer: &mut Buffer) {
        let totals = totals(reading);
        let details = reading.now.verdict.iter().flat_map(Verdict::details);
        let warnings = (reading.now.other_warnings()).map(|text| ("warning", &text[..]));
        let warnings: Text = (details.chain(warnings))
            .map(|(label, text)| format!("{label}: {text}"))
            .collect();
        let rows_of = |line: &Line| line.width() / usize::from(area.width.max(1)) + 1;
        let warning_rows: usize = warnings.iter().map(rows_of).sum();
        let [top, middle, notes, keys] = area.layout(&Layout::vertical([
            Constraint::Length(totals.len() as u16),
            Constraint::Fill(1),
            Constraint::Length((warning_rows as u16).min(area.height / 10)),
            Constraint::Length(1),
        ]));
        Text::from(totals).render(top, buffer);
        let warnings = Paragraph::new(warnings).wrap(Wrap { trim: true });
        warnings.yellow().render(notes, buffer);
        let pause = if self.is_paused { "PAUSED" } else { "pause" };
        let help = format!("q quit  tab view  ↑↓ scroll  space {pause}");
        help.dim().render(keys, buffer);

        if self.view == 0 && middle.width >= OVERVIEW.width && middle.height >= OVERVIEW.height {
            let most = reading.now.ports.len() as u16 + 3;
            let height = most.min(middle.height * 3 / 5);
            let rows = Layout::vertical([Constraint::Length(height), Constraint::Fill(1)]);
            let columns = Layout::horizontal([Constraint::Fill(1); 2]).spacing(2);
            let areas = middle
                .layout::<2>(&rows)
                .map(|row| row.layout::<2>(&columns));
            for (panel, area) in PANELS.into_iter().zip(areas.into_iter().flatten()) {
                self.draw_panel(panel, reading, area, buffer);
            }
        } else {
            self.view = self.view.max(1);
            self.draw_panel(PANELS[self.view - 1], reading, middle, buffer);
        }
    }

    fn draw_panel(&mut self, panel: Panel, reading: &Reading, area: Rect, buffer: &mut Buffer) {
        let now = &reading.now;
        let names: Vec<&str> = now.ports.iter().map(|port| &port.name[..]).collect();
        let block = Block::new().borders(Borders::TOP);
        let inner = block.inner(area);
        let matrix = |values, full| {
            let names = &names[..];
            Matrix {
                values,
                names,
                full,
            }
            .lines(inner)
        };
        let (title, mut lines) = match panel {
            Panel::Waiting => {
                let waiting = now.matrix(|voq| voq.waiting_cells);
                (
                    "VOQs: cells waiting",
                    matrix(waiting, now.model.voq_limit_cells),
                )
            }
            Panel::Carried => {
                let line_rate = parse_rate(&now.fabric_setting("line_rate"));
                let full = line_rate.map_or(0, |rate| rate.0);
                ("VOQs: b/s carried", matrix(reading.carried(), full))
            }
            Panel::Circuits => match &now.network {
                Some(network) => ("Uplinks", uplinks::lines(reading, network)),
                None => ("Circuits", circuit_lines(now, &names, inner.width)),
            },
            Panel::Ports => ("Ports", port_lines(reading, &names, inner.width)),
        };
        let mut title = format!("{title} ");
        let rows = match (panel, &now.network) {
            (Panel::Circuits, Some(network)) => network.nodes,
            _ => names.len(),
        };
        if matches!(panel, Panel::Circuits | Panel::Ports) && lines.len() > rows {
            // The first line is a heading, and stays.
            let shown = usize::from(inner.height).saturating_sub(1).min(rows);
            self.scroll = self.scroll.min(names.len() - shown);
            let first = self.scroll.min(rows - shown);
            lines.drain(1..=first);
            if shown < rows {
                let last = (first + shown).saturating_sub(1);
                title += &format!("{first}–{last} of {rows} ");
            }
        }
        block.title(title.bold()).render(area, buffer);
        Text::from(lines).render(inner, buffer);
    }
}

fn totals(reading: &Reading) -> Vec<Line<'static>> {
    let now = &reading.now;
    let line = |name: &str, text: Span<'static>| Line::from(vec![format!("{name:9}").bold(), text]);
    let bits = |bytes: fn(&PortSummary) -> u64| {
        bit_rate(reading.rate(|summary| 8 * summary.ports.iter().map(bytes).sum::<u64>()))
    };
    let frames = reading.increase(|summary| summary.frames.total).max(1);
    let percent = |count: u64| (100 * count).div_ceil(frames).min(100);
    let mut switch = format!(
        "{}, {} × {}, frame {}, up {}",
        now.circuits(),
        now.ports.len(),
        now.fabric_setting("line_rate"),
        now.fabric_setting("frame"),
        nanos(now.elapsed_ns)
    );
    let dilation = now.fabric_setting("dilation");
    if dilation != "1" {
        switch += &format!(", dilated {dilation} times");
    }
    let traffic = format!(
        "in {}, out {}, {} packets/s, {} queued",
        bits(|port| port.received_bytes),
        bits(|port| port.sent_bytes),
        short(reading.rate(|summary| summary.sent)),
        now.queued
    );
    let load = format!(
        "{}% busy, {}% overloaded, {} ECN marks/s",
        percent(reading.increase(|summary| summary.frames.busy)),
        percent(reading.increase(|summary| summary.frames.overloaded)),
        short(reading.rate(|summary| summary.ecn_marked)),
    );
    let drop_rate = reading.rate(Summary::total_dropped);
    let mut drops = format!("{}/s, {} in all", short(drop_rate), now.total_dropped());
    for (reason, count) in now.dropped.iter().filter(|(_, count)| **count > 0) {
        drops += &format!(", {} {reason}", short(*count));
    }
    let mut delay = now.delay_ns.spread.to_string();
    if now.has_frames() {
        delay += &format!(", bound {}", nanos(now.delay_ns.bound));
    }
    let transit = format!(
        "{}, line wait p99 {}",
        now.transit_ns,
        nanos(now.line_wait_ns.p99)
    );
    let mut first = line("optiq", switch.into());
    if let Some(verdict) = &now.verdict {
        let colour = if verdict.is_faithful() {
            Color::Green
        } else {
            Color::Red
        };
        (first.spans).insert(1, format!("{}: ", verdict.headline()).fg(colour).bold());
    }
    let hops = now.network.as_ref().map(|network| {
        let reordered = short(reading.rate(|summary| summary.reordered));
        line(
            "hops",
            format!("{}; {reordered} reordered/s", network.hops_text()).into(),
        )
    });
    let lines = [
        first,
        line("traffic", traffic.into()),
        line("frames", load.into()),
        line(
            "drops",
            if drop_rate > 0 {
                drops.red()
            } else {
                drops.into()
            },
        ),
        line("transit", transit.into()),
        line("delay", delay.into()),
        line("lateness", now.lateness_ns.to_string().into()),
    ];
    lines.into_iter().chain(hops).collect()
}

/// Each name, cut or padded to one width of at most `most` columns.
fn labels(names: &[&str], most: usize) -> Vec<String> {
    let columns = |text: &str| Span::from(text).width();
    let width = names.iter().map(|name| columns(name)).fold(0, usize::max);
    let width = width.min(most);
    let label = |name: &&str| {
        let mut label = name.to_string();
        // Names tend to differ at their ends.
        while columns(&label) > width {
            label.remove(0);
        }
        let padding = " ".repeat(width + 1 - columns(&label));
        label + &padding
    };
    names.iter().map(label).collect()
}

fn circuit_lines(now: &Summary, names: &[&str], width: u16) -> Vec<Line<'static>> {
    let Some(frame) = &now.latest_frame else {
        return vec!["no frame has had work yet".dim().into()];
    };
    let age_ns = now.frames.total.saturating_sub(frame.frame) * now.model.frame_ns;
    let heading = format!(
        "{}% of frame {}, {} ago",
        100 * frame.length / now.model.room_cells.max(1),
        frame.frame,
        nanos(age_ns),
    );
    let mut lines = vec![
        if frame.overloaded {
            heading.red()
        } else {
            heading.dim()
        }
        .into(),
    ];
    let labels = labels(names, usize::from(width) / 5);
    let label_width = labels.iter().map(|label| Span::raw(label).width()).max();
    let room = usize::from(width).saturating_sub(label_width.unwrap_or(0));
    for (label, row) in labels.into_iter().zip(circuits::rows(frame, names, room)) {
        lines.push(Line::from_iter([label.bold()].into_iter().chain(row)));
    }
    lines
}

fn port_lines(reading: &Reading, names: &[&str], width: u16) -> Vec<Line<'static>> {
    let labels = labels(names, usize::from(width).saturating_sub(31).max(4));
    let indent = labels.first().map_or(0, |label| Span::from(label).width());
    let heading = format!("{:indent$}in b/s out b/s drops/s   drops", "");
    let mut lines = vec![heading.bold().into()];
    for (index, label) in labels.into_iter().enumerate() {
        let port = &reading.now.ports[index];
        let rate = |counter: fn(&PortSummary) -> u64| {
            short(reading.rate(|summary| summary.ports.get(index).map_or(0, counter)))
        };
        let driver = port.driver.as_deref();
        let driver = driver.filter(|name| indent + 32 + name.len() <= width.into());
        let figures = format!(
            "{:>6} {:>7} {:>7} {:>7}  {}",
            rate(|port| 8 * port.received_bytes),
            rate(|port| 8 * port.sent_bytes),
            rate(|port| port.dropped.values().sum()),
            short(port.dropped.values().sum()),
            driver.unwrap_or_default(),
        );
        lines.push(match port.link_up {
            Some(false) => Line::from(vec![label.bold(), "link down".into()]).red(),
            _ => Line::from(vec![label.bold(), figures.into()]),
        });
    }
    lines
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    /// Half a second in which the last port sent 1000 cells to the first, and 7 are left.
    fn reading(ports: usize) -> Reading {
        let last = ports - 1;
        let summary = |time: u64| {
            let port = |index| json!({"name": format!("h{index}"), "sent_bytes": time * 64_000});
            let summary = json!({
                "elapsed_ns": time * 500_000_000,
                "ports": (0..ports).map(port).collect::<Vec<_>>(),
                "settings": {"fabric": {"cell_size": 64, "line_rate": "1Gbps"}},
                "model": {"voq_limit_cells": 8},
                "warnings": ["too late"],
                "voqs": [{"input": last, "output": 0, "waiting_cells": 7, "carried_cells": time * 1000}],
                "latest_frame": {"frame": 1, "demand": [], "delay": 1, "length": 100, "overloaded": false,
                                 "configurations": [{"hold": 99, "circuits": [[last, 0]]}]},
            });
            serde_json::from_value(summary).unwrap()
        };
        Reading::new(summary(1), summary(2))
    }

    fn shown(screen: &mut Screen, reading: &Reading, width: u16, height: u16) -> String {
        let mut buffer = Buffer::empty(Rect::new(0, 0, width, height));
        screen.draw(reading, buffer.area, &mut buffer);
        let cells = buffer.content.iter().map(|cell| cell.symbol());
        let text: String = cells.collect();
        text.split_whitespace().collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn the_overview_has_queues_rates_and_circuits() {
        let text = shown(&mut Screen::default(), &reading(2), 80, 24);
        for part in [
            "h1 7 · h1 1.0M ·",
            "out 2.05 Mb/s",
            "h1 ░━",
            "━h0━",
            "too late",
        ] {
            assert!(text.contains(part), "no {part:?} in {text}");
        }
    }

    #[test]
    fn a_network_shows_its_hops_the_use_of_its_uplinks_and_its_topology() {
        let network = |time: u64| {
            let mut summary = reading(4).now;
            summary.elapsed_ns *= time;
            (summary.model.room_cells, summary.model.frame_slots) = (10, 10);
            let network = json!({"nodes": 2, "uplinks": 2, "slices": 2, "hops": [0, 1, 3], "mean_hops": 1.75,
                                 "uplink_cells": [[time * 976_562, 0], [0, 0]],
                                 "schedule": [[1, -1, 0, -1], [-1, 1, -1, 0]]});
            summary.network = serde_json::from_value(network).unwrap();
            summary
        };
        let reading = Reading::new(network(1), network(2));
        let text = shown(&mut Screen::default(), &reading, 100, 30);
        for part in [
            "mean 1.75: 25.00% in 1, 75.00% in 2",
            "0 50% 0% │ 1 ░ │ ░ 1",
        ] {
            assert!(text.contains(part), "no {part:?} in {text}");
        }
        let mut screen = Screen::default();
        for height in (0..30).flat_map(|height| [height; PANELS.len() + 1]) {
            [KeyCode::Tab, KeyCode::PageDown]
                .into_iter()
                .for_each(|key| screen.press(key));
            shown(&mut screen, &reading, 80, height);
        }
    }

    #[test]
    fn the_last_of_64_ports_can_be_seen_in_a_small_terminal() {
        let (mut screen, reading) = (Screen::default(), reading(64));
        assert!(shown(&mut screen, &reading, 40, 17).contains("52 █·"));
        for key in [[KeyCode::Tab; 2].as_slice(), &[KeyCode::PageDown; 9]].concat() {
            screen.press(key);
        }
        assert!(shown(&mut screen, &reading, 40, 17).contains("h63 ░━"));
    }

    #[test]
    fn every_view_is_drawn_at_any_size() {
        for reading in [1, 2, 9, 64].map(reading) {
            for width in [0, 1, 5, 20, 72, 200] {
                for height in [0, 1, 7, 8, 9, 10, 21, 80] {
                    let mut screen = Screen::default();
                    for _ in 0..=PANELS.len() {
                        let text = shown(&mut screen, &reading, width, height);
                        assert!(width < 20 || height < 7 || text.contains("q quit"));
                        screen.press(KeyCode::Tab);
                        screen.press(KeyCode::PageDown);
                    }
                }
            }
        }
    }
}
