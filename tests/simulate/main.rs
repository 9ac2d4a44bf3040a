//! `optiq simulate`, as its users run it.

mod bad_traces;
mod captures;
mod flow_closed_forms;
mod flow_results;
mod harness;
mod library;
mod networks;
mod released;
mod sweeps;
mod traces;
mod workloads;
