//! The arguments of `optiq simulate` for flows.

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::value_parser;
use optiq_config::units::Picos;
use optiq_flows::transport::{self, TRANSPORTS, Transport};

use crate::commands::flow_args::{FlowArgs, parse_size};
use crate::lab::DEFAULT_MTU;
use crate::simulate::flows::{FlowJob, HostOptions};
use crate::simulate::workload::{Load, parse_length_of_time};

#[derive(clap::Args)]
#[command(mut_group("flow_source", |group| group.conflicts_with_all(["trace", "workload", "matrix", "packets", "packet_size"])))]
#[command(mut_arg("flows", |arg| arg.conflicts_with_all(["load", "duration", "seed"])))]
#[command(mut_arg("collective", |arg| arg.conflicts_with_all(["load", "duration", "seed"])))]
#[command(mut_arg("flow_log", |arg| arg.conflicts_with("sweep")))]
#[command(mut_arg("write_flows", |arg| arg.conflicts_with_all(["sweep", "log"])))]
pub struct SimulatedFlowArgs {
    #[command(flatten)]
    pub shared: FlowArgs,
    /// What carries the flows
    #[arg(long, value_name = "NAME", default_value = TRANSPORTS[0].name, value_parser = transport_name())]
    #[arg(ignore_case = true, requires = "flow_source")]
    transport: &'static Transport,
    /// The hosts' MTU
    #[arg(long, value_name = "BYTES", default_value_t = DEFAULT_MTU, value_parser = value_parser!(u32).range(68..=65535), requires = "flow_source")]
    mtu: u32,
    /// TCP's least retransmission timeout. Its other timers shrink with it
    #[arg(long, value_name = "TIME", default_value = "200ms", value_parser = parse_length_of_time, requires = "flow_source")]
    min_rto: Picos,
    /// The most that a TCP flow has unacknowledged
    #[arg(long, value_name = "BYTES", default_value = "4MiB", value_parser = parse_size, requires = "flow_source")]
    max_window: u64,
}

fn transport_name() -> impl TypedValueParser<Value = &'static Transport> {
    PossibleValuesParser::new(TRANSPORTS.map(|transport| transport.name))
        .map(|name| transport::find(&name).unwrap_or(TRANSPORTS[0]))
}

impl SimulatedFlowArgs {
    pub fn job(&self, load: Load, duration: Option<Picos>, seed: u64) -> Option<FlowJob> {
        Some(FlowJob {
            source: (self.shared).source(load, duration, seed)?,
            hosts: HostOptions {
                transport: self.transport,
                mtu: self.mtu,
                least_rto: self.min_rto,
                window_bytes: self.max_window,
                bulk_above_bytes: self.shared.bulk_above,
            },
            log: self.shared.flow_log.clone(),
        })
    }
}
