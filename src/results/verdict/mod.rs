//! Whether the hosts saw the modelled switch, and what to do if they did not.

mod evidence;
#[cfg(test)]
mod tests;

use optiq_config::Config;
use optiq_control::Model;
use optiq_model::{DropReason, Sizing, Snapshot};
use serde::{Deserialize, Serialize};

use self::evidence::{EMULATOR_DROPS, FULL_LINE, Fault};
pub use self::evidence::{Evidence, Reading};
use super::figures::{nanos, percent};

/// Stalls are rare if they are in at most one interval of so many.
const INTERVALS_FOR_A_STALL: u64 = 10;
/// The shares of all packets that rare stalls may make late, and may drop.
const STALLED_SHARE: f64 = 0.05;
const STALL_DROPPED_SHARE: f64 = 0.001;
/// So many packets of a short run may be late, if they are at most a quarter of it.
const STRAY_PACKETS: u64 = 10;
/// The share of packets that the hosts' cores may hold back. Starting programs fills them too.
const HELD_BACK_SHARE: f64 = 0.25;
/// A machine that is just fast enough has long queues, so a cure asks for this much more.
const HEADROOM: f64 = 1.4;
const NOTABLE_STOLEN_PERCENT: f64 = 2.0;

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[serde(default)]
pub struct Verdict {
    /// Why the run is not faithful. There are none if it is.
    pub reasons: Vec<Finding>,
    pub cure: Option<String>,
    /// The dilation that the cure names.
    pub dilation_needed: Option<u64>,
    /// Errors that were too rare to condemn the run.
    pub stalls: Vec<Finding>,
    pub tolerance_ns: u64,
    /// How full the lines in use were, and the hosts' busiest core, as means over the packets.
    pub line_use: Option<f64>,
    pub host_load: Option<f64>,
    /// The share of the machine's time that a hypervisor gave to others.
    pub stolen: f64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Finding {
    pub cause: String,
    pub packets: u64,
    pub share: f64,
    pub text: String,
}

/// Whether a fault was more than a faithful run may have.
fn condemns(fault: Fault, evidence: &Evidence) -> bool {
    let (all, faulty) = (evidence.last.packets, evidence.last.faulty[fault as usize]);
    let (stalls, stalled) = evidence.outbreaks[fault as usize];
    let is_within = |packets: u64, share: f64| packets as f64 <= share * all as f64;
    let (strays, stalled_share) = match fault {
        Fault::Dropped => (0, STALL_DROPPED_SHARE),
        _ => (STRAY_PACKETS.min(all / 4), STALLED_SHARE),
    };
    let are_rare = stalls < evidence.intervals
        && stalls <= evidence.intervals.div_ceil(INTERVALS_FOR_A_STALL)
        && is_within(stalled, stalled_share)
        && is_within(faulty - stalled, fault.steady_share());
    !(faulty <= strays || is_within(faulty, fault.steady_share()) || are_rare)
}

/// A run, as far as a verdict needs it.
pub struct Run<'a> {
    pub config: &'a Config,
    pub model: &'a Model,
    pub counts: &'a Snapshot,
    pub evidence: &'a Evidence,
}

impl Run<'_> {
    pub fn verdict(&self) -> Verdict {
        let evidence = self.evidence;
        let mut verdict = Verdict {
            tolerance_ns: self.evidence.tolerance_ns,
            line_use: evidence.line_use(),
            host_load: evidence.host_load(),
            stolen: evidence.stolen,
            ..Verdict::default()
        };
        // By how much the run must be slowed down, at least.
        let mut slowdown: f64 = 0.0;
        for fault in Fault::ALL {
            if condemns(fault, evidence) {
                verdict.reasons.push(self.finding(fault));
                slowdown = slowdown.max(self.slowdown_against(fault));
            } else if evidence.last.faulty[fault as usize] > 0 {
                verdict.stalls.push(self.finding(fault));
            }
        }
        if evidence.held_back as f64 > HELD_BACK_SHARE * evidence.last.packets as f64 {
            verdict.reasons.push(self.full_cores());
            slowdown = slowdown.max(self.slowdown_for_full_lines());
        }
        let needed = self.config.fabric.dilation.to_f64() * slowdown * HEADROOM;
        verdict.dilation_needed = (slowdown > 0.0).then_some(needed.ceil() as u64);
        verdict.cure = (!verdict.reasons.is_empty()).then(|| self.cure(&verdict));
        verdict
    }

    fn finding_of(&self, cause: &str, packets: u64, text: impl Fn(&str) -> String) -> Finding {
        let all = self.evidence.last.packets.max(packets);
        Finding {
            cause: cause.to_owned(),
            packets,
            share: packets as f64 / all as f64,
            text: text(&format!("{} of packets", percent(packets, all))),
        }
    }

    fn finding(&self, fault: Fault) -> Finding {
        let (counts, packets) = (self.counts, self.evidence.last.faulty[fault as usize]);
        let tolerance = nanos(self.evidence.tolerance_ns);
        let too_large = |name, errors: &optiq_model::Distribution| {
            let [p99, max] = [errors.percentile(99.0), errors.max()].map(nanos);
            self.finding_of(fault.name(), packets, |share| {
                format!("{name} was over {tolerance} for {share} (p99 {p99}, max {max})")
            })
        };
        match fault {
            Fault::Late => too_large("lateness", &counts.lateness_ns),
            Fault::StampedLate => too_large("the error of receive times", &counts.receive_error_ns),
            Fault::Dropped => self.finding_of(fault.name(), packets, |share| {
                let reasons = EMULATOR_DROPS.iter().filter_map(|&reason| {
                    let count = counts.dropped.get(reason);
                    (count > 0).then(|| format!("{count} {}", reason.name()))
                });
                let reasons = reasons.collect::<Vec<_>>().join(", ");
                format!("{share} were dropped by the emulator, not by the model ({reasons})")
            }),
        }
    }

    fn full_cores(&self) -> Finding {
        let line_use = 100.0 * self.evidence.line_use().unwrap_or(0.0);
        self.finding_of("host_cores", self.evidence.held_back, |share| {
            format!(
                "the hosts' cores were the limit for {share}: one was full, and the lines in use \
                 were only {line_use:.0}% busy"
            )
        })
    }

    /// The traffic that the machine carried tells how much slower full lines would have to be.
    fn slowdown_for_full_lines(&self) -> f64 {
        (FULL_LINE / self.evidence.line_use().unwrap_or(0.0)).max(1.0)
    }

    /// Under overload an error is as long as the queues, and says little of the cure. Under a light
    /// load the lines' use says nothing. So the lesser of the two estimates stands.
    fn slowdown_against(&self, fault: Fault) -> f64 {
        let errors = match fault {
            Fault::Late => &self.counts.lateness_ns,
            Fault::StampedLate => &self.counts.receive_error_ns,
            Fault::Dropped => {
                let lacked_only_buffers = self.counts.dropped.get(DropReason::NoBuffer)
                    == self.evidence.last.faulty[fault as usize];
                let carried = self.counts.sent.max(1) as f64 / self.evidence.last.packets as f64;
                return if lacked_only_buffers {
                    0.0
                } else {
                    1.0 / carried
                };
            }
        };
        let by_error = errors.percentile(99.0) as f64 / self.evidence.tolerance_ns.max(1) as f64;
        by_error.min(self.slowdown_for_full_lines()).max(1.0)
    }

    fn cure(&self, verdict: &Verdict) -> String {
        let mut cures = Vec::new();
        if let Some(dilation) = verdict.dilation_needed {
            cures.push(match self.config.runtime.host_cores[..] {
                [] => format!(
                    "set dilation = {dilation} under [fabric], or give the switch more cores of its own"
                ),
                _ => format!("start the lab with --dilation {dilation}, or --dilation auto"),
            });
        }
        let lacked = self.counts.dropped.get(DropReason::NoBuffer);
        if lacked > 0 {
            let buffers = self.config.runtime.buffers.unwrap_or(0) as u64;
            let wanted = Sizing::ample_buffers(self.model).max(2 * buffers);
            cures.push(format!("set buffers = {wanted} under [runtime]"));
        }
        if self.counts.dropped.get(DropReason::TxBlocked) > 0 {
            let rate = self.config.fabric.line_rate;
            cures.push(format!("see that every device can send at {rate}"));
        }
        let cure = cures.join(", and ");
        match 100.0 * verdict.stolen {
            percent @ NOTABLE_STOLEN_PERCENT.. => format!(
                "{cure}. This is a virtual machine, and its host paused it for {percent:.0}% of the run"
            ),
            _ => cure,
        }
    }
}

impl Verdict {
    pub fn is_faithful(&self) -> bool {
        self.reasons.is_empty()
    }

    /// Its part of the summary's `warnings`. Lateness of 3T hides the bound, however rare it is.
    pub fn warnings(&self, counts: &Snapshot) -> Vec<String> {
        let cure = self.cure.as_deref().unwrap_or_default();
        let reasons = (self.reasons.iter()).map(|reason| format!("{}: {cure}", reason.text));
        let long_stalls = self.stalls.iter().filter(|stall| {
            stall.cause == Fault::Dropped.name()
                || stall.cause == Fault::Late.name()
                    && counts.lateness_ns.max() > counts.delay_bound_ns
        });
        let stalls = long_stalls.map(|stall| {
            let text = &stall.text;
            format!("{text}: the switch was stalled, so do not trust the worst that hosts saw")
        });
        reasons.chain(stalls).collect()
    }

    /// Whether a warning only repeats one of its findings.
    pub fn covers(&self, warning: &str) -> bool {
        (self.reasons.iter().chain(&self.stalls)).any(|it| warning.starts_with(&it.text))
    }

    /// A line for each finding and for the cure, with a word that says which it is.
    pub fn details(&self) -> impl Iterator<Item = (&'static str, &str)> {
        let reasons = self.reasons.iter().map(|it| ("because", &it.text[..]));
        let stalls = self.stalls.iter().map(|it| ("stalls", &it.text[..]));
        let cure = self.cure.iter().map(|cure| ("cure", &cure[..]));
        reasons.chain(cure).chain(stalls)
    }

    pub fn headline(&self) -> &'static str {
        match self.is_faithful() {
            true => "faithful",
            false => "NOT faithful",
        }
    }
}
