//! A scheduler of one's own. `cargo run --example own_scheduler` compares it with the built-in ones
//! on a matrix, and with the greedy in a simulation. Given a configuration, it runs a live switch.

use std::env;
use std::error::Error;
use std::io::{self, Write};

use optiq::{Cells, Constraints, Demand, Entry, Schedule, Scheduler};
use optiq::{Settings, Simulation, Switch, Workload};

/// Connects each input i to output i + s for each shift s, and holds for the largest such entry.
struct Shifts;

impl Scheduler for Shifts {
    fn schedule(&mut self, demand: &Demand, _: Constraints, schedule: &mut Schedule) {
        let ports = demand.ports();
        for shift in 0..ports {
            let on_shift = |entry: &&Entry| {
                (entry.circuit.input.index() + shift) % ports == entry.circuit.output.index()
            };
            let entries = demand.entries().iter().filter(on_shift);
            if let Some(hold) = entries.clone().map(|entry| entry.cells).max() {
                schedule.push(hold, entries.map(|entry| entry.circuit));
            }
        }
    }
}

fn with_shifts(settings: Settings) -> Result<Settings, optiq::Error> {
    settings.with_scheduler("shifts", || Box::new(Shifts))
}

fn main() -> Result<(), Box<dyn Error>> {
    let out = &mut io::stdout();
    match env::args_os().nth(1) {
        Some(path) => run_live(Settings::load(path)?, out),
        None => schedule_a_matrix(out).and_then(|()| simulate(out)),
    }
}

fn schedule_a_matrix(out: &mut impl Write) -> Result<(), Box<dyn Error>> {
    let demand = Demand::from_rows(&[
        [0, 90, 20, 35],
        [80, 0, 45, 10],
        [15, 40, 0, 95],
        [30, 25, 85, 0],
    ])?;
    let delay = Cells(10);

    let mut schedulers: Vec<(&str, Box<dyn Scheduler>)> = vec![("shifts", Box::new(Shifts))];
    for name in optiq::scheduler_names() {
        schedulers.extend(optiq::scheduler(name).map(|scheduler| (name, scheduler)));
    }

    writeln!(out, "lower bound {}", optiq::lower_bound(&demand, delay))?;
    for (name, mut scheduler) in schedulers {
        let mut schedule = Schedule::default();
        scheduler.schedule(&demand, Constraints::new(delay), &mut schedule);
        // The audit fails if a configuration is not a matching.
        let audit = optiq::audit(&demand, &schedule)?;
        let unserved: Cells = audit.unserved.iter().map(|entry| entry.cells).sum();
        let length = schedule.length(delay);
        writeln!(out, "{name:9} length {length}, unserved {unserved}")?;
    }
    Ok(())
}

fn simulate(out: &mut impl Write) -> Result<(), Box<dyn Error>> {
    let greedy = Settings::parse("[fabric]\nports = 8")?;
    let workload = Workload::pattern("skewed").load(0.6).packets(50_000);
    writeln!(out)?;
    for settings in [with_shifts(greedy.clone())?, greedy] {
        let summary = Simulation::of_workload(&settings, workload.clone()).run()?;
        let (name, sent) = (summary.scheduler(), summary.sent());
        let delay_us = summary.mean_delay_ns() / 1000;
        writeln!(out, "{name:9} sent {sent}, mean delay {delay_us} µs")?;
    }
    Ok(())
}

/// Forwards until Ctrl-C. It needs the privileges of `optiq run`.
fn run_live(settings: Settings, out: &mut impl Write) -> Result<(), Box<dyn Error>> {
    let builder = Switch::builder(&with_shifts(settings)?);
    let switch = builder.take_over_process().start()?;
    writeln!(out, "ready: {switch}")?;
    write!(out, "{}", switch.wait()?)?;
    Ok(())
}
