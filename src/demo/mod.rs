//! The demo: four hosts, real TCP and UDP through the real switch, and a report.

mod paint;
mod report;
mod timeline;
mod traffic;

use std::io::{self, Write};
use std::time::Duration;

use anyhow::Result;
use optiq_config::{Driver, Fabric};
use serde_json::json;

pub use report::Report;
use traffic::Delivery;

use crate::lab::{DEFAULT_MTU, Machine, Settings, acquire_privileges, run_trial};
use crate::results::Summary;

const HOSTS: u8 = 4;

/// Enough for the TCP flow's whole window, in a third of the usual memory.
const BUFFERS: usize = 8192;

pub struct Results {
    fabric: Fabric,
    deliveries: Vec<Delivery>,
    summary: Summary,
}

pub fn run(driver: Driver, duration: Duration) -> Result<Results> {
    let settings = Settings {
        hosts: Some(HOSTS),
        mtu: DEFAULT_MTU,
        drivers: vec![driver],
        changes: json!({"runtime": {"buffers": BUFFERS}}),
        file: None,
    };
    let config = settings.complete(&settings.resolve()?.1, &Machine::inspect())?;
    acquire_privileges()?;
    let (deliveries, summary) = run_trial(HOSTS, DEFAULT_MTU, &config, |network| {
        let _ = writeln!(
            io::stderr(),
            "Sending TCP and UDP through the switch for {duration:?} ..."
        );
        traffic::send(network, duration)
    })?;
    Ok(Results {
        fabric: config.fabric,
        deliveries,
        summary,
    })
}
