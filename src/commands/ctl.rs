//! `optiq ctl`: changes and watches a running switch.

use std::fs::File;
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use anyhow::{Context, Result, anyhow, bail};
use clap::Subcommand;
use optiq_config::text::{nearest, quote, read_all};
use optiq_config::{Config, FIXED};
use serde_json::{Value, json};

use crate::failure::bad_input;
use crate::management::{Client, MAX_REQUEST, Request, SocketArgs};
use crate::results::Frame;

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    action: Action,
    /// Print JSON
    #[arg(long, global = true)]
    json: bool,
    #[command(flatten)]
    socket: SocketArgs,
}

#[derive(Subcommand)]
enum Action {
    /// Change settings at the next frame boundary: all of them, or none
    #[command(
        arg_required_else_help = true,
        override_usage = "optiq ctl set [OPTIONS]"
    )]
    Set(Box<Change>),
    /// Print the settings in force, as a configuration file
    Show,
    /// Print the demand and schedule of each frame with work
    Follow {
        /// Stop after so many frames
        #[arg(long, value_name = "N")]
        count: Option<u64>,
    },
}

#[derive(clap::Args)]
#[group(required = true, multiple = true)]
struct Change {
    /// The scheduler, such as refined
    #[arg(long, value_name = "NAME")]
    scheduler: Option<String>,
    /// A fixed schedule in optiq's, Etalon's or OpenOptics' format; - is standard input
    #[arg(long, value_name = "FILE")]
    schedule_file: Option<PathBuf>,
    /// The length of each row of an OpenOptics schedule
    #[arg(long, value_name = "TIME")]
    slice: Option<String>,
    /// A network's topology, in place of its schedule: rotor, opera or shale
    #[arg(long, value_name = "NAME")]
    topology: Option<String>,
    /// A network's routing, such as rotorlb
    #[arg(long, value_name = "NAME")]
    routing: Option<String>,
    /// Its routing for bulk; or `none`
    #[arg(long, value_name = "NAME")]
    bulk_routing: Option<String>,
    /// A time-flow table to route by; - is standard input
    #[arg(long, value_name = "FILE")]
    table_file: Option<PathBuf>,
    /// The dark time before each configuration, such as 2us
    #[arg(long, value_name = "TIME")]
    reconfiguration_delay: Option<String>,
    /// When packets may leave
    #[arg(long, value_parser = ["phased", "eager"])]
    release: Option<String>,
    /// What a VOQ holds, such as 64KiB or "100 packets"; or `default`
    #[arg(long, value_name = "SIZE")]
    voq_limit: Option<String>,
    /// Mark packets that join a VOQ longer than this; or `none`
    #[arg(long, value_name = "SIZE")]
    ecn_threshold: Option<String>,
    /// The rate of the packet switch beside the circuits; or `none`
    #[arg(long, value_name = "RATE")]
    packet_switch_rate: Option<String>,
    /// Demand up to this size takes the packet switch first
    #[arg(long, value_name = "SIZE")]
    packet_switch_threshold: Option<String>,
    /// Replace all routes, as in 198.18.1.0/24=a,02:00:00:00:00:01=b; or `none`
    #[arg(long, value_name = "DESTINATION=PORT", value_delimiter = ',')]
    routes: Vec<String>,
    /// Send all that a port receives to another; `PORT=` ends that
    #[arg(long, value_name = "PORT=PORT")]
    forward_to: Vec<String>,
}

impl Args {
    pub fn run(self) -> Result<ExitCode> {
        let mut stdout = io::stdout().lock();
        match self.action {
            Action::Set(change) => {
                let reply = change.apply(&self.socket)?;
                if self.json {
                    writeln!(stdout, "{reply}")?;
                } else {
                    writeln!(stdout, "changed from frame {}", reply["frame"])?;
                    let warnings = reply["warnings"].as_array().into_iter().flatten();
                    for warning in warnings.filter_map(Value::as_str) {
                        let _ = writeln!(io::stderr(), "warning: {warning}");
                    }
                }
            }
            Action::Show => {
                let settings = self.socket.connect()?.summary()?.settings;
                if self.json {
                    writeln!(stdout, "{settings:#}")?;
                } else {
                    let text = Config::json_to_toml(&settings).map_err(|why| anyhow!(why))?;
                    write!(stdout, "{text}")?;
                }
            }
            Action::Follow { count } => {
                follow(self.socket.connect()?, count, self.json, &mut stdout)?
            }
        }
        Ok(ExitCode::SUCCESS)
    }
}

impl Change {
    fn apply(&self, socket: &SocketArgs) -> Result<Value> {
        let mut patch = self.patch()?;
        let mut client = socket.connect()?;
        if !self.forward_to.is_empty() {
            // A patch replaces a list whole.
            patch["port"] = self.forwarding(client.summary()?.settings["port"].take())?;
        }
        // The reply comes at the end of a frame, which under dilation can be far off.
        client.set_patience(None)?;
        client.request(&Request::Set {
            settings: serde_json::from_value(patch)?,
        })
    }

    fn patch(&self) -> Result<Value> {
        let mut patch = json!({});
        let schedule = read(self.schedule_file.as_deref(), "--schedule-file")?;
        let table = read(self.table_file.as_deref(), "--table-file")?;
        if schedule.is_some() && self.scheduler.as_ref().is_some_and(|name| name != FIXED) {
            return Err(bad_input(
                "only the `fixed` scheduler uses --schedule-file; leave out one of the two",
            ));
        }
        for (table, key, value) in [
            ("fabric", "scheduler", &self.scheduler),
            ("fabric", "schedule", &schedule),
            ("fabric", "slice", &self.slice),
            (
                "fabric",
                "reconfiguration_delay",
                &self.reconfiguration_delay,
            ),
            ("fabric", "release", &self.release),
            ("fabric", "voq_limit", &self.voq_limit),
            ("fabric", "ecn_threshold", &self.ecn_threshold),
            ("network", "topology", &self.topology),
            ("network", "routing", &self.routing),
            ("network", "bulk_routing", &self.bulk_routing),
            ("network", "table", &table),
            ("packet_switch", "rate", &self.packet_switch_rate),
            ("packet_switch", "threshold", &self.packet_switch_threshold),
        ] {
            match (key, value.as_deref()) {
                (_, None) => {}
                ("voq_limit", Some("default"))
                | ("ecn_threshold" | "bulk_routing", Some("none")) => {
                    patch[table][key] = Value::Null
                }
                ("rate", Some("none")) if self.packet_switch_threshold.is_none() => {
                    patch[table] = Value::Null
                }
                (_, Some(value)) => patch[table][key] = value.into(),
            }
        }
        if self.routes == ["none"] {
            patch["route"] = json!([]);
        } else if !self.routes.is_empty() {
            let routes = self.routes.iter().map(|text| route(text));
            patch["route"] = routes.collect::<Result<_>>()?;
        }
        Ok(patch)
    }

    /// The switch's `[[port]]` tables, with `--forward-to` applied.
    fn forwarding(&self, mut ports: Value) -> Result<Value> {
        let tables = ports.as_array().into_iter().flatten();
        let names: Vec<String> = tables
            .map(|port| port["name"].as_str().unwrap_or_default().to_owned())
            .collect();
        for text in &self.forward_to {
            let (from, to) = pair(text, "--forward-to a=b")?;
            let Some(index) = names.iter().position(|name| name == from) else {
                let closest = nearest(from, names.iter().map(String::as_str));
                return Err(bad_input(format!(
                    "no port is named {}; did you mean {}?",
                    quote(from),
                    quote(closest.unwrap_or_default())
                )));
            };
            ports[index]["forward_to"] = json!((!to.is_empty()).then_some(to));
        }
        Ok(ports)
    }
}

fn read(path: Option<&Path>, option: &str) -> Result<Option<String>> {
    let Some(path) = path else {
        return Ok(None);
    };
    let text = if path == Path::new("-") {
        read_all(io::stdin(), MAX_REQUEST as u64)
    } else {
        File::open(path).and_then(|file| read_all(file, MAX_REQUEST as u64))
    };
    text.map(Some).map_err(|error| {
        bad_input(format!(
            "cannot read {}: {error}; check {option}",
            path.display()
        ))
    })
}

fn pair<'a>(text: &'a str, example: &str) -> Result<(&'a str, &'a str)> {
    text.split_once('=').ok_or_else(|| {
        bad_input(format!(
            "{} has no `=`; write it like {example}",
            quote(text)
        ))
    })
}

/// The switch checks the destination. This only tells which kind it is meant to be.
fn route(text: &str) -> Result<Value> {
    let (destination, port) = pair(text, "--routes 198.18.1.0/24=a")?;
    let is_mac = destination.split([':', '-']).map(str::len).eq([2; 6]);
    Ok(json!({if is_mac { "mac" } else { "prefix" }: destination, "port": port}))
}

fn follow(mut client: Client, count: Option<u64>, json: bool, out: &mut impl Write) -> Result<()> {
    client.request(&Request::Follow {})?;
    client.set_patience(None)?;
    let mut expected = None;
    for seen in 0..count.unwrap_or(u64::MAX) {
        let Some(line) = client.read_line()? else {
            match count {
                Some(count) => bail!("the switch stopped after {seen} of {count} frames"),
                None => break,
            }
        };
        let Event { sequence, frame } =
            serde_json::from_str(&line).context("the reply is not from an optiq switch")?;
        let missed = expected.map_or(0, |expected| sequence.saturating_sub(expected));
        if missed > 0 {
            let _ = writeln!(io::stderr(), "warning: {missed} frames were missed here");
        }
        expected = Some(sequence + 1);
        if json {
            out.write_all(line.as_bytes())?;
        } else {
            out.write_all(describe(&frame).as_bytes())?;
        }
    }
    Ok(())
}

#[derive(serde::Deserialize)]
struct Event {
    sequence: u64,
    #[serde(flatten)]
    frame: Frame,
}

fn describe(frame: &Frame) -> String {
    let mut text = format!(
        "frame {}: length {}, delay {}{}\n  demand",
        frame.frame,
        frame.length,
        frame.delay,
        if frame.overloaded { ", overloaded" } else { "" }
    );
    for (input, output, cells) in &frame.demand {
        text += &format!(" {input}>{output}:{cells}");
    }
    for configuration in &frame.configurations {
        let is_dark = configuration.circuits.is_empty();
        let kind = if is_dark { "dark" } else { "hold" };
        text += &format!("\n  {kind} {}", configuration.hold);
        for (input, output) in &configuration.circuits {
            text += &format!(" {input}>{output}");
        }
    }
    text + "\n"
}
