//! `optiq simulate`, as its users run it.

mod bad_traces;
mod captures;
mod harness;
mod library;
mod released;
mod sweeps;
mod traces;
mod workloads;
