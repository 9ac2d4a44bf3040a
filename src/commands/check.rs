//! `optiq check`.

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Instant;

use optiq_config::units::Picos;
use optiq_config::{Config, Driver};
use optiq_control::{Demand, Model, Planner, Scheduling};
use optiq_model::Snapshot;
use optiq_ports as ports;
use optiq_workers::LOG_RING_BYTES;
use serde_json::json;

use super::Console;
use crate::failure::bad_input;
use crate::host;
use crate::results::{ModelSummary, NetworkSummary, bytes, nanos, schedule_rows};
use crate::setup::Setup;

#[derive(clap::Args)]
pub struct Args {
    /// The configuration, in TOML
    config: PathBuf,
    /// Print the findings as JSON
    #[arg(long)]
    json: bool,
}

impl Args {
    pub fn run(self, console: Console) -> anyhow::Result<ExitCode> {
        let config = Config::load(&self.config).map_err(bad_input)?;
        let model = Model::new(&config).map_err(bad_input)?;
        let is_live = config
            .ports
            .iter()
            .any(|port| port.device.is_some() && port.driver != Driver::Pcap);
        let live = is_live
            .then(|| Setup::new(config.clone(), model.clone()))
            .transpose()?;
        let mut warnings = live.as_ref().map_or_else(|| model.caveats(), live_warnings);
        if let Some(live) = &live {
            warnings.extend(host::inspect(live).map_err(bad_input)?);
        }

        let mut out = console.out;
        if self.json {
            let findings = json!({
                "model": ModelSummary::from(&model),
                "delay_bound_ns": model.timing.delay_bound_ns(),
                "memory_bytes": live.as_ref().map(Setup::memory_bytes),
                "threads": live.as_ref().map(|live| live.layout.threads.iter().map(ToString::to_string).collect::<Vec<_>>()),
                "schedule": match &model.scheduling {
                    Scheduling::Sliced(sliced) => Some(Vec::from_iter(schedule_rows(sliced.timetable()))),
                    _ => None,
                },
                "warnings": warnings,
                "settings": config.to_json(),
            });
            writeln!(out, "{findings}")?;
        } else {
            describe_model(&mut out, &config, &model)?;
            match &live {
                Some(live) => describe_host(&mut out, live)?,
                None => writeln!(
                    out,
                    "runs in      `optiq simulate` only: its ports are not live devices"
                )?,
            }
            for warning in warnings {
                writeln!(out, "\nwarning: {warning}")?;
            }
        }
        Ok(ExitCode::SUCCESS)
    }
}

fn live_warnings(live: &Setup) -> Vec<String> {
    let mut warnings = live.caveats();
    warnings.extend(
        live.layout
            .check_cores(&live.allowed_cores)
            .err()
            .map(|error| error.to_string()),
    );
    warnings.extend(slow_scheduler(live));
    warnings.extend(ports::inspect(&live.specs));
    warnings
}

/// Times the scheduler on a batch in which every VOQ has a different share of a full load.
fn slow_scheduler(Setup { config, model, .. }: &Setup) -> Option<String> {
    let Scheduling::Batches(algorithm) = &model.scheduling else {
        return None;
    };
    let model = &model.of_nodes();
    let (ports, timing) = (model.ports as u64, &model.timing);
    let entry =
        |index: u64| 1 + (index.wrapping_mul(0x9e37_79b9) >> 7) % (timing.frame.0 / ports).max(1);
    let rows: Vec<Vec<u64>> = (0..ports)
        .map(|input| (input * ports..(input + 1) * ports).map(entry).collect())
        .collect();
    let (demand, mut planner) = (
        Demand::from_rows(&rows).ok()?,
        Planner::new(model, algorithm),
    );
    let time = |frame| {
        let start = Instant::now();
        let _ = planner.plan(frame, &demand, &());
        start.elapsed().as_nanos() as u64
    };
    let took_ns = (1..=3).map(time).min()?;
    let frame_on_clock_ns =
        timing.nanos(timing.frame_start(1)) as f64 * config.fabric.dilation.to_f64();
    (took_ns as f64 > frame_on_clock_ns).then(|| {
        format!(
            "{} takes {} here for a batch in which all {ports} ports talk to all, which is more than a frame, so \
             such traffic would be late; choose a quicker scheduler, or raise `frame` or `dilation`",
            algorithm.name,
            nanos(took_ns)
        )
    })
}

fn describe_model(out: &mut impl Write, config: &Config, model: &Model) -> io::Result<()> {
    let (fabric, timing) = (&config.fabric, &model.timing);
    let time = |ns: u64| Picos(ns * 1000);
    writeln!(out, "ports        {} of {}", model.ports, fabric.line_rate)?;
    writeln!(
        out,
        "slot         {} ns, for a cell of {} bytes",
        (timing.slot.to_f64() * 1e6).round() / 1e6,
        timing.cell_size
    )?;
    writeln!(
        out,
        "frame        T = {} slots, {}",
        timing.frame,
        time(timing.nanos(timing.frame_start(1)))
    )?;
    writeln!(
        out,
        "speedup      S = {}, so a frame has room for a schedule of {}",
        timing.speedup, timing.room
    )?;
    if let Scheduling::Batches(algorithm) = &model.scheduling {
        writeln!(
            out,
            "dark time    C = {} cell times, {}",
            model.delay,
            time(timing.tick_nanos(model.delay))
        )?;
        writeln!(
            out,
            "scheduler    {}, {} release",
            algorithm.name,
            model.release.name()
        )?;
        let fibre = match timing.delay_bound_ns() > timing.nanos(timing.frame_start(3)) {
            true => " and propagation",
            false => "",
        };
        writeln!(
            out,
            "delay bound  3T{fibre} = {}",
            time(timing.delay_bound_ns())
        )?;
    } else if let Some(schedule) = &fabric.fixed_schedule {
        let lit = schedule
            .steps
            .iter()
            .filter(|step| !step.circuits.is_empty())
            .count();
        writeln!(
            out,
            "scheduler    fixed, {lit} configurations, eager release"
        )?;
    }
    describe_network(out, config, model)?;
    if let Some(switch) = config.packet_switch {
        let delay = switch
            .propagation_delay
            .map(|it| format!(", with a propagation delay of {it}"));
        let (rate, delay) = (switch.rate, delay.unwrap_or_default());
        writeln!(out, "hybrid       a packet switch of {rate} a port{delay}")?;
    }
    if fabric.dilation.numerator > 1 {
        writeln!(
            out,
            "dilation     modelled time runs {} times slower than the clock",
            fabric.dilation
        )?;
    }
    let limit = model.limits.drop_above.0;
    writeln!(
        out,
        "VOQ limit    {limit} cells, {}",
        bytes(limit.saturating_mul(timing.cell_size.into()))
    )
}

fn describe_network(out: &mut impl Write, config: &Config, model: &Model) -> io::Result<()> {
    if matches!(model.scheduling, Scheduling::Ideal) {
        return writeln!(out, "scheduler    ideal: an output-queued packet switch");
    }
    let summary = NetworkSummary::new(model, &Snapshot::default());
    let Some((summary, settings)) = summary.zip(config.network.as_ref()) else {
        return Ok(());
    };
    writeln!(out, "network      {summary}")?;
    if let Some(slices) = &config.fabric.slices {
        let topology = settings.topology.as_deref().unwrap_or("its own schedule");
        let (length, dark) = (slices.length, model.delay);
        writeln!(
            out,
            "topology     {topology}, with slices of {length} and C = {dark} cell times"
        )?;
        for (key, name) in settings.routings() {
            writeln!(out, "{key:12} {name}")?;
        }
    }
    writeln!(out, "hop delay    {}", settings.hop_delay)
}

fn describe_host(out: &mut impl Write, live: &Setup) -> io::Result<()> {
    writeln!(
        out,
        "memory       {}, with {} buffers an input; a packet log adds {}",
        bytes(live.memory_bytes()),
        live.sizing.buffers,
        bytes(LOG_RING_BYTES)
    )?;
    live.layout
        .threads
        .iter()
        .try_for_each(|thread| writeln!(out, "thread       {thread}"))
}
