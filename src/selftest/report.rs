//! The result of a self-test, as text for a bug report and as JSON.

use std::fmt;

use optiq_traffic::Limit;
use serde::Serialize;

use super::direction::Direction;
use super::rate::{Percentiles, ZeroLoss};
use crate::results::{count, nanos};

#[derive(Serialize)]
pub struct Report {
    pub version: &'static str,
    pub kernel: String,
    pub passed: bool,
    /// Why it has not passed, each with its cure.
    pub reasons: Vec<String>,
    pub warnings: Vec<String>,
    pub ports: [PortReport; 2],
    /// From each port to the other.
    pub directions: Vec<Direction>,
}

#[derive(Serialize)]
pub struct PortReport {
    pub name: String,
    pub device: String,
    pub driver: String,
    pub detail: String,
    pub mtu: u32,
}

impl Report {
    pub fn new(
        ports: [PortReport; 2],
        directions: Vec<Direction>,
        buffers_leaked: usize,
        warnings: Vec<String>,
    ) -> Self {
        let mut reasons = Vec::new();
        for (end, direction) in directions.iter().enumerate() {
            let faults = direction.checks.iter().flat_map(|check| &check.faults);
            reasons.extend(faults.map(|fault| format!("{}: {fault}", way(&ports, end))));
        }
        reasons.extend((buffers_leaked > 0).then(|| {
            format!("{buffers_leaked} packet buffers did not come back; try another driver, and report this")
        }));
        Self {
            version: env!("CARGO_PKG_VERSION"),
            kernel: rustix::system::uname().release().to_string_lossy().into(),
            passed: reasons.is_empty(),
            reasons,
            warnings,
            ports,
            directions,
        }
    }
}

fn way(ports: &[PortReport; 2], end: usize) -> String {
    format!("from {} to {}", ports[end].name, ports[1 - end].name)
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(
            f,
            "selftest  optiq {} on Linux {}",
            self.version, self.kernel
        )?;
        for PortReport {
            name,
            device,
            driver,
            detail,
            mtu,
        } in &self.ports
        {
            writeln!(
                f,
                "port      {name} on {device}, MTU {mtu}: {driver}: {detail}"
            )?;
        }
        for warning in &self.warnings {
            writeln!(f, "warning   {warning}")?;
        }
        for (end, direction) in self.directions.iter().enumerate() {
            write!(f, "\n{}\n{direction}", way(&self.ports, end))?;
        }
        writeln!(
            f,
            "\nverdict   {}",
            if self.passed { "passed" } else { "FAILED" }
        )?;
        (self.reasons.iter()).try_for_each(|reason| writeln!(f, "because   {reason}"))
    }
}

impl fmt::Display for Direction {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for check in &self.checks {
            let outcome = if check.faults.is_empty() {
                "ok"
            } else {
                "FAILED"
            };
            writeln!(
                f,
                "{:9} {outcome}, {} packets",
                check.name,
                count(check.packets)
            )?;
        }
        let [offered, received] = [self.counters.offered, self.counters.received].map(count);
        write!(f, "packets   {offered} offered, {received} received")?;
        for (reason, packets) in &self.counters.dropped {
            write!(f, ", {} {reason}", count(*packets))?;
        }
        writeln!(f, ", {} uncounted", count(self.counters.missing()))?;
        for rate in &self.zero_loss {
            writeln!(f, "zero loss {rate}")?;
        }
        if let Some(timing) = &self.timing {
            let rate = count(timing.packets_per_second as u64);
            writeln!(f, "lateness  {}, at {rate} packets/s", timing.lateness_ns)?;
            writeln!(f, "crossing  {}, from port to port", timing.crossing_ns)?;
        }
        Ok(())
    }
}

impl fmt::Display for ZeroLoss {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (rate, bytes) = (count(self.packets_per_second as u64), self.packet_bytes);
        let percent = (100.0 * self.share_of_line_rate).floor();
        let limit = match self.limit {
            Limit::Ceiling => String::new(),
            limit => format!("; {}", limit.meaning()),
        };
        write!(
            f,
            "{rate} packets/s of {bytes} bytes, {percent}% of line_rate{limit}"
        )
    }
}

impl fmt::Display for Percentiles {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let [p50, p99, max] = [self.p50, self.p99, self.max].map(nanos);
        write!(f, "p50 {p50}, p99 {p99}, max {max}")
    }
}
