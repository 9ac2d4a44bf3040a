//! One run of the switch with flows, whose packets follow from what it does to earlier ones.

use std::path::PathBuf;

use anyhow::Result;
use optiq_config::units::{Amount, LineQueue, Picos};
use optiq_config::{Config, Fabric};
use optiq_control::{Model, Scheduling};
use optiq_files::flows::{MAX_FLOW_BYTES, NEVER};
use optiq_flows::transport::{Settings, Transport};
use optiq_flows::{ClosedLoop, Ended, Framing};
use serde_json::json;

use super::recorder::{Outputs, Recorder};
use crate::flows::{self, FlowSource, Ledger, Passage, Workload};
use crate::lab;
use crate::results::Summary;

/// A batch switch takes about two frames each way.
const ROUND_TRIP_FRAMES: f64 = 4.0;

#[derive(Clone, Debug)]
pub struct FlowJob {
    pub source: FlowSource,
    pub hosts: HostOptions,
    pub log: Option<PathBuf>,
}

#[derive(Clone, Copy, Debug)]
pub struct HostOptions {
    pub transport: &'static Transport,
    pub mtu: u32,
    pub least_rto: Picos,
    pub window_bytes: u64,
    pub bulk_above_bytes: u64,
}

#[derive(Clone)]
pub struct Flows {
    pub workload: Workload,
    pub hosts: HostOptions,
}

impl HostOptions {
    /// The switch with the queues that the transport needs.
    fn fit(&self, config: &Config, model: &Model) -> Result<(Config, Model)> {
        let (mut config, mut model) = (config.clone(), model.clone());
        if self.transport.is_lossless {
            (config.fabric.line_queue, config.runtime.buffers) = (None, None);
            config.fabric.voq_limit = Some(Amount::Bytes(MAX_FLOW_BYTES));
            model = Model::with_scheduler(&config, model.own_scheduler())?;
        } else if config.fabric.line_queue.is_none() {
            // TCP fills any queue that it is given, so the simulation and the lab must have the same.
            config.fabric.line_queue =
                Some(LineQueue::Time(lab::line_queue(&config.fabric, self.mtu)));
        }
        if let (true, Some(cells)) = (self.transport.needs_marks, model.limits.mark_above) {
            // A lone flow's queue is on its own line, where it would otherwise meet only drops.
            let wait_ns = (cells.0 as f64 * model.timing.slot.to_f64()) as u64;
            let wait = Picos(wait_ns.saturating_mul(1000)).min(Fabric::LONGEST_QUEUE);
            config.fabric.line_ecn_threshold.get_or_insert(wait);
        }
        Ok((config, model))
    }

    fn settings(&self, config: &Config, model: &Model) -> Settings {
        let periods = match model.scheduling {
            Scheduling::Batches(_) => ROUND_TRIP_FRAMES,
            _ => 1.0,
        };
        let waits_ns = periods * flows::period_ns(config, model);
        Settings {
            least_rto_ns: self.least_rto.nanos(),
            window_limit: Framing::new(self.mtu).segments(self.window_bytes),
            handshake_ns: waits_ns as u64 + 2 * model.timing.propagation_ns,
            always_uses_ecn: config.fabric.line_ecn_threshold.is_some(),
        }
    }
}

impl Flows {
    /// Gives the summary, and the time at which the last flow finished.
    pub fn run(
        &self,
        config: &Config,
        model: &Model,
        mut outputs: Outputs,
    ) -> Result<(Summary, u64)> {
        let (hosts, transport) = (&self.hosts, self.hosts.transport);
        let (config, model) = &hosts.fit(config, model)?;
        let (store, framing) = (self.workload.store(config)?, Framing::new(hosts.mtu));
        let mut ledger = Ledger::new(&store, model.timing, framing, outputs.flow_log.take())?;
        let mut recorder = Recorder::new(model.timing, outputs);
        if ledger.next_start_ns() <= model.timing.horizon_ns() {
            recorder.start_at(ledger.next_start_ns());
        }
        let settings = hosts.settings(config, model);
        let mut switch =
            ClosedLoop::new((config, model), transport, settings, framing, &mut recorder);
        let last_finish_ns = carry(&mut switch, &mut ledger, hosts.bulk_above_bytes)?;
        let counts = switch.finish()?;
        let mut summary = recorder.finish(config, model, &counts)?;

        let mut flows = ledger.close(transport.name)?;
        flows.sizes = self.workload.sizes();
        summary.add_flows(flows);
        summary.workload = Some(self.workload.to_json(json!({
            "transport": transport.name,
            "mtu": hosts.mtu,
            "min_rto": hosts.least_rto.to_string(),
            "max_window": hosts.window_bytes,
            "bulk_above": hosts.bulk_above_bytes,
        })));
        if transport.needs_marks && !settings.always_uses_ecn {
            summary.warnings.push(format!(
                "no queue marks packets, so {} has only losses to go by; set ecn_threshold under [fabric]",
                transport.name
            ));
        }
        Ok((summary, last_finish_ns))
    }
}

/// Starts each flow when it is due, until none can start or end. Gives the last finish.
fn carry(switch: &mut ClosedLoop, ledger: &mut Ledger, bulk_above_bytes: u64) -> Result<u64> {
    let end = |ledger: &mut Ledger, ended: Ended| {
        let passage = Passage {
            start_ns: ledger.in_progress()[&ended.key].start_ns,
            finish_ns: ended.finish_ns,
            retransmitted: Some(ended.retransmitted),
        };
        ledger.end(ended.key, passage)
    };
    let mut last_finish_ns = 0;
    loop {
        let start_ns = ledger.next_start_ns();
        if let Some(ended) = switch.run(start_ns) {
            if ended.finish_ns < NEVER {
                last_finish_ns = ended.finish_ns;
            }
            end(ledger, ended)?;
        } else if start_ns < NEVER
            && !switch.has_failed()
            && let Some(due) = ledger.begin_next()?
        {
            let flow = &due.stored.flow;
            switch.start(
                due.stored.key,
                start_ns,
                flow,
                flow.bytes > bulk_above_bytes,
            );
        } else {
            (switch.take_stuck().into_iter()).try_for_each(|stuck| end(ledger, stuck))?;
            return Ok(last_finish_ns);
        }
    }
}
