//! `trial` and `zero-loss`, for which one process both sends and receives.

use std::fmt;
use std::io::Write;
use std::process::Command;
use std::time::Duration;

use anyhow::{Result, ensure};
use optiq_netns::HOST_DEVICE;
use optiq_traffic::{Search, Throughput};
use serde::Serialize;

use super::Output;
use crate::rig::{Child, default_program};
use crate::statistics::figure;
use crate::traffic::{Load, Outcome, Pace, Pattern, Place, Sizes, Tester, parse_time};
use crate::{BadInput, interrupt, progress};

#[derive(clap::Args)]
struct Ends {
    /// Each DEVICE, or DEVICE@NAMESPACE with a name of `ip netns` or a path
    #[arg(value_name = "DEVICE", required = true, num_args = 2..=64)]
    devices: Vec<String>,
    /// The devices are hosts of the running lab, like h0 h1
    #[arg(long)]
    lab: bool,
    /// Who sends to whom
    #[arg(long, value_enum, default_value = "pair")]
    pattern: Pattern,
    /// How long to wait for missing packets after the last was sent
    #[arg(long, value_name = "TIME", default_value = "2s", value_parser = parse_time)]
    wait: Duration,
}

impl Ends {
    fn open(&self) -> Result<Tester> {
        let mut places = Vec::new();
        for (index, name) in self.devices.iter().enumerate() {
            let why = format!("{name} is named twice; name each device once");
            ensure!(!self.devices[..index].contains(name), BadInput(why));
            places.push(match self.lab {
                true => lab_host(name)?,
                false => name.parse().map_err(BadInput)?,
            });
        }
        let mut tester = Tester::open(&places, self.pattern)?;
        tester.patience = self.wait;
        Ok(tester)
    }
}

/// A lab's namespaces have no names, so this takes one from a process inside it.
fn lab_host(name: &str) -> Result<Place> {
    let mut command = Command::new(default_program());
    command.args(["lab", "exec", name, "--", "sh", "-c", "echo inside; read _"]);
    let mut shell = Child::spawn("optiq lab exec", command)?;
    let entered = shell.wait_for("inside");
    entered.map_err(|error| BadInput(format!("cannot enter the lab host {name:?}: {error}")))?;
    let place = format!("{HOST_DEVICE}@/proc/{}/ns/net", shell.pid()).parse();
    Ok(Place::called(place.map_err(anyhow::Error::msg)?, name))
}

#[derive(clap::Args)]
pub struct TrialArgs {
    #[command(flatten)]
    ends: Ends,
    #[command(flatten)]
    load: Load,
    #[command(flatten)]
    output: Output,
}

impl TrialArgs {
    pub fn run(self, out: &mut dyn Write) -> Result<()> {
        self.output.write(out, &self.ends.open()?.run(&self.load)?)
    }
}

#[derive(clap::Args)]
pub struct ZeroLossArgs {
    #[command(flatten)]
    ends: Ends,
    /// The highest rate to try for each sender, like 1Gbps or 2Mpps
    #[arg(long, default_value = "10Gbps")]
    rate: Pace,
    /// A size or a mix, as for `trial`. Give it again for each further search [default: those of RFC 2544]
    #[arg(long, value_name = "SIZES")]
    size: Vec<Sizes>,
    /// The length of a trial during the search
    #[arg(long, value_name = "TIME", default_value = "1s", value_parser = parse_time)]
    duration: Duration,
    /// The length of the trial that the result must pass. RFC 2544 asks for 60s
    #[arg(long, value_name = "TIME", default_value = "5s", value_parser = parse_time)]
    final_duration: Duration,
    /// Stop when the rate is known to so many percent
    #[arg(long, value_name = "PERCENT", default_value_t = 1, value_parser = clap::value_parser!(u8).range(1..=50))]
    resolution: u8,
    #[command(flatten)]
    output: Output,
}

/// RFC 2544's sizes for Ethernet, less the FCS.
const STANDARD_SIZES: [usize; 7] = [60, 124, 252, 508, 1020, 1276, 1514];

#[derive(Serialize)]
struct Found {
    mean_bytes: f64,
    #[serde(flatten)]
    throughput: Throughput<Outcome>,
}

impl ZeroLossArgs {
    pub fn run(mut self, out: &mut dyn Write) -> Result<()> {
        let why = "a search needs a number for --rate, like 10Gbps";
        ensure!(self.rate != Pace::MAX, BadInput(why.into()));
        if self.size.is_empty() {
            self.size = STANDARD_SIZES.map(Sizes::one).into();
        }
        let tester = self.ends.open()?;
        for size in &self.size {
            let search = Search {
                ceiling: self.rate.packets_a_second(size),
                resolution: f64::from(self.resolution) / 100.0,
                trial: self.duration,
                final_trial: self.final_duration,
            };
            let throughput = search.run(|rate, time| {
                let mut load = Load::even(Pace::Packets(rate), 0, time);
                load.size = size.clone();
                let outcome = tester.run(&load)?;
                interrupt::check()?;
                let (kpps, sent, lost) =
                    (figure(rate / 1e3), outcome.offer.sent, outcome.receipt.lost);
                progress(format_args!(
                    "{kpps} kpps for {time:?}: sent {sent}, lost {lost}"
                ));
                anyhow::Ok(outcome)
            })?;
            let found = Found {
                mean_bytes: size.mean(),
                throughput,
            };
            self.output.write(out, &found)?;
        }
        Ok(())
    }
}

impl fmt::Display for Found {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (bytes, rate) = (self.mean_bytes, self.throughput.packets_per_second);
        let [bytes, kpps, mbps] = [bytes, rate / 1e3, rate * bytes * 8e-6].map(figure);
        let limit = self.throughput.limit.meaning();
        writeln!(f, "{bytes} B: {kpps} kpps, {mbps} Mb/s a sender; {limit}")
    }
}
