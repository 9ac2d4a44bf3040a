//! Trying two ports that a cable joins, through the switch's own drivers.

mod cable;
mod cases;
mod direction;
mod packets;
mod rate;
mod report;
mod round;

use std::time::Duration;

use anyhow::{Context, anyhow};
use optiq_ports::{self as ports, Opened, PortSpec};

use self::cable::Cable;
use self::direction::{Direction, Goal};
use self::report::PortReport;
pub use self::report::Report;
use crate::failure::bad_input;
use crate::host;
use crate::run::open_ports;
use crate::setup::Setup;

/// The two named ports, or the only two, unless this machine uses one of their links itself.
fn choose_ports(setup: &Setup, names: &[String]) -> anyhow::Result<Vec<PortSpec>> {
    let all: Vec<_> = setup.specs.iter().map(|spec| spec.name.clone()).collect();
    let names = if names.is_empty() { &all } else { names };
    if let Some(unknown) = names.iter().find(|name| !all.contains(name)) {
        let all = all.join(", ");
        return Err(bad_input(format!(
            "there is no port {unknown:?}; --ports takes two of {all}"
        )));
    }
    if names.len() != 2 || names[0] == names[1] {
        return Err(bad_input(
            "a self-test needs two ports that a cable joins; name them like `--ports a,b`",
        ));
    }
    let mut specs = setup.specs.clone();
    specs.retain(|spec| names.contains(&spec.name));
    if let Some(in_use) = ports::first_in_use(&specs, &setup.port_options()).map_err(bad_input)? {
        return Err(bad_input(format!(
            "no test traffic is sent on a link that is in use: {in_use}"
        )));
    }
    Ok(specs)
}

/// Tries two of the ports. A rate must be kept for the time of `trial`.
pub fn run(mut setup: Setup, names: &[String], trial: Duration) -> anyhow::Result<Report> {
    let specs = choose_ports(&setup, names)?;
    let mut warnings = ports::inspect(&specs);
    warnings.extend(host::inspect(&setup).map_err(bad_input)?);
    setup.specs = specs;
    setup.layout.check_cores(&setup.allowed_cores)?;
    host::check_memory(&setup)?;
    tracing::info!(
        "this sends test traffic out of {} and {}, at up to {}, and stops by itself",
        setup.specs[0].device,
        setup.specs[1].device,
        setup.config.fabric.line_rate
    );
    let Opened { ports, mut devices } = open_ports(&setup)?;
    let mut ends: [_; 2] = ports
        .try_into()
        .map_err(|_| anyhow!("there are not two ports"))?;
    let described = [0, 1].map(|end| {
        let (PortSpec { name, device, .. }, status) =
            (setup.specs[end].clone(), devices.status(end));
        PortReport {
            name,
            device,
            driver: status.driver.to_string(),
            detail: status.detail,
            mtu: status.mtu,
        }
    });
    let fabric = &setup.config.fabric;
    let goal = Goal {
        mtu: described[0].mtu.min(described[1].mtu) as usize,
        line_rate: fabric.line_rate.0 as f64 / fabric.dilation.to_f64(),
        trial,
    };
    let mut directions = Vec::new();
    for end in 0..2 {
        // On the core that would read the receiving port.
        let core = setup.specs[usize::from(1 - end)].core;
        optiq_netns::keep_to_cores(core.as_slice()).context("cannot move to the port's core")?;
        let mut cable = Cable::new(&mut ends, end, &mut devices, goal.mtu)?;
        directions.push(Direction::test(&mut cable, goal)?);
    }
    drop(ends);
    Ok(Report::new(
        described,
        directions,
        devices.close(),
        warnings,
    ))
}
